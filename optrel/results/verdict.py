"""Whether the target is shown to be met. `verdict_of` decides that for every kind of answer."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from optrel.results.bound import Bound
from optrel.results.cuts import Cuts, cautious_bound, cautious_side
from optrel.results.digits import Notation, beta_of, error_of, probability_of

Word = Literal["met", "not met", "not shown"]
PROOF = "proof"  # the key in the details of a bound whose limit is on the true p_F
_SURROGATES = ("adaptive", "hdmr", "intervening", "linear")
_ROUNDING = 1e-9  # relative; what β loses on its way to p_F and back


@dataclass(frozen=True)
class Verdict:
    """`reason` says why the verdict is not plain from the numbers, and what to do.

    It `is_proved` where it is "met", and a proved limit on the true p_F meets the target too.
    `surrogate` is a sentence for a verdict that rests on one.
    """

    word: Word
    reason: str = ""
    is_proved: bool = False
    surrogate: str = ""

    def __str__(self) -> str:
        return self.word + f" ({self.reason})" * bool(self.reason)


def target_text(result: Cuts) -> str:
    """The target as an inequality, such as "beta >= 3.8", or nothing where there is none."""
    if not (target := result.problem.get("target")):
        return ""
    sign = "<=" if target["quantity"] == "pf" else ">="
    return (
        f"{target['quantity']} {sign} {target['value']:g}" + " for each mode" * target["each_mode"]
    )


def is_for_each_mode(result: Cuts) -> bool:
    """Whether the target is for each mode of a system, while the result bounds the whole."""
    target = result.problem.get("target")
    is_system = result.problem.get("system") and not only_mode(result.problem)
    return bool(target and target["each_mode"] and is_system)


def only_mode(statement: Mapping[str, Any]) -> str:
    """The name of the mode, where the problem is that of one mode out of several."""
    system = statement.get("system") or ""
    is_name = system in (statement.get("modes") or ()) or re.fullmatch(r"\w+", system)
    return system if is_name and system not in ("series", "parallel") else ""


def threshold(result: Cuts) -> float | None:
    """The target as a value of the result's quantity, where it can be one."""
    if not (target := result.problem.get("target")):
        return None
    if target["quantity"] == result.quantity:
        return target["value"]
    convert = {("beta", "pf"): probability_of, ("pf", "beta"): beta_of}.get(
        (target["quantity"], result.quantity)
    )
    return convert(target["value"]) if convert else None


def verdict_of(*results: Cuts) -> Verdict | None:
    """On a target that all these results have to meet, such as the checks of a design's modes.

    It is None where the problem has no target, or the quantity has no bearing on safety.
    """
    if not (results[0].problem.get("target") and cautious_side(results[0])):
        return None
    verdicts = [*map(_of_one, results)]
    worst = min(verdicts, key=lambda own: ("not met", "not shown", "met").index(own.word))
    if worst.word == "met" and all(map(_is_limited, results)):
        return replace(worst, is_proved=True)
    return replace(worst, surrogate=_surrogate(results))


def verdict_is_proved(*results: Cuts) -> bool:
    return bool((verdict := verdict_of(*results)) and verdict.is_proved)


def _of_one(result: Cuts) -> Verdict:
    target, side = result.problem["target"], cautious_side(result)
    if (limit := threshold(result)) is None:
        wanted = "eta" if target["quantity"] == "eta" else "pf"
        return Verdict("not shown", f"{result.quantity} does not decide it; solve for {wanted}")
    if (bound := cautious_bound(result)) is None:
        return Verdict("not shown", f"the {side} bound decides it, and was not asked for")
    verdict = judged(bound, limit, is_upper=side == "upper")
    if bound.is_complete and is_for_each_mode(result):
        return _for_each_mode(result, bound, limit, verdict)
    if (mode := only_mode(result.problem)) and verdict.word != "not shown":
        if verdict.word == "met" and not target["each_mode"]:
            return Verdict("not shown", f"the mode {mode} meets it, but it is for the system")
        return Verdict(verdict.word, f"by the mode {mode} alone")
    return verdict


def _is_limited(result: Cuts) -> bool:
    """Whether the true p_F is proved to be within the target."""
    bound, target = cautious_bound(result), threshold(result) or 0.0
    return bool(
        bound and PROOF in bound.details and bound.limit is not None and bound.limit <= target
    )


def _surrogate(results: Iterable[Cuts]) -> str:
    """With the real g, where it was called at the design point of the least safe bound."""
    resting = [
        (beta_of(bound.value) if result.quantity == "pf" else bound.value, method, bound)
        for result in results
        if (bound := cautious_bound(result)) and bound.value is not None
        for method in _SURROGATES
        if method in result.method.split(", ")
    ]
    if not resting:
        return ""
    _, method, bound = min(resting, key=lambda entry: entry[0])
    sentence = f"This verdict rests on a surrogate ({method})."
    if isinstance(real := bound.details.get("real_g"), int | float):
        sentence += f" At the worst design point, the real g is {real:.3g}."
    return sentence


def common_verdict(results: Iterable[Cuts]) -> str:
    """The word on which several results agree, or nothing."""
    words = {verdict.word if verdict else "" for verdict in map(verdict_of, results)}
    return words.pop() if len(words) == 1 else ""


def judged(bound: Bound, limit: float, *, is_upper: bool) -> Verdict:
    """One bound against a `limit`, which an upper bound must not pass and a lower must reach."""

    def meets(value: float) -> bool:
        return (limit - value if is_upper else value - limit) >= -_ROUNDING * abs(limit)

    if bound.value is None:
        return Verdict("not shown", "the bound has no value")
    if not bound.is_complete:
        so_far = "the true one may be worse" if meets(bound.value) else "its value so far misses it"
        return Verdict("not shown", f"the bound stopped early, and {so_far}")
    ends = bound.ci or (bound.value - error_of(bound), bound.value + error_of(bound))
    if len({meets(value) for value in (bound.value, *ends)}) > 1:
        cure = "cov or tolerance" if bound.ci else "tolerance"
        return Verdict("not shown", f"the target lies within the error; ask for a smaller {cure}")
    is_open = bound.limit is not None and PROOF not in bound.details and not meets(bound.limit)
    if meets(bound.value) and is_open:
        return Verdict("not shown", "the solver's limit leaves room for a value that misses it")
    return Verdict("met" if meets(bound.value) else "not met")


def _for_each_mode(result: Cuts, bound: Bound, limit: float, system: Verdict) -> Verdict:
    """The modes' own probabilities hold at one θ, so they can show a miss but never a pass."""
    kind = result.problem["system"]
    # A series system is no safer than any mode, and its first-order index is the least of theirs.
    is_least = result.quantity != "pf" or result.method == "form"
    if kind == "series" and (system.word == "met" or is_least):
        return system
    if kind == "parallel" and system.word == "not met":
        return system
    if result.quantity == "pf" and bound.modes and bound.value:
        name, worst = max(bound.modes.items(), key=lambda mode: mode[1])
        # A mode has no interval of its own. From the same sample, this is no less than its error.
        error = error_of(bound) * max(1.0, worst / bound.value)
        if worst - error > limit:
            return Verdict("not met", f"the mode {name} has pf = {Notation().number(worst, error)}")
    return Verdict("not shown", "these are the system's bounds; solve each mode with --mode NAME")
