import pytest

from optrel import Bound, Cut, Result


@pytest.fixture
def result_of():
    """Builds a result from rows of (alpha, lower, upper), each a Bound or a converged value."""

    def bound(given):
        return given if isinstance(given, Bound) else Bound(given, "converged", {"x.mean": 1.5})

    def result_of(*rows, quantity="pf", **more):
        cuts = tuple(Cut(alpha, bound(lower), bound(upper)) for alpha, lower, upper in rows)
        return Result(quantity, "form", "slsqp", 7, 1234, cuts, **more)

    return result_of
