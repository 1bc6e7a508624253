"""Physical effects, each a positive factor of about 1 on a load or on a resistance.

Each needs room for one imprecise quantity or one random variable, as `EFFECTS` says, and takes
more where there is more.
"""

from collections.abc import Callable
from typing import NamedTuple

from unseen.case import Variable
from unseen.draft import SMALL_COV, Draft, rounded


def resonance(d: Draft) -> str:
    """The dynamic amplification of an oscillator, whose stiffness and damping may be random."""
    natural, zeta = d.between(5, 300), d.between(0.025, 0.12)
    forcing = d.input("omega", natural * d.between(0.5, 0.95), natural * d.between(1.03, 1.6))
    ratio, damping = f"{forcing}/{natural}", zeta
    if d.has_room(variables=1) and d.chance(0.7):
        mass = d.between(20, 4000)
        k = d.random("k", ["lognormal", "gamma"], mass * natural**2, d.between(0.03, 0.15))
        ratio = f"{forcing}/sqrt({k}/{mass})"
    if d.has_room(variables=1) and d.chance(0.3):
        damping = d.random("zeta", ["lognormal", "uniform"], zeta, d.between(0.1, 0.3))
    return _amplified(d, ratio, damping, zeta)


def detuning(d: Draft) -> str:
    """A resonance that only a rare stiffness reaches, which makes a second design point."""
    cov, zeta = d.between(0.06, 0.2), d.between(0.02, 0.06)
    k = d.random("k", ["lognormal"], 10 ** d.between(3, 8), cov)
    tuned = d.means[k] * (1 + cov) ** (d.pick([-1, 1]) * d.between(2, 4))
    return _amplified(d, f"sqrt({rounded(tuned)}/{k})", zeta, zeta)


def _amplified(d: Draft, ratio: str, damping: float | str, zeta: float) -> str:
    share = rounded(2 * zeta * d.between(0.5, 2) * min(d.width, 1))
    return f"(1 + {share}/sqrt((1 - ({ratio})**2)**2 + (2*{damping}*{ratio})**2))"


def dip(d: Draft) -> str:
    """A strength that drifts with temperature, and dips smoothly at one or two of them."""
    low, span = d.between(-40, 200), d.between(60, 400)
    t = d.input("T", low, low + span)
    terms = [f"{rounded(d.between(-0.1, 0.1) / span)}*({t} - {rounded(low + span / 2)})"]
    for _ in range(d.pick([1, 1, 2])):
        centre, reach = rounded(low + span * d.between(0.1, 0.9)), span * d.between(0.03, 0.15)
        depth = rounded(d.between(0.12, 0.38) * min(d.width, 1))
        terms.append(f"{depth}*exp(-(({t} - {centre})/{rounded(reach)})**2)")
    return f"(1 - {' - '.join(terms)})"


def load_angle(d: Draft) -> str:
    """A load from an unknown direction, on a section that is not round."""
    low = d.between(-60, 30)
    angle = d.input("angle", low, low + d.between(70, 240))
    if d.has_room(variables=1) and d.chance(0.4):
        angle += " + " + _centred(d, "veer", d.between(3, 15))
    a, ratio = f"radians({angle})", rounded(1 + d.between(0.2, 0.9) * min(d.width, 1))
    lobes = f"{rounded((ratio - 1) / 3)}*cos({d.pick([2, 3, 4, 6])}*{a} + {d.between(0, 3)})"
    return d.pick(
        [
            f"(abs(cos({a})) + {ratio}*abs(sin({a})))",
            f"hypot(cos({a}), {ratio}*sin({a}))",
            f"(1 + {lobes} + {d.between(0.02, 0.1)}*sin({a}))",
        ]
    )


def load_position(d: Draft) -> str:
    """The moment under a load that may stand anywhere on a part of the span."""
    span = d.between(4, 30) * d.pick([1, 1000])
    a = d.input("a", span * d.between(0.2, 0.42), span * d.between(0.55, 0.8))
    return f"(4*{a}*({rounded(span)} - {a})/{rounded(span)}**2)"


def eccentricity(d: Draft) -> str:
    """An offset that harms to either side, so that design points come in pairs."""
    std = d.between(2, 30) * d.pick([1, 1e-3])
    e = _centred(d, "ecc", rounded(std))
    if d.has_room(quantities=1) and d.chance(0.6):
        ends = -std * d.between(0.2, 1), std * d.between(0.2, 1)
        d.case.variables[e].parameters["mean"] = d.imprecise(f"{e}.mean", *ends)
    kern = rounded(std * d.between(3, 8))
    return d.pick([f"(1 + abs({e})/{kern})", f"(1 + ({e}/{kern})**2)"])


def _centred(d: Draft, name: str, std: float) -> str:
    d.case.variables[name] = Variable("normal", {"mean": 0.0, "std": std})
    return name


def shocks(d: Draft) -> str:
    """A resistance that each of the first few shocks lowers."""
    most, rate = d.pick([2, 3]), d.between(0.05, 1)
    if d.has_room(quantities=1) and d.chance(0.7):
        rate = d.around("shocks.mu", rate, 0.3)
    d.case.variables["shocks"] = Variable("poisson", {"mu": rate}, outcomes=most + 1)
    return f"(1 - {d.between(0.04, 0.14)}*min(shocks, {most}))"


def dimension(d: Draft) -> str:
    """A depth or a diameter, to the power of an area, a section modulus or a stiffness."""
    size = d.between(20, 900) * d.pick([1, 1e-3])
    h = d.random("h", ["normal", "normal", "uniform"], size, d.between(0.008, SMALL_COV))
    return f"({h}/{d.means[h]})**{d.pick([1, 2, 3])}"


def model_factor(d: Draft) -> str:
    return d.random("model", ["lognormal", "lognormal", "gamma"], 1, d.between(0.04, 0.15))


def corrosion(d: Draft) -> str:
    thickness = d.between(6, 40)
    loss = d.input("loss", 0, thickness * d.between(0.04, 0.15) * min(d.width, 1.5))
    return f"(1 - {loss}/{thickness})**{d.pick([1, 2])}"


class Effect(NamedTuple):
    draw: Callable[[Draft], str]
    on_load: bool
    chance: float
    variables: int = 0
    quantities: int = 0


EFFECTS = {
    "resonance": Effect(resonance, True, 0.3, quantities=1),
    "detuning": Effect(detuning, True, 0.12, variables=1),
    "dip": Effect(dip, False, 0.25, quantities=1),
    "load-angle": Effect(load_angle, True, 0.22, quantities=1),
    "load-position": Effect(load_position, True, 0.12, quantities=1),
    "eccentricity": Effect(eccentricity, True, 0.15, variables=1),
    "discrete": Effect(shocks, False, 0.06, variables=1),
    "corrosion": Effect(corrosion, False, 0.15, quantities=1),
}
