import numpy as np
import pytest
from scipy.special import ndtr

from optrel.methods.evidence.nested import lines


@pytest.mark.parametrize(
    ("margin", "wanted"),
    [
        (lambda t: 30 - t, ndtr(-30)),
        (lambda t: 2 - abs(t), 2 * ndtr(-2)),
        (lambda t: (t - 1.3) ** 2 - 1e-4, ndtr(1.31) - ndtr(1.29)),
        (lambda t: 0.01 - abs(t + 0.2), 1 - ndtr(-0.19) + ndtr(-0.21)),
        (lambda t: np.maximum(1.1 - t, 0), ndtr(-1.1)),
        (lambda t: np.where(t < -2.2, -1.0, 5.0), ndtr(-2.2)),
        (lambda t: 1 + t**2, 0),
        (lambda t: -1 - t**2, 1),
    ],
    ids=["far", "two tails", "narrow", "narrow gap", "flat zero", "jump", "never", "always"],
)
def test_the_probability_along_a_line(margin, wanted):
    found = lines.stretches(lambda rows, t: margin(t), 2, lines.nodes(37.0, 0.75), 1e-8)
    assert lines.masses(found) == pytest.approx([wanted] * 2, rel=1e-5, abs=0)
