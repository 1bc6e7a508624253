import pytest

from optrel import Bound, Cut, Result


@pytest.fixture
def result_of():
    """Builds a result from rows of (alpha, lower, upper), each a Bound, None or a value."""

    def bound(given):
        is_value = not isinstance(given, Bound | None)
        return Bound(given, "converged", {"x.mean": 1.5}) if is_value else given

    def result_of(*rows, quantity="pf", method="form", **more):
        cuts = tuple(Cut(alpha, bound(lower), bound(upper)) for alpha, lower, upper in rows)
        return Result(quantity, method, "slsqp", 7, 1234, cuts, **more)

    return result_of
