import numpy as np
import pytest
from scipy import special, stats

from optrel.inputs.distributions.gamma import gamma_quantile


@pytest.mark.parametrize("shape", [0.01, 0.5, 4, 400])
def test_a_large_sample_has_the_quantiles_of_scipy(shape):
    z = np.linspace(-12, 12, 777)
    tail = special.ndtr(-abs(z))
    wanted = np.where(z < 0, stats.gamma.ppf(tail, shape), stats.gamma.isf(tail, shape))
    assert gamma_quantile(z, shape) == pytest.approx(wanted, rel=1e-7, abs=0)
