"""The FFT against closed forms and quadrature, far into the tail."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import log_ndtr, ndtr

from optrel.methods.hdmr.convolution import index_of_sum


def probability(*components):
    return ndtr(index_of_sum(lambda v: np.array([part(v) for part in components])))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.floats(-3, 3), max_size=6), st.floats(-7, 15))
def test_a_plane_gives_its_own_index(slopes, beta):
    slopes = np.array([1.0, *slopes])
    offsets = np.eye(len(slopes))[0] * beta * np.linalg.norm(slopes)
    index = index_of_sum(lambda v: offsets[:, None] + slopes[:, None] * v)
    assert index == pytest.approx(-beta, rel=2e-3, abs=1e-3)


@pytest.mark.parametrize("wanted", [0.9, 1e-3, 1e-9, 1e-13])
@pytest.mark.parametrize("count", [1, 2, 5])
def test_squares_follow_the_noncentral_chi_square(wanted, count):
    limit = stats.ncx2.isf(wanted, count, count * 1.25**2)
    square = [lambda v: limit / count - (v + 1.25) ** 2] * count
    assert probability(*square) == pytest.approx(wanted, rel=0.01, abs=0)


@pytest.mark.parametrize("wanted", [1e-2, 1e-9])
def test_exponentials_sum_to_a_gamma(wanted):
    limit = stats.gamma.isf(wanted, 4)
    terms = [lambda v: limit / 4 + log_ndtr(-v)] * 4
    assert probability(*terms) == pytest.approx(wanted, rel=0.01, abs=0)


@pytest.mark.parametrize("limit", [15, 400])
def test_heavy_tails(limit):
    one = stats.lognorm(1.0)
    half = integrate.quad(lambda x: one.pdf(x) * one.sf(limit - x), 0, limit / 2, epsabs=0)[0]
    wanted = 2 * half + one.sf(limit / 2) ** 2
    terms = [lambda v: limit / 2 - np.exp(v)] * 2
    assert probability(*terms) == pytest.approx(wanted, rel=0.01, abs=0)


@pytest.mark.parametrize("gap, wanted", [(0.5, 0.5**3 / 6), (2e-3, 8e-9 / 6), (-0.1, 0), (3.1, 1)])
def test_uniforms_fail_in_a_corner_or_not_at_all(gap, wanted):
    terms = [lambda v: ndtr(v) - gap / 3] * 3
    assert probability(*terms) == pytest.approx(wanted, rel=0.02, abs=0)
