"""However a call ends, it leaves no process behind."""

import signal

import numpy as np
import pytest

from optrel import Command, Interval, Problem, Response

# It starts a child, and one that leaves the session. None of the three heeds SIGTERM.
FAMILY = """
    trap '' TERM
    sleep 600 & child=$!
    setsid sleep 600 &
    echo $$ $child $! >> {log}
    {last}
"""
SCRIPT = """
    import subprocess, sys
    from optrel import BlackBox, Command, Interval, Problem, Response

    def g(x):
        subprocess.run(["sh", "-c", "echo $$ $PPID >> pids; exec sleep 600"])

    model = Command(["sh", "solver.sh"]) if sys.argv[1] == "command" else BlackBox(g)
    problem = Problem(model, {"x": Interval(0, 1)})
    result = Response(problem).solve(solver="vertex", workers=int(sys.argv[2]))
    print(result.cut(0).lower.message)
"""


@pytest.fixture
def solver(write, tmp_path):
    def solver(last, **options):
        write("solver.sh", FAMILY.format(log=tmp_path / "pids", last=last))
        return Command(["sh", "solver.sh"], **options)

    return solver


@pytest.fixture
def survivors(tmp_path, is_running):
    def survivors():
        pids = (tmp_path / "pids").read_text().split()
        assert pids
        return [pid for pid in pids if is_running(pid)]

    return survivors


def test_after_a_call_that_succeeds(solver, evaluator, survivors):
    assert evaluator(solver("sleep 0.2; echo 4"))(np.ones(2)) == 4
    assert not survivors()


def test_after_the_timeout_of_a_call(solver, evaluator, survivors):
    g = evaluator(solver("echo 4; wait", timeout=1.5))
    assert np.isnan(g(np.ones(2)))
    assert "timeout of 1.5 s" in g.warnings[0]
    assert not survivors()


@pytest.mark.parametrize("workers", [1, 2])
def test_after_the_time_limit_of_a_run(solver, survivors, workers):
    problem = Problem(solver("wait"), {"x": Interval(0, 1)})
    result = Response(problem).solve(solver="vertex", time_limit=2, workers=workers)
    assert "out of time" in result.cut(0).lower.message
    assert not survivors()


@pytest.mark.parametrize(
    ("model", "workers", "number"),
    [
        ("command", 1, signal.SIGKILL),
        pytest.param("function", 2, signal.SIGKILL, marks=pytest.mark.slow),
        pytest.param("command", 2, signal.SIGINT, marks=pytest.mark.slow),
        pytest.param("function", 2, signal.SIGINT, marks=pytest.mark.slow),
    ],
)
def test_after_optrel_itself_is_ended(
    solver, write, start_python, wait_until, survivors, model, workers, number
):
    solver("wait")
    log = write("pids", "")
    heed = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    write("run.py", SCRIPT)
    run = start_python("-c", f"{heed}; exec(open('run.py').read())", model, workers)
    wait_until(lambda: log.read_text().count("\n") == workers)
    assert survivors()
    run.send_signal(number)
    wait_until(lambda: not survivors())
    if number == signal.SIGINT:
        assert "interrupted" in run.communicate(timeout=60)[0]
