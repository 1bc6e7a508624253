import os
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
