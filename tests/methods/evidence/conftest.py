from pathlib import Path

import pytest

import optrel


@pytest.fixture
def example():
    folder = Path(__file__).parents[3] / "examples" / "evidence"
    return lambda name: optrel.load(folder / f"{name}.toml")


@pytest.fixture(scope="session")
def bounds():
    """The lower and the upper value at alpha 0, which must both be complete."""

    def solve(problem, notion="random-set", solver="auto", **options):
        pf = optrel.FailureProbability(problem, independence=notion, **options)
        result = pf.solve(solver=solver, rng=1, alpha=0)
        assert result.is_complete, result
        return result.cut(0).lower.value, result.cut(0).upper.value

    return solve
