"""The verdict on a target, and the digits of the numbers beside it."""

import math
from statistics import NormalDist

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optrel import Bound
from optrel.results.design_cut import DesignCut
from optrel.results.design_result import DesignResult
from optrel.results.digits import Notation, beta_of, index_text, probability_of
from optrel.results.sweep_result import SweepResult

LIMIT = NormalDist().cdf(-3.8)  # 7.23e-5


def stated(quantity="beta", value=3.8, each_mode=False, system=""):
    target = {"quantity": quantity, "value": value, "each_mode": each_mode}
    return {"target": target, "system": system}


def sampled(value, status="converged", **more):
    return Bound(value, status, ci=(0.98 * value, 1.02 * value), **more)


@pytest.mark.parametrize(
    ("upper", "verdict"),
    [
        (sampled(7.0e-5), "met"),
        (sampled(7.2e-5), "not shown"),
        (sampled(7.3e-5), "not shown"),
        (sampled(7.5e-5), "not met"),
        (sampled(1e-9, "stopped"), "not shown"),
        (sampled(1e-2, "stopped"), "not shown"),
        (Bound(None, "stopped"), "not shown"),
        (Bound(None, "failed"), "not shown"),
        (None, "not shown"),
        (Bound(LIMIT, "converged"), "met"),
        (Bound(0.0, "converged", ci=(0.0, 1e-3)), "not shown"),
        (Bound(7e-5, "converged", details={"relative_error": 0.1}), "not shown"),
        (Bound(7e-5, "converged", limit=1e-3), "not shown"),
        (Bound(7e-5, "proved", limit=7.0001e-5), "met"),
    ],
)
def test_the_upper_probability_decides(result_of, upper, verdict):
    for problem in (stated(), stated("pf", LIMIT)):
        result = result_of((0.0, 1e-12, upper), (1.0, 1e-11, 1e-10), problem=problem)
        assert result.verdict == result.to_dict()["verdict"] == verdict
        assert f": {verdict}" in str(result).splitlines()[1]


@pytest.mark.parametrize(
    ("quantity", "target", "lower", "verdict"),
    [
        ("beta", stated(), 3.81, "met"),
        ("beta", stated("pf", 1e-3), 3.08, "not met"),
        ("beta", stated(), math.inf, "met"),
        ("eta", stated("eta", 1.5), 1.4, "not met"),
        ("eta", stated(), 9.0, "not shown"),
        ("g", stated("eta", 1.5), 9.0, "not shown"),
        ("importance:x", stated(), 0.5, None),
        ("beta", {}, 9.0, None),
    ],
)
def test_the_lower_index_decides(result_of, quantity, target, lower, verdict):
    assert result_of((0.0, lower, math.inf), quantity=quantity, problem=target).verdict == verdict


@pytest.mark.parametrize(
    ("system", "value", "modes", "verdict"),
    [
        ("series", 6e-5, {"a": 5e-5, "b": 1e-5}, "met"),
        ("series", 1e-4, {"a": 5e-5, "b": 5e-5}, "not shown"),  # a mode may be worse at another θ
        ("series", 1e-4, {"a": 9e-5, "b": 1e-5}, "not met"),
        ("series", 1e-4, None, "not shown"),
        ("parallel", 1e-9, {"a": 5e-5, "b": 5e-5}, "not shown"),
        ("parallel", 1e-9, {"a": 1e-3, "b": 1e-6}, "not met"),
        ("parallel", 1e-4, None, "not met"),
        ("min(a, max(b, c))", 1e-9, {"a": 1e-9, "b": 1e-6, "c": 1e-6}, "not shown"),
    ],
)
def test_a_target_for_each_mode(result_of, system, value, modes, verdict):
    problem = stated(each_mode=True, system=system)
    result = result_of((0.0, 0.0, sampled(value, modes=modes)), method="line", problem=problem)
    assert result.verdict == verdict


def test_one_mode_does_not_show_that_the_system_is_safe(result_of):
    def text(each_mode):
        return str(result_of((0.0, 0.0, 1e-6), problem=stated(each_mode=each_mode, system="sway")))

    assert ": not shown (the mode sway meets it" in text(False)
    assert ": met (by the mode sway alone)" in text(True)


def test_a_verdict_names_what_limits_it(result_of):
    result = result_of((0.5, 0.0, 1e-6), problem=stated(), warnings=("Mind.",))
    assert "met at alpha 0.5; the levels below were not solved, but see the warn" in str(result)


@pytest.mark.parametrize(
    ("quantity", "bound", "text"),
    [
        ("pf", sampled(0.0664596), "6.6e-02 ± 2%"),
        ("pf", sampled(1.25017e-2), "1.25e-02 ± 2%"),
        ("pf", Bound(1.23456e-5, "converged"), "1.235e-05"),
        ("pf", Bound(1.23456e-5, "stopped"), "1.2e-05"),
        ("pf", Bound(3e-4, "converged", ci=(0, 3e-4)), "3.0e-04 [0, 3.0e-04]"),
        ("pf", Bound(0.016, "converged", ci=(0.007, 0.031)), "1.6e-02 [7.0e-03, 3.1e-02]"),
        ("g", Bound(1234.567, "converged", ci=(1204, 1265)), "1230 ± 31"),
        ("g", Bound(-9.99996, "converged"), "-10.00"),
        ("g", Bound(2.5e9, "converged"), "2.500e+09"),
    ],
)
def test_digits(quantity, bound, text):
    assert Notation.of(quantity, [bound.value]).with_error(bound) == text


def test_close_values_stay_apart():
    notation = Notation.of("g", [1000.011, 1000.024])
    assert (notation.number(1000.011), notation.number(1000.024)) == ("1000.011", "1000.024")
    assert (index_text(3.7996), index_text(3.7996, apart_from=3.8)) == ("3.80", "3.7996")


@settings(derandomize=True, deadline=None)
@given(st.floats(1e-300, 1e300), st.floats(1e-3, 0.5), st.booleans())
def test_rounding_stays_within_the_error(value, share, is_scientific):
    shown = Notation(is_scientific).number(value, share * value)
    assert abs(float(shown) - value) <= 0.53 * share * value


@settings(derandomize=True, deadline=None)
@given(st.floats(-5, 37))
def test_an_index_comes_back_from_its_probability(beta):
    assert beta_of(probability_of(beta)) == pytest.approx(beta, abs=1e-8)


@pytest.mark.parametrize("method", ["adaptive", "hdmr", "intervening", "linear"])
def test_a_verdict_on_a_surrogate_says_so(result_of, method, tmp_path):
    upper = sampled(1e-6, details={"real_g": -0.0123})
    warnings = "Mind.", "The values of g show a kink: name the modes."
    result = result_of((0.0, 0.0, upper), method=method, problem=stated(), warnings=warnings)
    _, verdict, below, *rest = str(result).splitlines()
    assert result.to_dict()["verdict"] == "met"
    assert f"surrogate ({method})" in verdict and "the real g is -0.0123" in verdict
    assert "kink" in below and "kink" not in str(rest) and "Mind." in str(rest)
    result.to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "the real g is -0.0123" in page and "kink" in page
    sweep = str(SweepResult("a", (1.0,), (result,)))
    assert "surrogate" in sweep.splitlines()[0] and "the real g is -0.0123" in sweep


def test_a_sampled_verdict_names_no_surrogate(result_of):
    assert "surrogate" not in str(result_of((0.0, 0.0, 1e-6), method="line", problem=stated()))


@pytest.mark.parametrize(
    ("values", "verdict"),
    [((1e-6, 1e-5), "met"), ((1e-6, 7.2e-5), "not shown"), ((7.2e-5, 1e-3), "not met")],
)
def test_a_design_has_the_verdict_of_its_worst_check(values, verdict):
    checks = {
        name: sampled(value, beta=beta_of(value), details={"real_g": value})
        for name, value in zip(("a mode", "b"), values, strict=True)
    }
    cut = DesignCut(1.0, {"d": 1.0}, 1.0, "stopped", checks=checks)
    asked = {"ranges": {"d": (0, 2)}, "present": {"d": 1}, "choices": {}}
    problem = stated(each_mode=True, system="parallel")
    design = DesignResult("adaptive", "slsqp", 1, 9, (cut,), asked, problem)
    line = str(design).splitlines()[1]
    assert design.verdict == verdict and f"the real g is {values[1]:.3g}" in line
    assert ("the levels below were not solved" in line) == (verdict == "met")
