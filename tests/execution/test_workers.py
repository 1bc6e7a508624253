"""Calls in local processes, and in executors of the user's."""

import importlib
import multiprocessing
import os
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from optrel import BlackBox, Command, Fuzzy, InputError, Problem, Response
from optrel.errors import Stopped
from optrel.execution.workers import shared_workers
from optrel.solvers import DE

POINTS = np.random.default_rng(0).uniform(0, 4, (12, 2))
PRODUCTS = POINTS.prod(axis=1)


def in_a_notebook(source, **space):
    """The function g of a cell. No other process can import it."""
    space |= {"__name__": "__main__"}
    exec(source, space)
    return space["g"]


class AtOnce(Executor):
    """The least that an executor can be."""

    def submit(self, function, /, *args, **kwargs):
        future = Future()
        future.set_result(function(*args, **kwargs))
        return future


def solved(workers, solver):
    g = in_a_notebook("import math\ng = lambda x, y: math.sin(k * x) + (y - 0.4) ** 2", k=3)
    problem = Problem(BlackBox(g), {"x": Fuzzy(0, 1, 2), "y": Fuzzy(0, 0.5, 1)})
    result = Response(problem).solve(solver=solver, levels=2, rng=1, workers=workers)
    return result.cuts, result.calls


@pytest.mark.parametrize("solver", ["slsqp", DE(population=8, generations=5)], ids=["slsqp", "de"])
def test_the_answer_and_the_calls_do_not_depend_on_the_workers(solver):
    alone = solved(None, solver)
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(1, spawn) as processes:
        for workers in (2, threads, processes, AtOnce()):
            assert solved(workers, solver) == alone
        assert threads.submit(int).result() == processes.submit(int).result() == 0


def test_samples_and_stencils_go_out_as_batches(evaluator):
    together = threading.Barrier(2, timeout=60)

    def g(x, y):
        if (x, y) != (1, 3):
            together.wait()
        return x * y

    with ThreadPoolExecutor(2) as threads:
        g = evaluator(BlackBox(g, noise=0), workers=threads)
        assert g.gradient(np.array([1.0, 3.0])) == pytest.approx([3, 1])
        assert (g(POINTS[:4]) == PRODUCTS[:4]).all()


def test_a_number_of_workers_means_processes_that_end_with_the_run(evaluator, is_running):
    g = evaluator(lambda x, y: print("noise on stdout") or os.getpid(), workers=2)
    pids = set(g(POINTS))
    assert len(pids) == 2 and os.getpid() not in pids
    g.close()
    assert not any(map(is_running, pids))


def test_commands_run_side_by_side(write, evaluator, tmp_path):
    meet = f"echo >> {tmp_path}/log; until [ $(wc -l < {tmp_path}/log) = 3 ]; do sleep .05; done"
    command = Command(["sh", "-c", f"{meet}; echo 7"], timeout=60)
    assert evaluator(command, workers=3)(POINTS[:3]).tolist() == [7, 7, 7]


@pytest.mark.parametrize("count", [12, 3000])
def test_a_vectorised_batch_is_shared_out(evaluator, count):
    x, sizes = np.random.default_rng(1).uniform(0, 4, (count, 2)), []
    box = BlackBox(lambda x, y: sizes.append(len(x)) or x * y, vectorized=True)
    with ThreadPoolExecutor(3) as threads:
        assert (evaluator(box, workers=threads)(x) == x.prod(axis=1)).all()
    assert len(sizes) >= 3 and sum(sizes) == count


def test_the_users_module_goes_along_as_it_is_in_memory(write, evaluator, tmp_path, monkeypatch):
    write("own_frame.py", "k = 1\ndef g(x, y): return k * x * y")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        module = importlib.import_module("own_frame")
    try:
        module.k = 2
        assert evaluator(module.g, workers=2)(POINTS) == pytest.approx(2 * PRODUCTS)
    finally:
        del sys.modules["own_frame"]


def test_a_call_whose_worker_dies_once_is_made_again(evaluator, tmp_path):
    source = """def g(x, y):
        try:
            open(mark, "x").close()
        except FileExistsError:
            return x * y
        os._exit(1)"""
    g = evaluator(in_a_notebook(source, os=os, mark=str(tmp_path / "mark")), workers=2)
    assert (g(POINTS) == PRODUCTS).all()
    assert g.budget.calls == len(POINTS) + 1
    assert "tried again" in g.warnings[0]


def test_a_point_that_kills_every_worker_spoils_no_other(evaluator):
    x = np.random.default_rng(2).uniform(0, 4, (300, 2))
    g = in_a_notebook(
        "g = lambda x, y: os._exit(7) if x == bad else y", os=os, bad=float(x[150, 0])
    )
    g = evaluator(g, workers=2)
    values = g(x)
    assert np.flatnonzero(values != x[:, 1]).tolist() == [150] and np.isnan(values[150])
    assert "exit status 7" in g.undefined_at(x[150])


def test_an_error_in_a_worker_names_its_line(evaluator):
    g = evaluator(in_a_notebook("def g(x, y):\n  return 1 / x"), workers=2)
    np.testing.assert_equal(g(np.eye(2)), [1, np.nan])
    assert "ZeroDivisionError" in g.warnings[0] and "line 2" in g.warnings[0]


def test_workers_never_pass_max_calls(evaluator):
    made = []
    with ThreadPoolExecutor(4) as threads:
        g = evaluator(lambda x, y: made.append(x) or x, workers=threads, max_calls=10)
        g(POINTS[:8])
        with pytest.raises(Stopped):
            g(POINTS)
    assert g.budget.calls == len(made) == 8


def test_an_executor_that_was_shut_down_stops_the_run(evaluator):
    threads = ThreadPoolExecutor(1)
    threads.shutdown()
    g = evaluator(lambda x, y: x, workers=threads)
    with pytest.raises(Stopped, match="take no more calls"):
        g(POINTS)
    assert g.budget.calls == 0


def test_a_function_that_cannot_travel_is_refused(evaluator):
    lock = threading.Lock()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        for workers in (2, processes):
            with pytest.raises(InputError, match=r"cannot go to a worker.*lock"):
                evaluator(lambda x, y: lock.locked() + x, workers=workers)(POINTS)


@pytest.mark.parametrize("workers", [0, -1, 1.5, "4", True, 10**6])
def test_bad_workers_are_refused(evaluator, workers):
    with pytest.raises(InputError, match="workers"):
        evaluator(lambda x, y: x, workers=workers)


def test_runs_in_turn_share_their_workers(tmp_path, is_running):
    def model(x, factor):
        (tmp_path / str(os.getpid())).touch()
        return factor * x

    problem = Problem(BlackBox(model), {"x": Fuzzy(1, 2, 3), "factor": 1})
    with shared_workers(2) as workers:
        for factor in (1, 2, 3):
            response = Response(problem.set(factor=factor))
            cut = response.solve(solver="vertex", alpha=0, workers=workers).cut(0)
            assert (cut.lower.value, cut.upper.value) == (factor, 3 * factor)
        pids = [path.name for path in tmp_path.iterdir()]
        assert 1 <= len(pids) <= 2 and all(map(is_running, pids))
    assert not any(map(is_running, pids))
