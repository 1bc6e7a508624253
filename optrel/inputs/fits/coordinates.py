"""The coordinates in which a likelihood region is searched, since it is nearly convex in them.

In a mean and a CoV, the region of a few failures among many run-outs spans decades and is bent.
What such data do fix is the probability near their own values. So the coordinates are the normal
score at a pivot amid the data, and the logarithm of the scale: of log x, for a lognormal or Weibull
variable (Meeker and Escobar, 1998, chapter 8). The user's parameters are functions of these.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from optrel.algebra.graph import Node, apply, node, symbol
from optrel.algebra.kernel import Kernel
from optrel.arrays import Array
from optrel.inputs.marginal import Marginal, Values
from optrel.inputs.measurements import Measurements

_REACH = 5.0  # of a coordinate from its start, within which a region is looked for at first


@dataclass(frozen=True)
class StandardForm:
    """A family written as location + scale · Q(z, shapes), which is x or, if `is_log`, log x.

    `location` and `scale` name parameters of `family`. Where that is not the family which the
    user stated, `stated` gives the user's parameters from its own, and `own` is the inverse.
    """

    family: Marginal
    location: str | None
    scale: str
    is_log: bool = False
    stated: Callable[[Mapping[str, Node]], dict[str, Node]] = dict
    own: Callable[[Values], dict[str, Any]] = dict


class Coordinates:
    """The coordinates w of the parameters `keys`, with the others held as in `guess`.

    `family` does the numerics. `graphs` are its parameters in the symbols 0, 1, ... of w, and
    `stated_graphs` are the user's. This base class moves each parameter alone, or its logarithm.
    """

    def __init__(self, family: Marginal, guess: Mapping[str, float], keys: Sequence[str]) -> None:
        self.family, self.guess, self.keys = family, dict(guess), tuple(keys)
        self.size = len(keys)
        self.is_positive = np.array([family.stays_positive(key) for key in keys])

    def __getstate__(self) -> dict[str, Any]:
        lazy = ("graphs", "stated_graphs", "_kernel", "_stated_kernel")
        return {key: value for key, value in vars(self).items() if key not in lazy}

    @cached_property
    def graphs(self) -> dict[str, Node]:
        graphs = {key: node(value) for key, value in self.guess.items()}
        for i, key in enumerate(self.keys):
            move, start = self._unit(key) * symbol(i), self.guess[key]
            graphs[key] = start * apply("exp", move) if self.is_positive[i] else start + move
        return graphs

    @cached_property
    def stated_graphs(self) -> dict[str, Node]:
        return {key: self.graphs[key] for key in self.keys}

    def of(self, stated: Values) -> Array:
        """w, along the last axis, from the user's parameters."""
        moves = (
            np.log(stated[key] / self.guess[key]) if is_positive else stated[key] - self.guess[key]
            for key, is_positive in zip(self.keys, self.is_positive, strict=True)
        )
        return np.stack(np.broadcast_arrays(*moves), -1) / [self._unit(key) for key in self.keys]

    def located(self, standard: Array, spread: Array) -> dict[str, Array]:
        """The location and the scale, from the standardised pivot and the second coordinate."""
        raise NotImplementedError

    def starts(self) -> Array:
        """Rows of w, from the likeliest of which the maximum is sought."""
        return np.zeros((1, self.size))

    def reach(self, start: Array) -> Array:
        """A box around the start, as two rows, which holds most regions."""
        return start + _REACH * np.array([[-1.0], [1.0]])

    def parameters(self, w: Array) -> dict[str, Any]:
        """Those of `family`, at each w along the last axis."""
        moving = [key for key, graph in self.graphs.items() if graph.op != "const"]
        held = {key: graph.value for key, graph in self.graphs.items()}
        return held | dict(zip(moving, self._at(self._kernel, w), strict=True))

    def stated(self, w: Array) -> Array:
        """The user's parameters `keys`, along the last axis. They may overflow to infinity."""
        return np.moveaxis(self._at(self._stated_kernel, w), 0, -1)

    def _unit(self, key: str) -> float:
        size = float(self.family.scale_of(key, self.guess))
        return size / self.guess[key] if self.family.stays_positive(key) else size

    def _at(self, kernel: Kernel, w: Array) -> Array:
        if w.ndim == 1:
            return np.array(kernel.point(w.tolist()))
        return kernel.batch(w.reshape(-1, self.size).T).reshape(-1, *w.shape[:-1])

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel([graph for graph in self.graphs.values() if graph.op != "const"])

    @cached_property
    def _stated_kernel(self) -> Kernel:
        return Kernel(list(self.stated_graphs.values()))


class Pivoted(Coordinates):
    """The score at the pivot; then the spread, if location and scale are both free; then shapes.

    With free shapes, the spread is the difference of the scores at two pivots. A truncated family
    tends to a limit law as its score runs off, and the score's asinh makes that way straight.
    """

    def __init__(
        self, stated: Marginal, form: StandardForm, guess: Values, keys: Sequence[str], data: Any
    ) -> None:
        super().__init__(stated, guess, keys)
        self.family, self._form, self._stated_guess = form.family, form, dict(guess)
        self.guess = form.own(guess)
        free = list(self.guess) if form.is_log else keys
        self._shapes = [key for key in free if key not in (form.location, form.scale)]
        self._moves_both = self.size - len(self._shapes) == 2
        self._moves_scale = form.scale in free
        self._pivots, self._score = _pivots(data, form.is_log)

    @staticmethod
    def serves(form: StandardForm, guess: Values, keys: Sequence[str]) -> bool:
        """Whether a score at a pivot determines the location, or else the scale."""
        if len(keys) < 2:
            return False
        if form.is_log or form.location in keys:
            return True
        origin = guess[form.location] if form.location else 0.0
        low, high = form.family.parent_support(guess)
        return form.scale in keys and not low < origin < high

    @cached_property
    def graphs(self) -> dict[str, Node]:
        form, (pivot, other) = self._form, self._pivots
        p = {key: node(value) for key, value in self.guess.items()}
        for i, key in enumerate(self._shapes, self.size - len(self._shapes)):
            p[key] = apply("exp" if self.family.stays_positive(key) else "sinh", symbol(i))
        score = apply("sinh", symbol(0)) if self.family.is_truncated else symbol(0)
        standard = self.family.standard_graph(score, p)
        if self._moves_both and self._shapes:
            further = self.family.standard_graph(score + apply("exp", -symbol(1)), p)
            p[form.scale] = (other - pivot) / (further - standard)
        elif self._moves_both:
            p[form.scale] = (other - pivot) * apply("exp", symbol(1))
        elif self._moves_scale:
            return p | {form.scale: (pivot - p.get(form.location or "", 0.0)) / standard}
        return p | {str(form.location): pivot - p[form.scale] * standard}

    @cached_property
    def stated_graphs(self) -> dict[str, Node]:
        graphs = self._form.stated(self.graphs)
        return {key: graphs[key] for key in self.keys}

    def of(self, stated: Values) -> Array:
        form, p = self._form, self._form.own(self._stated_guess | dict(stated))
        with np.errstate(all="ignore"):
            score, further = (
                self.family.parent_score(np.exp(y) if form.is_log else np.asarray(y), p)
                for y in self._pivots
            )
            w = [self._from_score(score)]
            if self._moves_both:
                width = self._pivots[1] - self._pivots[0]
                w.append(np.log(1 / (further - score) if self._shapes else p[form.scale] / width))
            w += [
                np.log(p[key]) if self.family.stays_positive(key) else np.arcsinh(p[key])
                for key in self._shapes
            ]
        return np.stack(np.broadcast_arrays(*w), -1)

    def located(self, standard: Array, spread: Array) -> dict[str, Array]:
        scale = (self._pivots[1] - self._pivots[0]) * np.exp(spread)
        return {
            str(self._form.location): self._pivots[0] - scale * standard,
            self._form.scale: scale,
        }

    def starts(self) -> Array:
        """The guess, which takes each limit for a value, and the same at the data's own score."""
        starts = np.tile(np.nan_to_num(self.of({}), posinf=0, neginf=0), (2, 1))
        starts[1, 0] = self._from_score(self._score)
        return starts

    def reach(self, start: Array) -> Array:
        box = super().reach(start)
        if self.family.is_truncated:
            box[:, 0] = np.arcsinh(np.sinh(start[0]) + _REACH * np.array([-1.0, 1.0]))
        return box

    def _from_score(self, score: Any) -> Any:
        return np.arcsinh(score) if self.family.is_truncated else score


def coordinates_of(
    family: Marginal,
    form: StandardForm | None,
    guess: Mapping[str, float],
    keys: Sequence[str],
    data: Measurements,
) -> Coordinates:
    if form is not None and Pivoted.serves(form, guess, keys):
        return Pivoted(family, form, guess, keys, data)
    return Coordinates(family, guess, keys)


def _pivots(data: Measurements, is_log: bool) -> tuple[tuple[float, float], float]:
    """The mean of the failures and a point above it amid the data, and the score of that mean."""
    y = np.log(np.maximum(data.values, 1e-300)) if is_log else data.values
    weights = data.counts * ~data.is_run_out
    pivot = float(np.average(y, weights=weights))
    above = y[(y > pivot + 1e-9 * np.ptp(y)) & (data.counts > 0)]
    other = float(above.mean()) if len(above) else pivot + (np.ptp(y) or 1.0) / 2
    below = weights[y <= pivot].sum()
    at_risk = data.counts[(y > pivot) | ~data.is_run_out].sum()
    return (pivot, other), float(special.ndtri((below + 0.5) / (at_risk + 1)))
