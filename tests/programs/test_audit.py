"""The steps by which the audit of a bound looks for a better point."""

import numpy as np
import pytest

from optrel import BlackBox, FailureProbability, Interval, Normal, Problem
from optrel.programs import audit
from optrel.programs.audit import downhill
from optrel.programs.estimand import Estimate
from optrel.solvers.objective import Objective


class Ridge(Objective):
    """A sharp crest at a = 0.5, which rises gently with b."""

    def values(self, thetas):
        return 0.1 * thetas[:, 1] - 1000 * np.abs(thetas[:, 0] - 0.5)

    def gradient(self, theta):
        return np.array([-1000.0, 0.1])


def test_a_coordinate_on_a_sharp_peak_does_not_hide_the_gain_in_another():
    variables = {"a": Interval(0, 1), "b": Interval(0, 1), "x": Normal(0, 1)}
    program = FailureProbability(Problem("4 - a - b - x", variables)).program(0, "upper")
    sampled = Estimate(np.array([0.5, 0]), 0.0, Ridge(), 0.01, None, change_error=lambda _: 0.01)
    assert downhill(sampled, program.compiler, sense=-1) == pytest.approx([0.5, 1])


@pytest.mark.parametrize("max_calls", [1500, 3000, 6000])
def test_no_bound_converges_without_its_audit(max_calls, monkeypatch):
    audited, better_point = [], audit.better_point

    def noted(estimand, estimate, compiler, sense, known):
        audited.append(sense)
        return better_point(estimand, estimate, compiler, sense, known)

    monkeypatch.setattr(audit, "better_point", noted)
    variables = {"r": Normal(Interval(9, 11), 1), "s": Normal(Interval(4, 5), 1)}
    problem = Problem(BlackBox(lambda r, s: r - s), variables)
    result = FailureProbability(problem, "importance").solve(max_calls=max_calls, rng=1)
    assert result.calls <= max_calls and audited
    for bound, sense in ((result.cut(0).lower, 1), (result.cut(0).upper, -1)):
        assert bound.status == "stopped" or sense in audited
