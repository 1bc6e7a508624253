"""A real Dask cluster on this machine."""

import json
import os
import signal
import socket
import sys
import threading
import time
from collections import Counter

import numpy as np
import pytest

from optrel import BlackBox, Command, Fuzzy, InputError, Problem, Response
from optrel.cli import main
from optrel.errors import Stopped
from optrel.execution import workers
from optrel.execution.workers import dask_executor
from optrel.solvers import DE

distributed = pytest.importorskip("distributed", reason="Dask is not installed (extra `dask`)")

VARIABLES = {"x": Fuzzy(0, 1, 2), "y": Fuzzy(0, 0.5, 1)}
OPTIONS = {"solver": DE(population=8, generations=3), "levels": 2, "rng": 1}


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        yield cluster


def test_a_client_serves_as_workers(cluster, evaluator):
    with distributed.Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2)
        g = evaluator(lambda x, y: time.sleep(0.03) or os.getpid(), workers=client)
        assert g.workers == 2
        pids = set(g(np.linspace(0, 4, 24).reshape(-1, 2)))
        assert pids == set(client.run(os.getpid).values())


def test_a_failed_command_is_really_run_again(cluster, evaluator, tmp_path):
    twice = f"echo >> {tmp_path}/log; test $(wc -l < {tmp_path}/log) = 2 && echo 7"
    command = Command(["sh", "-c", twice], retries=1, scratch=tmp_path)
    with dask_executor(cluster.scheduler_address) as executor:
        assert evaluator(command, workers=executor)(np.ones(2)) == 7


def test_the_command_line_sends_a_model_and_its_neighbours(cluster, write, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    write("own_sections/__init__.py", "def area(x): return x * x")
    write(
        "model.py",
        """
        import threading
        lock = threading.Lock()  # so the module cannot travel by value

        def g(x):
            from own_sections import area
            with lock:
                return area(x)
        """,
    )
    write("bar.toml", 'limit_state.python = "model.py:g"\nvariables.x.interval = [2, 3]')
    flags = ["--scheduler", cluster.scheduler_address, "--solver", "vertex", "--json"]
    assert main(["solve", "bar.toml", *flags]) == 0
    (cut,) = json.loads(capsys.readouterr().out)["cuts"]
    assert (cut["lower"]["value"], cut["upper"]["value"]) == (4, 9)
    assert "own_sections" not in sys.modules


def test_a_worker_that_is_killed_in_mid_run_changes_nothing(cluster, tmp_path):
    log, mark = tmp_path / "log", tmp_path / "killed"

    def model(x, y):
        return (x - 1.3) ** 2 - y

    def mortal(x, y):
        with log.open("a") as file:
            print(x, y, file=file)
        if len(log.read_text().splitlines()) >= 20:
            try:
                mark.touch(exist_ok=False)
            except FileExistsError:
                return model(x, y)
            os.kill(os.getpid(), signal.SIGKILL)
        return model(x, y)

    alone = Response(Problem(BlackBox(model), VARIABLES)).solve(**OPTIONS)
    response = Response(Problem(BlackBox(mortal), VARIABLES))
    with dask_executor(cluster.scheduler_address) as executor:
        result = response.solve(workers=executor, cache=tmp_path / "calls.sqlite", **OPTIONS)
    calls = Counter(log.read_text().splitlines())
    assert mark.exists() and calls.total() > len(calls) == alone.calls
    assert result.cuts == alone.cuts
    assert response.solve(cache=tmp_path / "calls.sqlite", **OPTIONS).calls == 0


def test_calls_under_way_at_a_time_limit_are_counted(cluster, evaluator, tmp_path, wait_until):
    def model(x, y):
        (tmp_path / f"began {x}").touch()
        while not (tmp_path / "over").exists():
            time.sleep(0.02)
        return x

    def end_the_time_once_both_have_begun():
        try:
            wait_until(lambda: len(list(tmp_path.glob("began*"))) == 2)
        finally:
            g.budget._deadline = 0

    with distributed.Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2)
        g = evaluator(model, workers=client, time_limit=600)
        threading.Thread(target=end_the_time_once_both_have_begun).start()
        try:
            with pytest.raises(Stopped, match="out of time"):
                g(np.linspace(0, 4, 24).reshape(-1, 2))
        finally:
            (tmp_path / "over").touch()
    assert g.budget.calls == 2


def test_a_scheduler_that_is_not_there_is_bad_input(monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:  # it holds a port, on which nothing listens
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match="cannot reach"), dask_executor(address):
            pass
