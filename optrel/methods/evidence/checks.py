"""The options, and what is refused before any work is done."""

from __future__ import annotations

import math
from dataclasses import dataclass

from optrel.errors import InputError, UnsupportedError
from optrel.inputs.numbers import whole
from optrel.inputs.sets.random_sets import JointRandomSet
from optrel.methods.base import Settings, refuse_discrete
from optrel.methods.evidence.nested.effort import EFFORTS
from optrel.methods.evidence.nested.parts import bodies, model_side
from optrel.problem import Problem, resolved

METHODS = ("auto", "quadrature", "form", "line", "importance", "monte-carlo")
MOST_BY_QUADRATURE = 3
_MOST_CELLS = 2_000_000
_NUMBERS = 20_000_000  # that the boxes of all joint focal sets may hold


@dataclass(frozen=True)
class Options:
    """`effort`, from 1 to 5, fixes how hard the searches work; by default their cost decides.

    Past `max_focal_sets` joint focal sets, these are sampled. The default is 250,000 for a formula
    without random variables, and 10,000 otherwise.
    """

    effort: int | None = None
    max_focal_sets: int | None = None

    def __post_init__(self) -> None:
        for name, most in (("effort", len(EFFORTS)), ("max_focal_sets", _MOST_CELLS)):
            if (given := getattr(self, name)) is not None:
                if whole(name, given) > most:
                    raise InputError(f"{name} can be at most {most:,}, not {given:,}")
                object.__setattr__(self, name, int(given))

    def most_cells(self, problem: Problem) -> int:
        is_cheap = resolved(problem).formula is not None and not resolved(problem).transform.random
        wanted = self.max_focal_sets or (250_000 if is_cheap else 10_000)
        return min(wanted, _NUMBERS // max(1, len(problem.imprecise)))


def check(problem: Problem, settings: Settings) -> None:
    """Refuse a notion or a method that the problem contradicts."""
    notion = settings.independence
    _check_free(problem, notion)
    if "irrelevance" in notion:
        side = model_side(problem, f"independence '{notion}'")
        if notion == "irrelevance":
            _check_size(problem, side, settings.options)
    check_method(problem, settings.method)


def _check_size(problem: Problem, side: set[str], options: Options) -> None:
    """The focal sets of Z lie inside a supremum, where a sample of them would bias it."""
    named = [(b.names[0], b) if isinstance(b, JointRandomSet) else b for b in bodies(problem)]
    count = math.prod(len(body.focal_sets) for name, body in named if name in side)
    if count > (most := options.most_cells(problem)):
        raise UnsupportedError(
            f"the model variables have {count:,} joint focal sets, past max_focal_sets = {most:,}; "
            "raise that option, or bound the probability under random-set-irrelevance, which "
            "samples them"
        )


def _check_free(problem: Problem, notion: str) -> None:
    free = [
        name for name, f in resolved(problem).transform.distributions.items() if f.pbox == "free"
    ]
    if free and not notion.startswith("random-set"):
        raise UnsupportedError(
            f"'{free[0]}' is a free p-box, which is a random set of quantile intervals: only "
            f"random-set and random-set-irrelevance take it, not independence '{notion}'"
        )
    for pair in problem.correlations:
        if name := next((name for name in pair if name in free), None):
            raise InputError(
                f"the correlation between '{pair[0]}' and '{pair[1]}' contradicts independence "
                f"'{notion}': the free p-box '{name}' is a random set, which is independent of the "
                "other inputs. Make it parametric, or drop the correlation"
            )


def check_method(problem: Problem, method: str) -> None:
    """Refuse a method that has no meaning in a nest."""
    random = len(resolved(problem).transform.random)
    if method == "form":
        refuse_discrete(problem, "method form")
    if not random and method not in ("auto", "quadrature"):
        if method == "monte-carlo" and resolved(problem).evidence:
            return
        raise UnsupportedError(
            f"method {method} needs a random variable, and the problem has none; use the method "
            "auto, which takes the extremes of g over the sets"
        )
    if method not in METHODS:
        kinds = "random set, free p-box or irrelevance"
        kinds = "random set or irrelevance" if method == "adaptive" else kinds
        raise UnsupportedError(
            f"method {method} takes no {kinds}: it estimates one "
            "probability at a time, and these nest suprema and integrals. "
            f"Use one of: {', '.join(METHODS)}"
        )
    if method == "quadrature" and random > MOST_BY_QUADRATURE:
        raise UnsupportedError(
            f"quadrature takes at most {MOST_BY_QUADRATURE} random variables here, and the problem "
            f"has {random}; use the method auto, which samples"
        )
