"""Safeguards of the search over θ, on estimates that are built to need them."""

import numpy as np
import pytest

from optrel import FailureProbability, Interval, Normal, Problem
from optrel.programs.attained import Attained
from optrel.programs.estimand import Estimand, Estimate, Screening
from optrel.programs.search import SearchedProgram
from optrel.solvers.objective import Objective


class Slope(Objective):
    """It falls from 0 at (0, 0), and a spike of this height stands on the corner (1, 1)."""

    def __init__(self, spike):
        self.spike = spike

    def values(self, thetas):
        return -thetas.sum(axis=1) / 4 + self.spike * (thetas == 1).all(axis=1)


class Plain(Estimand):
    of = "a height"

    def __init__(self, spike):
        self.slope = Slope(spike)

    def at(self, theta):
        return Estimate(theta, float(self.slope.values(theta[None])[0]), self.slope, 1e-3, None)

    def attained(self, estimate, aim):
        return Attained(estimate.value, dict(zip("ab", estimate.theta, strict=True)))

    def screening(self, is_widest):
        return Screening(32, 8, 1, 0, further=2)


class Decoyed(Plain):
    """The screening promises most at the corner (1, 0), where there is nothing."""

    def screen(self, thetas, near):
        return self.slope.values(thetas) + 10 * (thetas == [1, 0]).all(axis=1)


class Misjudging(Plain):
    """The spike shows only after an estimate afresh, and so many of those prove `at` wrong."""

    misses = 0

    def __init__(self, surprises):
        super().__init__(spike=0)
        self.surprises = surprises

    def afresh(self, theta):
        self.slope, self.misses = Slope(2), min(self.misses + 1, self.surprises)
        return self.at(theta)


def greatest(estimand):
    variables = {"a": Interval(0, 1), "b": Interval(0, 1), "x": Normal(0, 1)}
    program = FailureProbability(Problem("4 - a - b - x", variables)).program(0, "upper")
    search = SearchedProgram(program.run, program.space, "upper", estimand)
    search.move_to(0)
    bound = search.solve(rng=1)
    return bound.value, bound.status


def test_estimates_rank_the_starts_where_the_screening_disappoints():
    assert greatest(Decoyed(spike=2)) == (pytest.approx(1.5), "converged")


def test_a_missed_region_starts_a_new_search():
    assert greatest(Misjudging(surprises=1)) == (pytest.approx(1.5), "converged")


def test_a_bound_is_stopped_if_each_search_missed_a_region():
    assert greatest(Misjudging(surprises=np.inf))[1] == "stopped"
