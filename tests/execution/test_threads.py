"""BLAS has one thread for our own algebra, and the user's threads for the user's model."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

from optrel import BlackBox

POINT = np.array([1.0, 3.0])
USERS = 3


@pytest.fixture
def threads():
    """Gives the counts of BLAS threads, which the user has set."""
    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    # IPOPT's wheel, if an earlier test has loaded it, brings a BLAS that has no threads at all.
    libraries = [each for each in libraries if each.info().get("threading_layer") != "disabled"]
    if [library.info().get("threading_layer") for library in libraries[:1]] != ["pthreads"]:
        pytest.skip("it needs a BLAS with one setting for the whole process")
    with threadpool_limits(USERS, "blas"):
        yield lambda: {library.num_threads for library in libraries}


@pytest.mark.parametrize("workers", [None, ThreadPoolExecutor(2)])
def test_the_model_and_its_gradient_keep_the_users_threads(evaluator, threads, workers):
    box = BlackBox(lambda x, y: min(threads()), gradient=lambda x, y: [min(threads()), 0])
    g = evaluator(box, workers=workers)
    with g.single_threaded():
        assert threads() == {1}
        assert g(POINT) == g.gradient(POINT)[0] == USERS
        assert threads() == {1}
    assert threads() == {USERS}


def test_an_error_gives_the_threads_back(evaluator, threads):
    with pytest.raises(KeyboardInterrupt), evaluator(lambda x: x).single_threaded():
        raise KeyboardInterrupt
    assert threads() == {USERS}


def test_another_run_does_not_limit_a_model_in_mid_call(evaluator, threads):
    calling, entered = threading.Event(), threading.Event()

    def model(x):
        calling.set()
        entered.wait(60)
        return min(threads())

    def run():
        with g.single_threaded():
            return g(POINT)

    g = evaluator(model)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(run)
        calling.wait(60)
        with evaluator(lambda x: x).single_threaded():
            entered.set()
            assert first.result() == USERS
    assert threads() == {USERS}


def test_runs_may_end_in_any_order(evaluator, threads):
    g = evaluator(lambda x: min(threads()))
    first, second = g.single_threaded(), g.single_threaded()
    with ThreadPoolExecutor(1) as other:
        first.__enter__()
        other.submit(second.__enter__).result()
        assert threads() == {1} and other.submit(g, POINT).result() == USERS
        first.__exit__(None, None, None)
        other.submit(g, 2 * POINT).result()
        assert threads() == {1}
        other.submit(second.__exit__, None, None, None).result()
    assert threads() == {USERS}


def test_scipys_blas_is_limited_if_it_is_imported_later(threads):
    script = """
from optrel.execution.threads import single_threaded
from threadpoolctl import threadpool_info
with single_threaded():
    import scipy.linalg
    print({library["num_threads"] for library in threadpool_info()})
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment) == b"{1}\n"
