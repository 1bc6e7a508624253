"""What a call costs. The models move a clock of the test's own, so nothing here is timed."""

import sys
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType

import numpy as np
import pytest

from optrel import BlackBox, Normal, Problem
from optrel.execution import callee
from optrel.execution.budget import Budget
from optrel.limit_states.evaluator import Evaluator
from optrel.problem import resolved


@pytest.fixture
def costing(monkeypatch):
    """Makes a model whose calls take these seconds in turn, and the last of them ever after."""

    def clock():
        return clock.now

    clock.now, clock.seen = 0.0, []
    monkeypatch.setattr(callee, "now", clock)

    def make(*seconds, a_point=0.0, **options):
        def model(x, y):
            clock = sys.modules["optrel.execution.callee"].now  # out of sight of a cache's key
            clock.now += clock.seconds[min(len(clock.seen), len(clock.seconds) - 1)]
            clock.now += a_point * np.size(x)
            clock.seen.append((x, y))
            return x - y

        clock.seconds, clock.seen[:] = seconds, []
        return BlackBox(model, **options), clock.seen

    return make


def test_algebra_costs_nothing():
    for g in ("3 - x", lambda x: 3 - x):
        assert Evaluator(resolved(Problem(g, {"x": Normal(0, 1)})), Budget()).seconds_a_call() == 0


@pytest.mark.parametrize(
    ("seconds", "figure", "calls"), [((0.9, 0.003), 0.003, 3), ((0.1,), 0.1, 3), ((40,), 40, 1)]
)
def test_a_few_calls_at_the_centre_decide(evaluator, costing, seconds, figure, calls):
    box, seen = costing(*seconds)
    g = evaluator(box)
    assert not g.modes  # whose call serves for the timing too
    assert g.seconds_a_call() == g.seconds_a_call() == pytest.approx(figure)
    assert len(set(seen)) == len(seen) == g.budget.calls == calls
    assert seen[0] == (2, 2) and np.allclose(seen, 2, atol=0.03)


def test_a_slow_first_call_that_imports_does_not_decide(evaluator, costing, monkeypatch):
    box, _ = costing(5, 0.002)

    def model(x, y):
        monkeypatch.setitem(sys.modules, "a_heavy_library", ModuleType("a_heavy_library"))
        return box.function(x, y)

    assert evaluator(model).seconds_a_call() == pytest.approx(0.002)


@pytest.mark.parametrize("workers", [None, ThreadPoolExecutor(4)])
def test_a_vectorised_model_is_timed_on_one_batch_whatever_the_workers(evaluator, costing, workers):
    box, seen = costing(0.032, a_point=0.0001, vectorized=True)
    g = evaluator(box, workers=workers)
    assert g.seconds_a_call() == pytest.approx(0.0011, rel=0.05)
    assert len(seen) == 3


def test_a_small_budget_is_not_spent_on_timing(evaluator, costing):
    g = evaluator(costing(0.1)[0], max_calls=8)
    assert g.seconds_a_call() == pytest.approx(0.1) and g.budget.calls == 1


def test_a_resumed_run_has_the_same_figure_and_the_same_budget(evaluator, costing, tmp_path):
    options = {"cache": tmp_path / "calls.sqlite", "max_calls": 100}
    first = evaluator(costing(0.2)[0], **options)
    assert first.seconds_a_call() == pytest.approx(0.2)
    again = evaluator(costing(0.001)[0], **options)
    assert again.seconds_a_call() == first.seconds_a_call()
    assert (again.budget.calls, again.budget.spent, again.budget.calls_left) == (0, 3, 97)


def test_a_cached_centre_does_not_pass_for_a_quick_call(evaluator, costing, tmp_path):
    earlier = evaluator(costing(7)[0], cache=tmp_path / "calls.sqlite")
    earlier(np.array([2.0, 2.0]))
    g = evaluator(costing(7)[0], cache=tmp_path / "calls.sqlite")
    assert (g.seconds_a_call(), g.budget.calls, g.budget.reused) == (7, 1, 1)
