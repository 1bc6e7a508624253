"""Engineering-like problems from a seed: resistances against loads, with effects on both.

Any change here changes the problems, and the stored references then have to be computed again.
"""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from unseen import effects
from unseen.bounds import screening_points
from unseen.case import Case, Mode, Variable
from unseen.draft import POSITIVE, Draft, rounded
from unseen.integral import Integrand, design_points

STRENGTHS = ("lognormal", "lognormal", "normal", "weibull", "gamma")
LOADS = ("gumbel", "gumbel", "normal", "lognormal", "gamma", "weibull")
MODE_NAMES = ("bending", "shear", "buckling", "anchorage")
GREATEST_INDEX = 10.3  # p_F is about 1e-25
LEAST_RANGE = 0.15  # of the index over the widest cut, or there is nothing to search for


@dataclass
class _Parts:
    """What one mode is made of. Its first strength or its first load is the pivot."""

    strengths: list[str]
    loads: list[str]
    on_strength: list[str] = field(default_factory=list)
    on_load: list[str] = field(default_factory=list)
    rare_load: str = ""


def generate(seed: int) -> Case:
    """The problem of a seed. It is drawn again if p_F ranges too widely, or hardly at all."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 9), rng.integers(1, 6)
    safety = str(rng.choice(["ordinary", "very-safe", "wide-range"], p=[0.55, 0.25, 0.2]))
    width, stream = 2.0 if safety == "wide-range" else 1.0, 1
    while True:
        draft = Draft(Case(seed), np.random.default_rng([seed, stream]), sizes, width)
        _draw(draft)
        indices = _calibrate(draft, safety)
        if indices is None and width > 0.2:
            width *= 0.7  # with the same stream, so that hard features are narrowed, not dropped
        elif indices is None or np.ptp(indices) < LEAST_RANGE:
            width, stream = 1.0, stream + 1
        else:
            return draft.case


def _draw(d: Draft) -> None:
    case = d.case
    case.sign = d.pick([1, 1, -1])
    strength, load = _strength(d), _load(d)
    case.pivot = load if case.sign == 1 else strength
    modes = [_Parts([strength], [load]) for _ in range(d.pick([1, 1, 1, 2, 2, 3, 3, 4]))]
    for parts in modes[1:]:
        if d.has_room(variables=1) and case.sign == 1:
            parts.strengths = [_strength(d)]
        elif d.has_room(variables=1):
            parts.loads = [_load(d)]
    _add_effects(d, modes)
    _add_variables(d, modes)
    _restrict(d, modes)
    _correlate(d)
    _blur(d, modes)
    for name, parts in zip(MODE_NAMES, modes, strict=False):
        case.constants[f"c_{name}"] = 1.0
        case.modes[name] = _mode(d, parts, f"c_{name}")
    _join(d)


def _strength(d: Draft) -> str:
    mean = d.between(20, 600) * d.pick([1, 1, 1e6])  # MPa or Pa
    name = d.random("f", STRENGTHS, mean, d.between(0.05, 0.2))
    variable = d.case.variables[name]
    if variable.family in ("normal", "weibull"):  # their long lower tails would cap the index
        cov = d.covs[name] = rounded(0.02 + d.covs[name] / 4)
        variable.parameters = {"mean": d.means[name], "cov": cov}
    return name


def _load(d: Draft, families: tuple[str, ...] = LOADS) -> str:
    mean = d.between(1, 90) * d.pick([1, 1, 1e3, 1e-3])  # kN, N or MN
    return d.random("Q", families, mean, d.between(0.12, 0.4))


def _some(d: Draft, modes: list[_Parts]) -> list[_Parts]:
    return d.shuffled(modes)[: d.pick([1, 1, 2, len(modes)])]


def _add_effects(d: Draft, modes: list[_Parts]) -> None:
    for name, effect in d.shuffled(list(effects.EFFECTS.items())):
        if d.chance(effect.chance) and d.has_room(effect.variables, effect.quantities):
            factor = effect.draw(d)
            d.tag(name)
            for parts in _some(d, modes):
                (parts.on_load if effect.on_load else parts.on_strength).append(factor)
    if d.chance(0.1) and d.has_room(variables=2) and "discrete" not in d.case.features:
        p = rounded(10 ** d.between(-3, -0.7))
        if d.has_room(quantities=1):
            p = d.imprecise("present.p", p / 2, 2 * p)
        d.case.variables["present"] = Variable("bernoulli", {"p": p}, outcomes=2)
        impact = _load(d, POSITIVE)
        d.tag("discrete")
        for parts in _some(d, modes):
            parts.rare_load = impact


def _add_variables(d: Draft, modes: list[_Parts]) -> None:
    """Use up the room for random variables."""
    while d.has_room(variables=1):
        kind = d.pick(["load", "load", "strength", "dimension", "model"])
        if kind == "load":
            where, term = "loads", _load(d, (*LOADS, "uniform"))
        elif kind == "strength":
            where, term = "strengths", _strength(d)
        elif kind == "dimension":
            where, term = "on_strength", effects.dimension(d)
        else:
            where, term = d.pick(["on_strength", "on_load"]), effects.model_factor(d)
        for parts in _some(d, modes):
            getattr(parts, where).append(term)


def _named(modes: list[_Parts], role: str) -> list[str]:
    return list(dict.fromkeys(name for parts in modes for name in getattr(parts, role)))


def _restrict(d: Draft, modes: list[_Parts]) -> None:
    """Truncation and reference periods. The pivot stays unbounded on the side that fails."""
    variables = d.case.variables
    loads = [n for n in _named(modes, "loads") if variables[n].family != "uniform"]
    if d.chance(0.15):
        strengths = [n for n in _named(modes, "strengths") if n != d.case.pivot]
        for name in d.shuffled(loads + strengths)[: d.pick([1, 2])]:
            mean, cov, options = d.means[name], d.covs[name], variables[name].options
            if name in strengths:  # proof loading
                options["lower"] = rounded(mean * (1 - cov * d.between(1.5, 3)))
            elif name != d.case.pivot and d.chance(0.6):  # a relief valve
                options["upper"] = rounded(mean * (1 + cov * d.between(2, 4)))
            else:
                options["lower"] = 0.0 if not d.is_positive(name) else rounded(mean * (1 - cov))
        d.tag("truncation")
    if d.chance(0.13):
        variables[d.pick(loads)].options["maximum_of"] = d.pick([5, 50, 50, 100, 1000])
        d.tag("maximum-of")


def _correlate(d: Draft) -> None:
    """One pair, or a chain of two, which is positive definite at these sizes of rho."""
    if not d.chance(0.35):
        return
    chain = d.shuffled(list(d.means))[: d.pick([2, 2, 3])]
    for pair in pairwise(chain):
        rho = d.pick([1, 1, -1]) * d.between(0.2, 0.65 if len(chain) == 2 else 0.45)
        if d.has_room(quantities=1) and "rho.value" not in d.case.quantities and d.chance(0.35):
            rho = d.imprecise("rho.value", *sorted([rho * d.between(0.1, 0.6), rho]))
            d.tag("imprecise-correlation")
        d.case.correlations[pair] = rho
    d.tag("correlation")


def _blur(d: Draft, modes: list[_Parts]) -> None:
    """Use up the room for imprecise quantities, on the parameters of the distributions."""
    variables = d.case.variables
    names = [name for name in d.means if variables[name].family != "uniform"]
    alike = [n for n in _named(modes, d.pick(["strengths", "loads"])) if n in names]
    if len(alike) > 1 and d.has_room(quantities=1) and d.chance(0.7):
        first, second = alike[:2]
        scale = d.means[first] / d.means[second]
        options = variables[second].options
        options.update({k: rounded(v * scale) for k, v in options.items() if k != "maximum_of"})
        d.means[second] = d.means[first]
        shared = d.around("shared", d.means[first], d.between(0.04, 0.12))
        for name in (first, second):
            variables[name].parameters = {"mean": shared, "cov": d.covs[name]}
        d.tag("shared-parameter")
    slots = [(n, k) for n in names for k, v in variables[n].parameters.items() if type(v) is float]
    for name, key in d.shuffled(slots):
        if d.has_room(quantities=1):
            parameters = variables[name].parameters
            share = d.covs[name] * d.between(0.2, 0.8) if key == "mean" else d.between(0.06, 0.2)
            parameters[key] = d.around(f"{name}.{key}", parameters[key], share)


def _mode(d: Draft, parts: _Parts, constant: str) -> Mode:
    """Write a margin, capacity against demand, and solve it for the pivot."""
    unit = 10.0 ** d.pick([-3, 0, 0, 2, 6])

    def weight(name: str, share: float, power: int = 1) -> float:
        return rounded(unit * share / d.means[name] ** power)

    (f, *other_strengths), (q, *other_loads) = parts.strengths, parts.loads
    power = d.pick([1, 1, 2]) if d.is_positive(q) and d.covs[q] < 0.25 else 1  # a wind speed
    section = "*".join([constant, *parts.on_strength])
    per_strength, per_load = weight(f, 1), "*".join([str(weight(q, 1, power)), *parts.on_load])
    spare = " + ".join(f"{weight(n, d.between(0.3, 1))}*{n}" for n in other_strengths)
    rest = [f"{weight(n, d.between(0.2, 1))}*{n}" for n in other_loads]
    if parts.rare_load:
        rest.append(f"{weight(parts.rare_load, d.between(0.5, 2))}*present*{parts.rare_load}")
    others, main = " + ".join(rest), f"{per_load}*{q}" + "**2" * (power == 2)
    capacity = f"{section}*({per_strength}*{f}{' + ' * bool(spare)}{spare})"
    if others and d.is_positive(q) and d.chance(0.4):  # von Mises
        demand = f"sqrt(({main})**2 + 3*({others})**2)"
        room = f"sqrt(max(max({capacity}, 0)**2 - 3*({others})**2, 0))"
    else:
        demand, room = " + ".join([main, *rest]), f"({capacity} - ({others or 0}))"
    if d.case.sign == -1:
        root = f"(({demand})/({section}) - ({spare or 0}))/{per_strength}"
    else:
        root = f"{room}/({per_load})" if power == 1 else f"sqrt(max({room}/({per_load}), 0))"
    forms = [f"{capacity} - ({demand})"] * 2
    is_strong, is_loaded = (all(map(d.is_positive, n)) for n in (parts.strengths, parts.loads))
    forms += [f"1 - ({demand})/({capacity})"] * is_strong
    forms += [f"{capacity}/({demand}) - 1"] * is_loaded
    forms += [f"log({capacity}/({demand}))"] * (is_strong and is_loaded)
    return Mode(d.pick(forms), root)


def _join(d: Draft) -> None:
    first, *others = names = list(d.case.modes)
    systems = {
        "series": [[n] for n in names],
        "parallel": [names],
        "mixed-system": [[first], others],
    }
    kind = d.pick(["series", "series", "parallel"] + ["mixed-system"] * (len(others) > 1))
    d.case.cut_sets = systems[kind]
    if others:
        d.tag(kind, "several-modes", *["named-modes"] * d.chance(0.45))


def _indices(case: Case, thetas: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Hasofer and Lind's index, or 0 if negative, by factor on the capacities and by θ."""
    constants = {n: np.repeat(c * factors, len(thetas)) for n, c in case.constants.items()}
    f = Integrand(case, np.tile(thetas, (len(factors), 1)), constants)
    return np.sqrt(design_points(f, iterations=6)[1].min(axis=1)).reshape(len(factors), -1)


def _calibrate(d: Draft, safety: str) -> np.ndarray | None:
    """Size each mode so that all of them matter, and then the whole for its class of safety.

    Gives the indices at some θ, or None if no size keeps them all between 0 and the greatest.
    """
    case, (low, high) = d.case, d.case.cut(0)
    goal = d.between(*{"ordinary": (2.5, 5), "very-safe": (6, 8), "wide-range": (2, 3.5)}[safety])
    factors = np.geomspace(0.3, 3000, 30)
    for name, mode in case.modes.items():
        alone = replace(case, modes={name: mode}, cut_sets=[[name]])
        indices = _indices(alone, (low + high)[None] / 2, factors)[:, 0]
        # Modes that must fail together are each less safe than the whole.
        is_redundant = [name] not in case.cut_sets
        wanted = goal * (0.85 if is_redundant else 1) + d.between(-0.4, 0.4)
        case.constants[f"c_{name}"] = float(np.exp(np.interp(wanted, indices, np.log(factors))))
    thetas = low + screening_points(len(low), 8) * (high - low)
    factors = np.geomspace(0.45, 2.2, 9)
    indices = _indices(case, thetas, factors)
    least, greatest, logs = indices.min(axis=1), indices.max(axis=1), np.log(factors)
    if not least.any():
        return None
    lowest = np.interp(d.between(0.1, 0.8), least[least > 0], logs[least > 0])
    highest = np.interp(GREATEST_INDEX - d.between(0, 2) * (safety == "very-safe"), greatest, logs)
    wanted = {"ordinary": 0, "very-safe": highest, "wide-range": lowest}[safety]
    factor = np.exp(np.clip(wanted, lowest, highest))
    case.constants = {name: rounded(c * factor) for name, c in case.constants.items()}
    d.tag(safety)
    if lowest > highest or greatest[0] > GREATEST_INDEX:
        return None
    return indices[np.argmin(np.abs(logs - np.log(factor)))]
