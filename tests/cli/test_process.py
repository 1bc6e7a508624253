"""The command as a process: its streams, its signals and what it imports."""

import json
import os
import subprocess
import sys

import pytest

PROBLEM = """title = "Träger σ"
limit_state.python = "m.py:g"
variables.x.fuzzy = [0, 1, 2]
"""
posix = pytest.mark.skipif(os.name != "posix", reason="signals and pipes")


@pytest.fixture
def solve(tmp_path):
    def solve(model, *flags, **options):
        (tmp_path / "p.toml").write_text(PROBLEM, encoding="utf-8")
        (tmp_path / "m.py").write_text(model)
        command = [sys.executable, "-m", "optrel", "solve", "p.toml", "--levels", "2", *flags]
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.run(command, cwd=tmp_path, text=True, timeout=120, **streams | options)

    return solve


def test_what_a_model_prints_never_reaches_stdout(solve):
    model = """
import atexit, os, sys
print("on import")
atexit.register(print, "at exit")
def g(x):
    print("from Python", file=sys.__stdout__)
    os.write(1, b"from a library")
    return x
"""
    done = solve(model, "--json")
    assert json.loads(done.stdout)["cuts"][0]["upper"]["value"] == 2
    assert all(words in done.stderr for words in ("import", "exit", "Python", "library"))


@posix
def test_ctrl_c_prints_the_bounds_so_far_even_on_an_ascii_terminal(solve):
    model = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
calls = []
def g(x):
    calls.append(x)
    if len(calls) == 35:  # by when the cautious bound is done, and the other one is not
        signal.raise_signal(signal.SIGINT)
    return x
"""
    done = solve(model, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 1
    assert done.stdout.startswith("Tr\\xe4ger \\u03c3")
    assert "stopped" in done.stdout
    assert "converged" in done.stdout
    assert "Traceback" not in done.stderr


@posix
def test_a_closed_pipe_is_no_error_and_files_are_still_written(solve, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    done = solve("def g(x): return x", "--csv", "r.csv", stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")
    assert (tmp_path / "r.csv").read_text().startswith("alpha,lower,upper")


def test_help_imports_nothing_heavy():
    script = """
import sys, optrel.cli
for words in ([], ["solve"], ["sweep"], ["show"], ["model"], ["solvers"], ["example"]):
    optrel.cli.main([*words, "--help"])
sys.exit(", ".join({"numpy", "scipy", "pyomo", "matplotlib"} & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
