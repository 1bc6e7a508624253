"""Runs in processes of their own: killed and resumed, or side by side on one cache."""

import json
import runpy
import sys
from collections import Counter
from pathlib import Path

import pytest

# The model logs each call, and hangs from the call that $HANG_AT names.
SCRIPT = """
    import json, math, os, sys, time
    from optrel import BlackBox, Fuzzy, Problem, Response
    from optrel.solvers import DE

    def g(x, y):
        with open("log", "a") as log:
            print(x, y, file=log)
        with open("log") as log:
            if len(log.readlines()) >= float(os.environ.get("HANG_AT", "inf")):
                time.sleep(600)
        time.sleep(0.002)
        return math.sin(3 * x) + (y - 0.4) ** 2

    problem = Problem(BlackBox(g), {"x": Fuzzy(0, 1, 2), "y": Fuzzy(0, 0.5, 1)})
    options = json.loads(sys.argv[1])
    solver = DE(population=8, generations=5)
    result = Response(problem, "direct").solve(solver=solver, levels=3, **options)
    bounds = [(b.value, b.status, b.at) for cut in result.cuts for b in (cut.lower, cut.upper)]
    print(json.dumps({"seed": result.seed, "calls": result.calls, "bounds": bounds}))
"""


@pytest.fixture
def start(write, start_python):
    script = write("run.py", SCRIPT)
    write("log", "")
    return lambda **options: start_python(script, json.dumps(options))


@pytest.fixture
def here(monkeypatch, capsys, unshifted):
    """The script's answer, without the cost of a new process."""

    def here(**options):
        monkeypatch.setattr(sys, "argv", ["run.py", json.dumps(options)])
        runpy.run_path("run.py")
        return json.loads(capsys.readouterr().out)

    return here


def answer(process):
    return json.loads(process.communicate(timeout=120)[0])


def logged():
    return Path("log").read_text().splitlines()


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"rng": 3}, marks=pytest.mark.slow),
        pytest.param({"workers": 3}, marks=pytest.mark.slow),
        pytest.param({"rng": 3, "workers": 2, "max_calls": 70}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_after_kill_9_only_the_calls_in_flight_are_repeated(
    start, here, wait_until, monkeypatch, options
):
    with monkeypatch.context() as patch:
        patch.setenv("HANG_AT", "30")
        killed = start(cache="calls.sqlite", **options)
    wait_until(lambda: len(logged()) >= 30)
    killed.kill()
    killed.wait()

    resumed = answer(start(cache="calls.sqlite", **options))
    calls = Counter(logged())
    assert 1 <= calls.total() - len(calls) <= options.get("workers", 1)

    unbroken = here(rng=resumed["seed"], max_calls=options.get("max_calls"))
    assert resumed["bounds"] == unbroken["bounds"]
    assert len(calls) == unbroken["calls"] > resumed["calls"] > 0


def test_two_runs_share_one_file(start, here):
    first, second = map(answer, [start(cache="calls.sqlite") for _ in "12"])
    assert (first["seed"], first["bounds"]) == (second["seed"], second["bounds"])
    assert first["calls"] + second["calls"] == len(logged())
    assert here(cache="calls.sqlite") == first | {"calls": 0}
