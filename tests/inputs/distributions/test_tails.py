"""The far tails of SciPy families whose own functions give out, against closed forms."""

import numpy as np
import pytest
from scipy import special, stats

from optrel import Interval, Problem, SciPyDistribution
from optrel.problem import resolved

SCORES = np.array([4.4, 4.6, 6, 8.5, 12, 20, 30])
TAILS = special.ndtr(-SCORES)


class ByDensityAlone(stats.rv_continuous):
    """Pareto's law with 1 − F = x⁻³, whose tail SciPy can only take as 1 − F."""

    def _pdf(self, x):
        return 3 * x**-4.0

    def _cdf(self, x):
        return 1 - x**-3.0

    def _ppf(self, q):
        return (1 - q) ** (-1 / 3)


@pytest.mark.parametrize(
    ("family", "sign", "x"),
    [
        (SciPyDistribution("pearson3", skew=0.5), 1, special.gammainccinv(16, TAILS) / 4 - 4),
        (SciPyDistribution("pearson3", skew=-0.5), -1, 4 - special.gammainccinv(16, TAILS) / 4),
        (SciPyDistribution("truncnorm", a=0, b=100), 1, -special.ndtri(TAILS / 2)),
        (SciPyDistribution("truncnorm", a=0, b=np.inf), 1, -special.ndtri(TAILS / 2)),
        (SciPyDistribution("rice", b=0), 1, np.sqrt(-2 * np.log(TAILS))),
        (SciPyDistribution(ByDensityAlone(a=1, name="pareto3")), 1, TAILS ** (-1 / 3)),
    ],
)
def test_quantiles_and_scores_come_from_the_density(family, sign, x):
    assert family.quantile(sign * SCORES, family.parameters) == pytest.approx(x, rel=1e-6)
    with np.errstate(all="ignore"):
        assert family.to_normal(x, family.parameters) == pytest.approx(sign * SCORES, abs=1e-5)


@pytest.mark.parametrize(
    ("family", "end", "gap"),
    [
        (SciPyDistribution("triang", c=0.5), 1, np.sqrt(TAILS / 2)),
        # SciPy declares no end for this one.
        (SciPyDistribution("pearson3", skew=-0.5), 4, special.gammaincinv(16, TAILS) / 4),
    ],
)
def test_a_true_end_is_approached_at_the_right_rate(family, end, gap):
    x = family.quantile(SCORES, family.parameters)
    assert end - x == pytest.approx(gap, rel=1e-5, abs=1e-15)


def test_each_point_of_a_batch_has_its_own_shape():
    transform = resolved(Problem("x", {"x": SciPyDistribution("pearson3", skew=Interval(0.5, 2))}))
    skews = np.array([0.5, 2, 1, 0.5])
    x = transform.transform.to_x(SCORES[:, None, None], skews[:, None])[..., 0]
    shapes = 4 / skews**2
    wanted = (special.gammainccinv(shapes, TAILS[:, None]) - shapes) * skews / 2
    assert x == pytest.approx(wanted, rel=1e-6)


def test_a_large_batch_costs_no_density_for_each_point():
    class Counted(ByDensityAlone):
        points = 0

        def _pdf(self, x):
            Counted.points += np.size(x)
            return super()._pdf(x)

    family = SciPyDistribution(Counted(a=1, name="counted"))
    family.quantile(np.linspace(5, 12, 200_000), family.parameters)
    assert 0 < Counted.points < 10_000
