"""What is to be designed: the variables, the cost and the plain constraints, checked."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from optrel.algebra.graph import Node, substitute, symbols
from optrel.errors import InputError, suggest
from optrel.inputs.numbers import listed, vector
from optrel.inputs.sets.fuzzy import Fuzzy, Interval
from optrel.limit_states.formula.parser import parse_formulas
from optrel.problem import Problem, resolved

Sizes = dict[str, float]  # a design: the value of each design variable
_SIGNS = re.compile(r"[(\[{]|[)\]}]|<=|>=|==|[<>=≤≥]")


@dataclass(frozen=True)
class Constraint:
    """`excess` has to be at most zero, or exactly zero."""

    text: str
    excess: Node
    is_equality: bool


class Specification:
    """`ranges` has the ends of every design variable, and `choices` the stock sizes of some.

    `widened` is the problem in which the design variables are part of θ at every level. One
    limit state, one cache and one surrogate then serve every design.
    """

    def __init__(self, problem: Problem, minimize: Any, variables: Any, constraints: Any) -> None:
        if not isinstance(variables, Mapping) or not variables:
            raise InputError(
                'variables must give each design variable its range or its sizes, as in {"b": '
                f'Interval(150, 350), "h": [200, 250, 300]}}, not {variables!r:.60}'
            )
        self.problem, constants = problem, resolved(problem).constants
        self.ranges: dict[str, tuple[float, float]] = {}
        self.choices: dict[str, tuple[float, ...]] = {}
        for name, given in variables.items():
            self._declare(name, given)
        self.present: Sizes = {name: constants[name] for name in self.ranges}
        self._fixed = {name: value for name, value in constants.items() if name not in self.ranges}
        self.cost_text, self.cost = minimize, self._formula("minimize", minimize)
        if not symbols(self.cost):
            raise InputError(f"minimize: '{minimize:.60}' holds none of the design variables")
        texts = listed(
            "constraints", [constraints] if isinstance(constraints, str) else constraints
        )
        self.constraints = [part for text in texts for part in self._constraints(text)]
        rectangles = {name: Fuzzy(a, a, b, b) for name, (a, b) in self.ranges.items()}
        try:
            self.widened = problem.set(**rectangles)
        except InputError as error:
            raise type(error)(f"within the ranges of the design variables, {error}") from None

    def cost_of(self, design: Sizes) -> float:
        return float(substitute(self.cost, design).value)

    def _declare(self, name: Any, given: Any) -> None:
        constants = resolved(self.problem).constants
        if name not in constants:
            raise InputError(
                f"design variable '{name!s:.60}' is no constant of the problem."
                f"{suggest(str(name), constants)} Give it its present value among the variables, "
                "or among the parameters if it is the mean of a distribution."
            )
        if isinstance(given, Interval):
            self.ranges[name] = given.low, given.high
            return
        if isinstance(given, str | tuple) or not isinstance(given, Iterable):
            raise InputError(
                f"design variable '{name}' needs an Interval(low, high) or a list of stock sizes, "
                f"not {given!r:.60}"
            )
        sizes = tuple(sorted(set(vector(f"the stock sizes of '{name}'", given))))
        if not sizes:
            raise InputError(f"design variable '{name}' has an empty list of stock sizes")
        self.ranges[name], self.choices[name] = (sizes[0], sizes[-1]), sizes

    def _formula(self, what: str, text: Any) -> Node:
        if not isinstance(text, str):
            raise InputError(f'{what} must be a formula in quotes, such as "b*h", not {text!r:.60}')
        known, steps = resolved(self.problem), self.problem.definitions
        shared = (name for name in known.transform.space.names if "." not in name)
        names = dict.fromkeys([*known.constants, *known.transform.inputs, *shared])
        graph = substitute(parse_formulas({what: text}, names, steps)[0], self._fixed)
        for name in symbols(graph):
            if name not in self.ranges:
                raise InputError(
                    f"{what}: '{name}' is uncertain, and only design variables and constants may "
                    "stand here. A condition on uncertain quantities is a failure mode."
                )
        return graph

    def _constraints(self, text: Any) -> Iterator[Constraint]:
        """One for each sign of a chain such as "b <= h <= 3*b"."""
        signs = list(_comparisons(text)) if isinstance(text, str) else []
        if not signs:
            raise InputError(f'a constraint is a comparison such as "h <= b", not {text!r:.60}')
        ends = [0, *(end for sign in signs for end in sign.span()), len(text)]
        sides = [text[a:b] for a, b in zip(ends[::2], ends[1::2], strict=True)]
        for sign, pair in zip(signs, pairwise(sides), strict=True):
            left, right = (self._formula(f"constraint '{text:.60}'", side) for side in pair)
            excess = right - left if sign[0][0] in ">≥" else left - right
            if not symbols(excess):
                raise InputError(f"constraint '{text:.60}' holds none of the design variables")
            yield Constraint(sign[0].join(pair).strip(), excess, sign[0][0] == "=")


def _comparisons(text: str) -> Iterator[re.Match[str]]:
    """The signs that stand outside all brackets."""
    depth = 0
    for found in _SIGNS.finditer(text):
        if found[0] in "([{)]}":
            depth += 1 if found[0] in "([{" else -1
        elif not depth:
            yield found
