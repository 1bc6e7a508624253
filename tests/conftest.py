import os
import subprocess
import sys
import tempfile
import textwrap
import time
from importlib import import_module
from types import SimpleNamespace

import pytest

# Tests run side by side on small matrices, where threads would only get in the way.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

# The modules that make a generator from the seed of a solve. The others draw their seeds from
# that one, or lay out a fixed pattern of points that is the same for every seed.
SEEDING = (
    "optrel.formulations.surrogate",
    "optrel.methods.design.nested",
    "optrel.programs.program",
    "optrel.programs.run",
)


def pytest_addoption(parser):
    parser.addoption(
        "--shift-seeds",
        type=int,
        default=0,
        metavar="N",
        help="give each solve the random numbers of its seed plus N, to find tests that need luck",
    )


def pytest_configure(config):
    shift = config.getoption("--shift-seeds")
    if shift < 0:
        raise pytest.UsageError("--shift-seeds must not be negative")
    if shift:
        shift_seeds(shift)


@pytest.fixture
def unshifted(monkeypatch):
    """For a test that compares a solve with one in a fresh interpreter, which no shift reaches."""
    for module in SEEDING:
        monkeypatch.setattr(f"{module}.np", import_module("numpy"))


def shift_seeds(shift):
    """Shift a seed where it becomes a generator, so that `result.seed` still repeats the run.

    The tests' own generators, and solves in a fresh interpreter, keep their numbers.
    """
    import numpy as np  # only now, since it reads the limits on threads as it loads

    def shifted(make):
        return lambda seed: make(seed + shift if isinstance(seed, int) else seed)

    makers = {name: shifted(getattr(np.random, name)) for name in ("default_rng", "PCG64")}
    random = SimpleNamespace(**vars(np.random) | makers)
    for module in SEEDING:
        import_module(module).np = SimpleNamespace(**vars(np) | {"random": random})


@pytest.fixture
def evaluator():
    """Makes the evaluator of a black box, by default over the intervals x and y."""
    # Only now, since NumPy reads the limits on threads as it loads.
    from optrel import BlackBox, Interval, Problem
    from optrel.execution.budget import Budget
    from optrel.limit_states.evaluator import Evaluator
    from optrel.problem import resolved

    made = []

    def make(g, variables=None, *, max_calls=None, time_limit=None, **options):
        box = g if isinstance(g, BlackBox) else BlackBox(g)
        problem = Problem(box, variables or {"x": Interval(0, 4), "y": Interval(0, 4)})
        made.append(Evaluator(resolved(problem), Budget(max_calls, time_limit), **options))
        return made[-1]

    yield make
    for each in made:
        each.close()


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a file into a new working folder, which takes the folders of calls as well."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    # Python takes an edit of equal length within one second for no edit, and runs the old code.
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text).lstrip("\n"))
        return path

    return write


@pytest.fixture
def start_python():
    """Starts Python with these arguments, and ends it with the test."""
    started = []

    def start(*arguments):
        command = [sys.executable, *map(str, arguments)]
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def wait_until():
    def wait(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.02)

    return wait


@pytest.fixture
def is_running():
    """Whether a process exists and is no zombie."""
    if sys.platform != "linux":
        pytest.skip("it reads the table of processes from /proc")

    def is_running(pid):
        try:
            with open(f"/proc/{int(pid)}/stat") as file:
                return file.read().rpartition(")")[2].split()[0] != "Z"
        except OSError:
            return False

    return is_running
