import numpy as np
import pytest
from scipy import special, stats

from optrel.inputs.distributions.gamma import gamma_quantile, gamma_score


@pytest.mark.parametrize("shape", [0.01, 0.5, 4, 400])
def test_a_large_sample_has_the_quantiles_of_scipy(shape):
    z = np.linspace(-12, 12, 777)
    tail = special.ndtr(-abs(z))
    wanted = np.where(z < 0, stats.gamma.ppf(tail, shape), stats.gamma.isf(tail, shape))
    assert gamma_quantile(z, shape) == pytest.approx(wanted, rel=1e-7, abs=0)


def test_each_value_may_have_its_own_shape():
    rng = np.random.default_rng(1)
    z, shape = rng.normal(0, 3, 500), np.exp(rng.uniform(0, 8, 500))
    tail = special.ndtr(-abs(z))
    wanted = np.where(z < 0, stats.gamma.ppf(tail, shape), stats.gamma.isf(tail, shape))
    assert gamma_quantile(z, shape) == pytest.approx(wanted, rel=1e-6, abs=0)
    assert gamma_score(wanted, shape) == pytest.approx(z, abs=1e-8)
