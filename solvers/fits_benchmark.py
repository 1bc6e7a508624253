"""Bounds from generated field data, against an independent walk along the likelihood region's rim.

Run it as `python solvers/fits_benchmark.py [COUNT [FIRST_SEED]]`. Each data set has from 5 to 5,000
values, of which up to 99.9% are run-outs, lie below a limit, or lie between two. The limit state is
a threshold. The walk uses SciPy alone: for each of many shapes or scales, it finds the two roots of
the deviance in the remaining parameter.
"""

import sys
import time

import numpy as np
from scipy import optimize, stats

import optrel
from optrel import FailureProbability, InputError, Problem, SciPyDistribution


def scipy_family(name, **held):
    return lambda *data, **keys: SciPyDistribution.from_data(name, *data, **held, **keys)


def located(law):
    return lambda a, b: (law, (a, np.exp(b)))


def scaled(law, power):
    return lambda a, b: (law, (np.exp(power * b), 0, np.exp(a)))


# Our fit, and SciPy's law from a parameter a that moves it and a parameter b that spreads it.
FAMILIES = {
    "normal": (optrel.Normal.from_data, located(stats.norm)),
    "lognormal": (optrel.Lognormal.from_data, scaled(stats.lognorm, 1)),
    "gumbel": (optrel.Gumbel.from_data, located(stats.gumbel_r)),
    "weibull": (optrel.Weibull.from_data, scaled(stats.weibull_min, -1)),
    "gamma": (optrel.Gamma.from_data, scaled(stats.gamma, -2)),
    "exponential": (optrel.Exponential.from_data, lambda a, b: (stats.expon, (0, np.exp(a)))),
    "logistic": (scipy_family("logistic"), located(stats.logistic)),
    "fisk": (scipy_family("fisk", loc=0), scaled(stats.fisk, -1)),
    "weibull_min": (scipy_family("weibull_min", loc=0), scaled(stats.weibull_min, -1)),
}
WAYS = ("complete", "run-outs", "run-outs", "below a limit", "between limits")


def generated(seed):
    """The family's name, its true (a, b), the limits of the values with their counts, and g."""
    rng = np.random.default_rng(seed)
    name, way = list(FAMILIES)[seed % len(FAMILIES)], rng.choice(WAYS)
    truth = rng.uniform(-3, 10), rng.uniform(-2, 0.5)
    law, p = FAMILIES[name][1](*truth)
    size = int(np.exp(rng.uniform(np.log(5), np.log(5000))))
    x = np.sort(law.rvs(*p, size=size, random_state=rng))
    kept = int(np.exp(rng.uniform(np.log(3), np.log(size - 1))))
    low, high = x.copy(), x.copy()
    if way == "run-outs":
        low[kept:], high[kept:] = x[kept - 1 : kept + 1].mean(), np.inf
    elif way == "below a limit":
        low[:-kept], high[:-kept] = -np.inf, x[-kept - 1 :][:2].mean()
    elif way == "between limits":
        edges = np.r_[-np.inf, np.quantile(x, [0.15, 0.4, 0.6, 0.85]), np.inf]
        places = np.searchsorted(edges, x)
        low, high = edges[places - 1], edges[places]
    (low, high), counts = np.unique([low, high], axis=1, return_counts=True)
    is_load = way == "below a limit" or (way != "run-outs" and rng.random() < 0.5)
    threshold = (law.isf if is_load else law.ppf)(10 ** rng.uniform(-4, -1), *p)
    return name, truth, (low, high, counts), float(threshold), is_load


def walked(name, truth, data, threshold, is_load):
    """The least and the greatest p_F on the rim."""
    (low, high, counts), laws = data, FAMILIES[name][1]
    exact, size = low == high, 1 if name == "exponential" else 2

    def deviance(a, b):
        law, p = laws(np.asarray(a)[..., None], np.asarray(b)[..., None])
        lo, hi = low[~exact], high[~exact]
        masses = np.where(
            law.cdf(lo, *p) < 0.5,
            law.cdf(hi, *p) - law.cdf(lo, *p),
            law.sf(lo, *p) - law.sf(hi, *p),
        )
        total = law.logpdf(low[exact], *p) @ counts[exact] + np.log(masses) @ counts[~exact]
        return np.nan_to_num(-2 * total, nan=1e300, posinf=1e300, neginf=1e300)

    options = {"xatol": 1e-7, "fatol": 1e-9}
    best = optimize.minimize(lambda t: deviance(*t), truth, method="Nelder-Mead", options=options)
    limit = best.fun + stats.chi2(size).ppf(0.95)
    # Each b has its likeliest a where the law has one of these probabilities at the middle value.
    middle = np.median(np.where(np.isfinite(high), high, low)[np.isfinite(high)])
    ends = best.x[1] + np.array([-4.0, 4.0]) * (size - 1)
    for _ in range(4):
        b = np.mean(ends) - np.ptp(ends) / 2 * np.cos(np.linspace(0, np.pi, 41))
        law, p = laws(0.0, b[:, None])
        q = law.ppf(stats.norm.cdf([-7.5, 7.5]), *p)
        bracket = (
            np.log(middle) - np.log(np.maximum(q, 1e-290))
            if len(p) > 2 or size == 1
            else middle - q
        ) + 0 * b[:, None]
        left, right = bracket[:, 1].copy(), bracket[:, 0].copy()
        for _ in range(45):
            first, second = left + 0.382 * (right - left), left + 0.618 * (right - left)
            is_left = deviance(first, b) < deviance(second, b)
            left, right = np.where(is_left, left, first), np.where(is_left, second, right)
        inside = np.flatnonzero((least := deviance(left, b)) <= limit)
        inside = inside if len(inside) else [least.argmin()]
        ends = b[max(inside[0] - 1, 0)], b[min(inside[-1] + 1, 40)]
    found = []
    for far in bracket.T:
        near, far, own = left[inside], far[inside], b[inside]
        for _ in range(32):
            is_in = deviance(half := (near + far) / 2, own) <= limit
            near, far = np.where(is_in, half, near), np.where(is_in, far, half)
        law, p = laws(near, own)
        if is_load and law is stats.fisk:  # whose sf in SciPy is 0 below 1e-16
            found += [*1 / (1 + (threshold / p[2]) ** p[0])]
        else:
            found += [*(law.sf if is_load else law.cdf)(threshold, *p)]
    return min(found), max(found)


def solved(name, data, threshold, is_load, seed):
    """Our cut at α = 0, and the processor time of the fit and of levels 0 and 1."""
    start, (low, high, counts) = time.process_time(), data
    x = FAMILIES[name][0](list(zip(low, high, strict=True)), counts=counts)
    problem = Problem(f"({threshold!r} - x)*{1 if is_load else -1}", {"x": x})
    cut = FailureProbability(problem).solve(alpha=[0, 1], rng=seed).cut(0)
    return cut, time.process_time() - start


def main():
    count, first = ([int(word) for word in sys.argv[1:]] + [200, 1000][len(sys.argv) - 1 :])[:2]
    solved("normal", (np.arange(5.0), np.arange(5.0), [1] * 5), -9.0, False, 0)  # for the imports
    narrow, stopped, refused, times = 0, 0, 0, []
    for seed in range(first, first + count):
        name, truth, data, threshold, is_load = generated(seed)
        label = f"{seed} {name}, {data[2].sum()} values in {len(data[2])} rows:"
        try:
            cut, seconds = solved(name, data, threshold, is_load, seed)
        except InputError as error:
            refused += 1
            print(label, error, flush=True)
            continue
        with np.errstate(all="ignore"):
            least, greatest = walked(name, truth, data, threshold, is_load)
        is_complete = cut.lower.is_complete and cut.upper.is_complete
        is_narrow = is_complete and (
            cut.upper.value < 0.95 * greatest or cut.lower.value > 1.05 * least + 1e-290
        )
        narrow, stopped = narrow + is_narrow, stopped + (not is_complete)
        times.append(seconds)
        if is_narrow or not is_complete or seconds > 5:
            ours = ", ".join(f"{b.value} ({b.status})" for b in cut.bounds.values())
            print(label, f"{ours} for {least:.4g}, {greatest:.4g} in {seconds:.1f} s", flush=True)
    print(
        f"{count} data sets: {narrow} over 5% too narrow, {stopped} stopped, {refused} refused. "
        f"Median {np.median(times):.1f} s, longest {max(times):.1f} s."
    )


if __name__ == "__main__":
    main()
