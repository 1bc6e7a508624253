import functools

import pytest

from optrel import BlackBox


@pytest.fixture
def logged():
    """A black box of a function, and the list of its calls."""

    def logged(function):
        calls = []

        @functools.wraps(function)
        def g(**inputs):
            calls.append(tuple(inputs.values()))
            return function(**inputs)

        return BlackBox(g), calls

    return logged


@pytest.fixture
def holds():
    """Check a converged bound and its interval against the true value."""

    def holds(bound, truth, rel=0.05):
        assert bound.status == "converged", bound.message
        assert bound.value == pytest.approx(truth, rel=rel, abs=0)
        assert bound.ci[0] <= truth <= bound.ci[1]
        assert bound.ci == pytest.approx((bound.value,) * 2, rel=1.001 * rel, abs=0)

    return holds
