"""A problem in the making: random draws of variables and of imprecise quantities."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from unseen.case import Case, Variable

T = TypeVar("T")
POSITIVE = ("lognormal", "weibull", "gamma", "uniform")
SMALL_COV = 0.03  # a normal variable is then negative only beyond 33 deviations


def rounded(number: float, digits: int = 3) -> float:
    """Few digits, as an engineer writes them, and the same on every platform."""
    return float(f"{number:.{digits}g}")


class Draft:
    """A `Case` with room for some more variables and quantities. `width` scales the imprecision."""

    def __init__(self, case: Case, rng: np.random.Generator, sizes: Sequence[int], width: float):
        self.case, self.rng, self.sizes, self.width = case, rng, sizes, width
        self.means: dict[str, float] = {}
        self.covs: dict[str, float] = {}

    def between(self, low: float, high: float) -> float:
        return rounded(self.rng.uniform(low, high))

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def pick(self, options: Sequence[T]) -> T:
        return options[self.rng.integers(len(options))]

    def shuffled(self, options: Sequence[T]) -> list[T]:
        return [options[i] for i in self.rng.permutation(len(options))]

    def has_room(self, variables: int = 0, quantities: int = 0) -> bool:
        case = self.case
        wanted = len(case.variables) + variables, len(case.quantities) + quantities
        return all(count <= size for count, size in zip(wanted, self.sizes, strict=True))

    def tag(self, *features: str) -> None:
        self.case.features.update(features)

    def random(self, stem: str, families: Sequence[str], mean: float, cov: float) -> str:
        """Add a random variable, and give its name."""
        name, family, mean = self._unused(stem), self.pick(families), rounded(mean)
        if family == "uniform":
            half = min(3**0.5 * cov, 0.6) * mean
            parameters = {"low": rounded(mean - half, 4), "high": rounded(mean + half, 4)}
        elif self.chance(0.8 if family == "gamma" else 0.5):
            parameters = {"mean": mean, "cov": cov}
        else:
            parameters = {"mean": mean, "std": rounded(cov * mean)}
        self.case.variables[name] = Variable(family, parameters)
        self.means[name], self.covs[name] = mean, cov
        return name

    def is_positive(self, name: str) -> bool:
        return self.case.variables[name].family in POSITIVE or self.covs[name] <= SMALL_COV

    def imprecise(self, name: str, low: float, high: float, fuzzy: float = 0.55) -> str:
        """Add an interval or, with the probability `fuzzy`, a triangle or a trapezium."""
        inner = self.pick([1, 1, 2]) if self.chance(fuzzy) else 0
        shares = [0, *np.sort(self.rng.uniform(0.2, 0.8, inner)), 1]
        self.case.quantities[name] = tuple(rounded(low + s * (high - low), 4) for s in shares)
        return name

    def around(self, name: str, value: float, share: float) -> str:
        """Add a quantity that reaches to either side of `value`, by `share` times the width."""
        share = min(share * self.width, 0.35)
        return self.imprecise(name, value * (1 - share), value * (1 + share))

    def input(self, stem: str, low: float, high: float) -> str:
        """Add an imprecise input of g."""
        self.case.inputs.append(self.imprecise(self._unused(stem), low, high, fuzzy=0.35))
        self.tag("imprecise-input")
        return self.case.inputs[-1]

    def _unused(self, stem: str) -> str:
        taken = {*self.case.variables, *self.case.quantities}
        return next(n for n in (stem, *(f"{stem}{i}" for i in range(2, 10))) if n not in taken)
