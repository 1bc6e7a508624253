"""Formulas and their definitions, parsed into a graph and never executed."""

import math
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

from optrel.algebra.graph import Node, node, symbol
from optrel.errors import InputError, suggest
from optrel.inputs.numbers import finite, is_number, names_of
from optrel.limit_states.formula.grammar import LISTING, Parser
from optrel.limit_states.formula.operations import OPERATIONS
from optrel.limit_states.formula.tokens import BRACKETS, Source, Token, tokenize


def parse_formula(
    text: str, names: Iterable[str], definitions: Mapping[str, Any] | None = None
) -> Node:
    """The graph of a formula in the symbols `names`. Definitions may come in any order."""
    return parse_formulas({"limit_state": text}, names, definitions)[0]


def parse_formulas(
    texts: Mapping[str, str], names: Iterable[str], definitions: Mapping[str, Any] | None = None
) -> tuple[Node, ...]:
    """The graphs of formulas that share their definitions. A message calls each by its key."""
    steps = tuple((name, _definition(name, step)) for name, step in (definitions or {}).items())
    return _parsed(tuple(Source(*entry) for entry in texts.items()), tuple(names), steps)


def mode_formulas(modes: Mapping[Any, Any]) -> dict[str, str]:
    """The checked formulas of failure modes, under what a message calls them."""
    if not modes:
        raise InputError("the modes are empty: give a name and a formula for each")
    for name in names_of("the modes", list(modes)):
        if not isinstance(modes[name], str):
            raise InputError(
                f"mode '{name}' must be a formula in quotes, not {modes[name]!r:.60}. "
                "A function gives its modes by returning a dictionary."
            )
    return {f"mode '{name}'": text for name, text in modes.items()}


@lru_cache(maxsize=16)  # the copies of a problem with other values share their graphs
def _parsed(
    formulas: tuple[Source, ...], names: tuple[str, ...], steps: tuple[tuple[str, Source], ...]
) -> tuple[Node, ...]:
    sources = dict(steps)
    tokens = {name: tokenize(source, LISTING) for name, source in sources.items()}
    scope = _Scope(names, sources)
    uses = {name: scope.mentioned(own) & sources.keys() for name, own in tokens.items()}
    try:
        order = list(TopologicalSorter({n: sorted(u) for n, u in uses.items()}).static_order())
    except CycleError as error:
        circle = " -> ".join(reversed(error.args[1][-20:]))
        raise InputError(f"the definitions go round in a circle: {circle}") from None
    for name in order:
        scope.graphs[name] = Parser(sources[name], tokens[name], scope.lookup).formula()
    return tuple(Parser(each, tokenize(each, LISTING), scope.lookup).formula() for each in formulas)


def _definition(name: str, step: Any) -> Source:
    label = f"definition '{name}'"
    if is_number(step):
        return Source(label, repr(finite(label, step)))
    if not isinstance(step, str):
        raise InputError(f"{label} must be a formula or a number, not {step!r:.60}")
    return Source(label, step)


def _folded(name: str) -> str:
    """One spelling for letters that look alike, such as the micro sign and mu, or x₁ and x1."""
    return unicodedata.normalize("NFKC", name).replace("′", "'").replace("’", "'")


class _Scope:
    """What each name stands for. A declared name wins over a constant."""

    def __init__(self, variables: Iterable[str], definitions: Iterable[str]) -> None:
        self.graphs = {name: symbol(name) for name in variables}
        self._declared = dict.fromkeys([*self.graphs, *definitions])
        self._alike: dict[str, list[str]] = defaultdict(list)
        for name in self._declared:
            self._alike[_folded(name)].append(name)

    def _meant(self, word: str) -> str:
        alike = [] if word in self._declared else self._alike.get(_folded(word), [])
        return alike[0] if len(alike) == 1 else word

    def mentioned(self, tokens: list[Token]) -> set[str]:
        return {
            self._meant(token.text)
            for token, following in pairwise(tokens)
            if token.kind == "name"
            and not (following.text in BRACKETS and token.text.casefold() in OPERATIONS)
        }

    def lookup(self, word: str, is_base: bool) -> Node | str:
        name = self._meant(word)
        if name in self.graphs:
            return self.graphs[name]
        if name == "e" and "E" in self._declared:
            return "'e' may be a slip for the variable 'E'. For Euler's number write exp(1)."
        if name == "e":
            # Anywhere but in e^x, it is more likely an eccentricity that was never declared.
            return node(math.e) if is_base else "unknown name 'e'. For Euler's number write exp(1)."
        if name in ("pi", "π"):
            return node(math.pi)
        return f"unknown name '{word[:60]}'.{suggest(word, ['pi', *self._declared])}"
