"""The grammar of a formula, by recursive descent.

sum        = product {("+" | "-") product}
product    = factor {("*" | "/") factor}
factor     = {"+" | "-"} ("√" factor | atom {superscript} ["**" factor])
atom       = number | name | "(" sum ")" | name "(" sum {"," sum} ")"
             | "where(" condition "," sum "," sum ")"
condition  = comparison {("and" | "or") comparison}
comparison = sum relation sum {relation sum} | "(" condition ")"
"""

import math
import re
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NoReturn, TypeAlias

from optrel import limits, spelling
from optrel.algebra.graph import Node, apply, node, total, where
from optrel.errors import suggest
from optrel.limit_states.formula.operations import OPERATIONS
from optrel.limit_states.formula.tokens import BRACKETS, DOUBTFUL_COMMA, Source, Token

# A condition is what it does: it picks between two values.
Condition: TypeAlias = Callable[[Node, Node], Node]
# From a name, and whether it is raised to a power, to its graph or the reason why it has none.
Lookup: TypeAlias = Callable[[str, bool], Node | str]

# `log` is among them so that log(2,10) is refused, not read as log(2.10).
LISTING = {"where", "log", *(name for name, op in OPERATIONS.items() if op.arguments != 1)}
_RELATIONS = ("<", "<=", ">", ">=", "==", "!=")
_AND, _OR = ("and", "&"), ("or", "|")


class Parser:
    """Reads one formula."""

    def __init__(self, source: Source, tokens: Sequence[Token], lookup: Lookup) -> None:
        self._source, self._tokens, self._lookup = source, tokens, lookup
        self._index = 0
        self._depth = 0

    def formula(self) -> Node:
        graph = self._sum()
        if self._next.kind != "end":
            self._unexpected("an operator")
        return graph

    @property
    def _next(self) -> Token:
        return self._tokens[self._index]

    def _take(self, *signs: str) -> Token | None:
        token = self._next
        if token.text not in signs:
            return None
        self._index += 1
        return token

    def _expect(self, sign: str) -> Token:
        return self._take(sign) or self._unexpected(f"'{sign}'")

    def _unexpected(self, wanted: str) -> NoReturn:
        token = self._next
        if token.kind == "stray":
            self._source.refuse_stray(token)
        found = "the end of the formula" if token.kind == "end" else f"'{token.text[:40]}'"
        advice = ""
        if token.text in _RELATIONS:
            advice = " A comparison belongs in where(...). Write g as a margin, which fails at ≤ 0."
        elif token.kind in ("name", "number") or token.text in (*BRACKETS, "√"):
            advice = " A product needs its *."
        self._source.refuse(token.start, f"expected {wanted}, but found {found}.{advice}")

    def _finite(self, graph: Node, token: Token) -> Node:
        for part in (graph, *graph.args):
            if part.op == "const" and not math.isfinite(part.value):
                fault = "undefined" if math.isnan(part.value) else "infinite, or too large a number"
                self._source.refuse(token.start, f"the value here is {fault}")
        return graph

    def _descend(self) -> None:
        self._depth += 1
        if self._depth > limits.FORMULA_DEPTH:
            self._source.refuse(
                self._next.start,
                f"the formula is nested deeper than the limit of {limits.FORMULA_DEPTH} levels; "
                "name some of its steps in definitions",
            )

    def _sum(self) -> Node:
        # Products are read in this loop too, which saves a frame of the stack at each level.
        first = self._next
        terms = [self._factor()]
        while sign := self._take("+", "-", "*", "/"):
            factor = self._factor()
            if sign.text in "+-":
                terms.append(factor if sign.text == "+" else -factor)
            elif sign.text == "/" and factor.equals(0):
                self._source.refuse(sign.start, "this divides by zero")
            else:
                product = terms[-1] * factor if sign.text == "*" else terms[-1] / factor
                terms[-1] = self._finite(product, sign)
        return self._finite(total(terms), first) if len(terms) > 1 else terms[0]

    def _factor(self) -> Node:
        self._descend()
        negative = False
        while sign := self._take("+", "-"):
            negative ^= sign.text == "-"
        if root := self._take("√"):
            graph = self._finite(apply("sqrt", self._factor()), root)
        else:
            graph = self._atom()
            while (raised := self._next).kind == "power":
                self._index += 1
                exponent = float(raised.text.translate(spelling.LOWERED))
                graph = self._finite(graph**exponent, raised)
            if power := self._take("**"):
                graph = self._finite(graph ** self._factor(), power)
        self._depth -= 1
        return -graph if negative else graph

    def _atom(self) -> Node:
        token = self._next
        if token.kind not in ("number", "name") and token.text not in BRACKETS:
            self._unexpected("a number, a name or '('")
        self._index += 1
        if token.kind == "number":
            return self._finite(node(float(token.text)), token)
        if token.kind == "sign":
            graph = self._sum()
            self._expect(BRACKETS[token.text])
            return graph
        function = token.text.casefold()
        if self._next.text in BRACKETS and function == "where":
            return self._where()
        if self._next.text in BRACKETS and function in OPERATIONS:
            return self._call(token)
        return self._named(token)

    def _named(self, token: Token) -> Node:
        found = self._lookup(token.text, self._next.text == "**")
        if isinstance(found, Node):
            return found
        if self._next.text == ".":
            self._source.refuse_stray(self._next)
        if self._next.text == "(":
            near = suggest(token.text, [*OPERATIONS, "where"])
            found = f"unknown function '{token.text[:60]}'.{near}"
        elif token.text in OPERATIONS:
            found = f"'{token.text}' is a function, and needs its argument in brackets"
        self._source.refuse(token.start, found)

    def _call(self, name: Token) -> Node:
        operation = OPERATIONS[name.text.casefold()]
        closing = BRACKETS[self._next.text]
        self._index += 1
        arguments, commas = [self._sum()], []
        while self._take(","):
            if self._next.text != closing:
                commas.append(self._index - 1)
                arguments.append(self._sum())
        self._expect(closing)
        count, wanted = len(arguments), operation.arguments
        if count != wanted and (wanted or count < 2):
            advice = " Write decimals with a point." * any(map(self._joins_digits, commas))
            takes = "one argument" if wanted == 1 else f"{wanted or 'two or more'} arguments"
            self._source.refuse(name.start, f"{name.text} takes {takes}, not {count}.{advice}")
        if wanted is None:
            self._refuse_doubtful(commas)
        return self._finite(operation.build(*arguments), name)

    def _joins_digits(self, comma: int) -> bool:
        before, _, after = self._tokens[comma - 1 : comma + 2]
        touching = after.start == before.start + len(before.text) + 1
        numbers = before.kind == after.kind == "number"
        return touching and numbers and before.text.isdigit() and "." not in after.text

    def _refuse_doubtful(self, commas: list[int]) -> None:
        """Refuse min(a - 2,5, b), whose spacing suggests a decimal comma."""
        text = self._source.text
        tight = [self._tokens[comma] for comma in commas if self._joins_digits(comma)]
        spaced = any(text[self._tokens[comma].start + 1].isspace() for comma in commas)
        if tight and spaced and not re.search(r"[0-9]\.[0-9]", text):
            self._source.refuse(tight[0].start, DOUBTFUL_COMMA)

    def _where(self) -> Node:
        closing = BRACKETS[self._next.text]
        self._index += 1
        self._descend()
        condition = self._condition()
        self._depth -= 1
        self._expect(",")
        then = self._sum()
        self._expect(",")
        otherwise = self._sum()
        self._take(",")
        self._expect(closing)
        return condition(then, otherwise)

    def _condition(self) -> Condition:
        alternatives = [self._comparison()]
        while word := self._take(*_AND, *_OR):
            if word.text in _OR:
                alternatives.append([])
            alternatives[-1] += self._comparison()

        def pick(then: Node, otherwise: Node) -> Node:
            for demands in reversed(alternatives):
                rest = otherwise
                otherwise = reduce(lambda met, test: test(met, rest), reversed(demands), then)
            return otherwise

        return pick

    def _comparison(self) -> list[Condition]:
        """The conditions of a chain such as a < x < b, all of which must hold."""
        if self._opens_condition():
            self._index += 1
            self._descend()
            inner = self._condition()
            self._depth -= 1
            self._expect(")")
            return [inner]
        left, demands = self._sum(), []
        while relation := self._take(*_RELATIONS):
            right = self._sum()
            demands.append(_related(relation.text, self._finite(left - right, relation)))
            left = right
        return demands or self._unexpected("a comparison such as <=")

    def _opens_condition(self) -> bool:
        """Whether the next bracket holds a comparison, outside of any function's brackets."""
        if self._next.text != "(":
            return False
        in_call: list[bool] = []
        for index in range(self._index, len(self._tokens)):
            text = self._tokens[index].text
            if text in BRACKETS:
                named = self._tokens[index - 1].text.casefold() == "where"
                in_call.append(bool(in_call) and (in_call[-1] or named))
            elif text in BRACKETS.values():
                in_call.pop()
                if not in_call:
                    break
            elif text in _RELATIONS and not in_call[-1]:
                return True
        return False


def _related(relation: str, excess: Node) -> Condition:
    """The condition `left relation right`, from left − right."""
    if relation in ("==", "!="):
        gap = apply("abs", excess)
        test = gap if relation == "==" else -gap
    else:
        test = excess if "<" in relation else -excess
    strict = relation in ("<", ">", "!=")
    return lambda then, otherwise: where(test, then, otherwise, strict=strict)
