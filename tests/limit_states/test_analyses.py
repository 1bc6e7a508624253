"""Whole analyses of black boxes that round, fail, or run on workers and from a cache."""

import json
import math
import zlib
from concurrent.futures import ThreadPoolExecutor

import pytest
from scipy.special import ndtr

from optrel import (
    BlackBox,
    FailureProbability,
    Fuzzy,
    Interval,
    Lognormal,
    NonProbabilisticIndex,
    Normal,
    Problem,
    ReliabilityIndex,
)
from optrel.cli import main

BEAM = {
    "strength": Lognormal(Fuzzy(36, 40, 44), 5),
    "modulus": Lognormal(50, Fuzzy(2, 2.5, 3)),
    "moment": Lognormal(1000, 200),
}


def exact_beta(strength_mean, modulus_std):
    """The beam fails where a sum of three normal logarithms is negative."""
    mean = variance = 0
    for sign, m, std in ((1, strength_mean, 5), (1, 50, modulus_std), (-1, 1000, 200)):
        spread = math.log1p((std / m) ** 2)
        mean, variance = mean + sign * (math.log(m) - spread / 2), variance + spread
    return mean / math.sqrt(variance)


def six(value):
    return float(f"{value:.6g}")


def noisy(value):
    return value * (1 + 1e-5 * (zlib.crc32(float(value).hex().encode()) / 2**31 - 1))


BLURRED = {
    "six digits of g": lambda strength, modulus, moment: six(strength * modulus - moment),
    "six digits of a stress": lambda strength, modulus, moment: strength - six(moment / modulus),
    "noise": lambda strength, modulus, moment: strength - noisy(moment / modulus),
}


@pytest.mark.parametrize("method", ["single-loop", "double-loop"])
@pytest.mark.parametrize("kind", BLURRED)
def test_beta_of_a_blurred_model(kind, method):
    index = ReliabilityIndex(Problem(BlackBox(BLURRED[kind]), BEAM), method)
    cut = index.solve(levels=3, rng=1).cut(0)
    assert cut.lower.value == pytest.approx(exact_beta(36, 3), rel=1e-3)
    assert cut.upper.value == pytest.approx(exact_beta(44, 2), rel=1e-3)
    assert cut.lower.status == cut.upper.status == "converged"


@pytest.mark.parametrize("blur", [six, noisy])
def test_eta_of_a_blurred_model(blur):
    """At η the corner (2 + η, 3 + η) of the grown box reaches the limit."""
    box = BlackBox(lambda a, b, limit: limit - blur(a * b))
    problem = Problem(box, {"a": Interval(1, 3), "b": Interval(2, 4), "limit": Fuzzy(20, 30, 42)})
    cut = NonProbabilisticIndex(problem).solve(levels=2, rng=1).cut(0)
    assert (cut.lower.value, cut.upper.value) == pytest.approx((2, 4), rel=1e-3)
    assert cut.lower.status == cut.upper.status == "converged"


def margin(r, s):
    return r - s


PLANE = Problem(BlackBox(margin), {"r": Normal(Fuzzy(1.5, 2, 2.5), 0.6), "s": Normal(0, 0.8)})
ANALYSES = {
    "beta": lambda: ReliabilityIndex(PLANE),
    "form": lambda: FailureProbability(PLANE, "form"),
    **{
        method: lambda method=method: FailureProbability(PLANE, method, samples=300)
        for method in ("monte-carlo", "importance", "line", "subset")
    },
    "adaptive": lambda: FailureProbability(PLANE, "adaptive"),
}


def values(result):
    return [(b.value, b.status, b.at) for cut in result.cuts for b in (cut.lower, cut.upper)]


LONG = ("importance", "line", "subset", "adaptive")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in LONG)) for name in ANALYSES]
)
def test_neither_workers_nor_a_cache_change_the_answer(name, tmp_path):
    analysis, options = ANALYSES[name](), {"levels": 2, "cache": tmp_path / "calls.sqlite"}
    with ThreadPoolExecutor(3) as threads:
        first = analysis.solve(workers=threads, **options)
    again = analysis.solve(**options)
    alone = analysis.solve(levels=2, rng=first.seed)
    assert values(first) == values(again) == values(alone)
    assert (first.calls, again.calls) == (alone.calls, 0)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "adaptive"])
def test_a_budgeted_run_that_was_cut_off_resumes_to_the_same_answer(method, tmp_path):
    log, fuse = tmp_path / "log", tmp_path / "fuse"

    class PowerCut(BaseException):
        pass

    def model(r, s):
        with log.open("a") as file:
            file.write(".")
            if fuse.exists() and file.tell() > 7:
                raise PowerCut
        return r - s - 0.1 * s * s

    pf = FailureProbability(PLANE.replace(limit_state=BlackBox(model)), method)
    options = {"levels": 2, "rng": 1, "max_calls": 40}
    fuse.touch()
    with pytest.raises(PowerCut):
        pf.solve(cache=tmp_path / "calls.sqlite", **options)
    fuse.unlink()
    resumed, unbroken = pf.solve(cache=tmp_path / "calls.sqlite", **options), pf.solve(**options)
    assert values(resumed) == values(unbroken)
    assert resumed.calls == unbroken.calls - 7


def test_form_reuses_the_calls_of_beta(tmp_path):
    options = {"levels": 2, "rng": 1, "cache": tmp_path / "calls.sqlite"}
    index = ReliabilityIndex(PLANE).solve(**options)
    result = FailureProbability(PLANE, "form").solve(**options)
    assert result.cut(0).upper.value == pytest.approx(ndtr(-1.5), rel=1e-4)
    assert result.calls < index.calls / 2


def test_a_sample_whose_call_failed_is_not_counted_as_safe():
    """The model crashes exactly where it should fail, which is with probability 0.16."""
    problem = Problem(BlackBox(lambda x: math.sqrt(1 - x)), {"x": Normal(0, 1)})
    result = FailureProbability(problem, "monte-carlo", samples=500).solve(rng=1)
    upper = result.cut(0).upper
    assert upper.status == "failed" or upper.value > 0.1
    assert "ValueError" in " ".join(result.warnings)


def test_the_command_line_reports_a_failed_call(write, capsys):
    write(
        "bar.toml",
        """
        limit_state.command = ["sh", "-c", "echo no licence >&2; exit 4"]
        variables.x.interval = [2, 3]
        """,
    )
    assert main(["solve", "bar.toml", "--json", "--workers", "2"]) == 1
    result = json.loads(capsys.readouterr().out)
    assert result["cuts"][0]["lower"]["status"] == "failed"
    assert "exit status 4; its stderr ends with 'no licence'" in result["warnings"][0]


def test_the_command_line_refuses_a_foreign_cache(write, capsys):
    write("bar.toml", 'limit_state.command = ["echo", "1"]\nvariables.x.interval = [2, 3]')
    notes = write("notes.txt", "Not a cache")
    assert main(["solve", "bar.toml", "--cache", "notes.txt"]) == 2
    assert capsys.readouterr().out == ""
    assert notes.read_text() == "Not a cache"
