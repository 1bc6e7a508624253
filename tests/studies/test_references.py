"""The references of the collection's own problems, derived again with NumPy and SciPy alone."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.special import ndtr

from optrel.studies import collection


def cut(alpha, low, peak, high):
    return low + alpha * (peak - low), high - alpha * (high - peak)


def extremes(f, *box):
    """The range of f over a box of one or two sides: a dense grid, then zooms on its best point."""
    found = []
    for sense in (1, -1):
        sides, count = box, 20001 if len(box) == 1 else 301
        for _ in range(16):
            grid = np.meshgrid(*(np.linspace(*side, count) for side in sides))
            values = sense * f(*grid)
            best = [axis.flat[values.argmin()] for axis in grid]
            steps = [5 * (high - low) / (count - 1) for low, high in sides]
            around = zip(box, best, steps, strict=True)
            sides, count = [(max(a, x - h), min(b, x + h)) for (a, b), x, h in around], 41
        found.append(sense * values.min())
    return np.array(found)


def unit(alpha):
    return cut(alpha, -1, 0, 1)


def summed(alpha, term, shifts):
    """The range of a sum in which each term has a fuzzy number (-1, 0, 1) to itself."""
    return sum(extremes(lambda t, c=c: term(t - c), unit(alpha)) for c in shifts)


def shifts(count):
    return [(7 * i % 13 - 6) / 10 + 0.03 for i in range(1, count + 1)]


def camel(alpha):
    def g(x, y):
        return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + 4 * (y**2 - 1) * y**2

    return extremes(g, cut(alpha, -1.9, 1.2, 1.9), cut(alpha, -1.1, 0.4, 1.1))


def waves(t):
    return t**2 - 0.4 * np.cos(9 * t)


def well(a, b):
    return np.exp(-((a - 0.37) ** 2 + (b + 0.29) ** 2) / 0.12**2)


def valley(alpha):
    def g(a, b):
        return 100 * (b - a**2) ** 2 + (1 - a) ** 2

    return 1e-9 * extremes(g, cut(alpha, 0.2, 0.6, 1.5), cut(alpha, 0.2, 1.2, 2))


def ridges(alpha):
    offsets, reach = np.abs(shifts(5)), 1 - alpha
    return np.array([max(0, offsets.max() - reach), offsets.max() + reach])


def amplification(alpha):
    """It falls with the damping, and depends on the rest through the ratio of frequencies."""
    drive, stiffness = cut(alpha, 12, 16, 27), cut(alpha, 3.4e5, 4e5, 4.4e5)
    ratio = [w / np.sqrt(k / 1000) for w, k in zip(drive, stiffness[::-1], strict=True)]
    return extremes(
        lambda r, zeta: 1 / np.hypot(1 - r**2, 2 * zeta * r), ratio, cut(alpha, 0.02, 0.03, 0.05)
    )


def resonance(alpha):
    gain = amplification(alpha)[::-1]
    return (40 - gain) / np.hypot(4, 0.2 * gain)


def load_angle(alpha):
    def index(t, capacity):
        return (capacity - np.cos(t) - 0.5 * np.sin(t)) / np.hypot(np.cos(t), 2 * np.sin(t))

    return extremes(index, cut(alpha, -1, 0.8, 2.6), cut(alpha, 5, 5.5, 6))


def rippled(alpha):
    return extremes(
        lambda a, b: 3.5 + 0.5 * np.sin(7 * a + 1) * np.cos(6 * b - 1) + 0.1 * a - 0.07 * b,
        unit(alpha),
        unit(alpha),
    )


def notched(alpha):
    return extremes(lambda a, b: 3.5 + 0.3 * a - 0.2 * b - 1.5 * well(a, b), *[unit(alpha)] * 2)


MODES = np.array([[3, 1, 0.2], [3.4, -0.8, 0.9], [3.1, -0.3, -1.1]])


def three_modes(alpha):
    """The least of three planes: least at a vertex, and greatest where a linear program says."""
    least = (MODES[:, 0] - (1 - alpha) * np.abs(MODES[:, 1:]).sum(axis=1)).min()
    rows = np.column_stack([np.ones(3), -MODES[:, 1:]])
    top = linprog([-1, 0, 0], rows, MODES[:, 0], bounds=[(None, None), unit(alpha), unit(alpha)])
    return np.array([least, -top.fun])


def three_modes_pf(alpha):
    def pf(a, b):
        return 1 - np.prod([ndtr(c + p * a + q * b) for c, p, q in MODES], axis=0)

    return extremes(pf, unit(alpha), unit(alpha))


def two_sided(of):
    return lambda alpha: extremes(of, cut(alpha, -0.6, 0.2, 1), cut(alpha, 0.8, 0.9, 1))


def parallel(of):
    return lambda alpha: extremes(lambda t: of(1.8 + t, 2.2 - 0.8 * t), unit(alpha))


def scales(alpha):
    """log g's two sides are normal. The load's deviation enters both the mean and the spread."""

    def index(modulus, spread):
        variances = np.log1p((2e10 / modulus) ** 2), np.log1p(0.05**2), np.log1p(spread**2)
        mean = np.log(modulus * 3e-9 / 200) - (variances[0] + variances[1] - variances[2]) / 2
        return mean / np.sqrt(sum(variances))

    return extremes(index, cut(alpha, 1.8e11, 2e11, 2.2e11), cut(alpha, 0.2, 0.3, 0.4))


def many_loads(alpha):
    weights, reach = 1 + np.arange(25) / 25, 1 - alpha
    slack, size = 0.1 * reach * weights.sum(), np.linalg.norm(weights)
    return np.array([25 - slack, 25 + slack]) / (
        size * np.array([1 + 0.1 * reach, 1 - 0.1 * reach])
    )


def curved(alpha):
    nodes, weights = np.polynomial.hermite_e.hermegauss(120)

    def pf(k):
        return ndtr(-(3 + 0.8 * k[..., None] - k[..., None] * nodes**2)) @ weights / weights.sum()

    return extremes(pf, cut(alpha, -0.15, 0, 0.12))


def turning(alpha):
    def index(t, capacity):
        return (capacity - 2 * np.cos(t) - np.sin(t)) / np.hypot(0.5 * np.cos(t), 1.5 * np.sin(t))

    return extremes(index, cut(alpha, -1, 0.8, 2.6), cut(alpha, 2, 3, 4))


def tail(index):
    return lambda alpha: ndtr(-index(alpha))[::-1]


def wells(alpha):
    return 3 + 0.25 * summed(alpha, waves, shifts(4))


DERIVED = {
    ("camel", "g"): camel,
    ("waves", "g"): lambda alpha: summed(alpha, waves, shifts(6)),
    ("spike", "g"): notched,
    ("valley", "g"): valley,
    ("ridges", "g"): ridges,
    ("amplification", "g"): amplification,
    ("bowl", "g"): lambda alpha: summed(alpha, np.square, shifts(30)),
    ("load_angle", "beta"): load_angle,
    ("load_angle", "pf"): tail(load_angle),
    ("ripple", "beta"): rippled,
    ("ripple", "pf"): tail(rippled),
    ("notch", "beta"): notched,
    ("notch", "pf"): tail(notched),
    ("resonance", "beta"): resonance,
    ("resonance", "pf"): tail(resonance),
    ("wells", "beta"): wells,
    ("three_modes", "beta"): three_modes,
    ("three_modes", "pf"): three_modes_pf,
    ("two_sided", "beta"): two_sided(lambda m, s: (3 - np.abs(m)) / s),
    ("two_sided", "pf"): two_sided(lambda m, s: ndtr((m - 3) / s) + ndtr((-m - 3) / s)),
    ("parallel", "beta"): parallel(np.hypot),
    ("parallel", "pf"): parallel(lambda a, b: ndtr(-a) * ndtr(-b)),
    ("scales", "beta"): scales,
    ("scales", "pf"): tail(scales),
    ("many_loads", "beta"): many_loads,
    ("many_loads", "pf"): tail(many_loads),
    ("curved", "pf"): curved,
    ("eta_turning", "eta"): turning,
    ("eta_ripple", "eta"): lambda alpha: (rippled(alpha) - 1) / np.hypot(0.6, 0.8 * 2),
    ("eta_notch", "eta"): lambda alpha: notched(alpha) / 1.5,
    ("eta_three_modes", "eta"): three_modes,
    ("eta_many", "eta"): lambda alpha: (4 + summed(alpha, np.square, shifts(12))) / 3,
}


def test_each_of_our_own_problems_has_its_derivation():
    assert {(case.name, case.quantity) for case in collection("hard")} == set(DERIVED)


@pytest.mark.parametrize(
    "case", collection("hard"), ids=lambda case: f"{case.name}-{case.quantity}"
)
def test_the_stored_reference_is_the_derived_one(case):
    for alpha, stored in case.reference.items():
        derived = DERIVED[case.name, case.quantity](alpha)
        rounding = 1e-12 * derived[1] if case.quantity == "g" else 0
        assert stored == pytest.approx(tuple(derived), rel=1e-7, abs=rounding)
