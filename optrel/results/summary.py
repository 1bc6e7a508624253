"""One result in words and tables: the answer, the warnings, the cuts and the worst case."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from optrel.results.answer import Summary
from optrel.results.bound import SIDES, Bound, Cut
from optrel.results.cuts import Cuts, cautious_bound, cautious_side
from optrel.results.digits import Notation, alone, beta_of, error_of, index_text, rounded_up
from optrel.results.table import Block, Grid, figure
from optrel.results.verdict import PROOF, only_mode, target_text, threshold, verdict_of

_MOST_ROWS = 30  # of variables, on a terminal
_MOST_LABELS = 6  # of levels or results, that are listed with a message
# What to do about a bound that ended early, by the cause that its message names.
_CURES = {
    "max_calls": "Raise --max-calls, or solve fewer levels.",
    "time_limit": "Raise --time-limit, or solve fewer levels.",
    "interrupted": "Run it again; with a cache, the calls so far are kept.",
}
_CENSORED = {
    "run_outs": "run-outs",
    "below_limit": "below a detection limit",
    "between_limits": "between two limits",
}
_LOOSE, _NEAR_ONE = 10, 0.99  # times the value, and as a probability: limits that tell nothing
_ROOM = 1.05  # the least ratio of the target to the value that a proof needs
_IN_REACH = 100  # times the value: a limit that more work may well bring down to it
_ERRORS = "Errors are 95% intervals."
FIRST_ORDER = (
    "This is the first-order (Hasofer-Lind) index. The index of the true failure probability can "
    "differ from it; the quantity pf gives that."
)


def summary_of(result: Cuts) -> Summary:
    verdict = verdict_of(result)
    lines = [headline(result), *verdict_lines(result)] + [FIRST_ORDER] * (result.quantity == "beta")
    tables = [
        cuts_grid(result),
        notes(result),
        data_lines(result.problem),
        *worst_case(result, _MOST_ROWS),
    ]
    how = f"{result.quantity} by {result.method}; solver {result.solver}; "
    how += cost_text(result.calls, result.seed)
    word = verdict.word if verdict else ""
    return Summary(result.title, lines, warnings(result), tables, how, result.reasons, word)


def data_lines(statement: Mapping[str, Any]) -> list[str]:
    """What was read for each variable that comes from data, for the user to recognise."""
    return [f"{name}: {what_was_read(fit)}." for name, fit in (statement.get("fits") or {}).items()]


def what_was_read(record: Mapping[str, Any]) -> str:
    """The counts and the extremes of measurements. Records of early releases have no extremes."""
    text = f"{record['count']:,} value{'s' * (record['count'] != 1)}"
    if "least" in record:
        text += f" from {record['least']:.6g} to {record['greatest']:.6g}"
    if source := ", ".join(str(record[key]) for key in ("file", "column") if record.get(key)):
        text += f" in {source}"
    kinds = [f"{record[key]:,} {words}" for key, words in _CENSORED.items() if record.get(key)]
    return f"{text}; of these, {' and '.join(kinds)}" if kinds else f"{text}; no run-outs"


def cost_text(calls: int, seed: int) -> str:
    return f"{calls:,} call{'s' * (calls != 1)}; seed {seed}"


def notation_of(*results: Cuts) -> Notation:
    values = (b.value for result in results for cut in result.cuts for b in cut.bounds.values())
    return Notation.of(results[0].quantity, values)


def headline(result: Cuts) -> str:
    """The cautious bound, or whatever was solved at the lowest level."""
    cut, side, name = result.cuts[0], cautious_side(result), result.quantity
    level = level_text(result)
    name += f" of the mode {mode}" if (mode := only_mode(result.problem)) else ""
    if side in cut.bounds:
        worst = _stated(result, cut.bounds[side])
        return f"Worst {name}{level}: {worst}{_proved(result)}{_governing(result)}"
    ends = "; ".join(f"{s} bound {_stated(result, bound)}" for s, bound in cut.bounds.items())
    return f"{name}{level}: {ends}"


def _proved(result: Cuts) -> str:
    """The limit, unless it is too loose to tell anything."""
    bound = cautious_bound(result)
    if bound is None or PROOF not in bound.details or bound.limit is None:
        return ""
    is_proved = bool((verdict := verdict_of(result)) and verdict.is_proved)
    if bound.limit > min(_LOOSE * (bound.value or 1.0), _NEAR_ONE) and not is_proved:
        return ""
    # With more digits, where two would hide that it meets the target.
    is_hidden = is_proved and float(rounded_up(bound.limit)) > (threshold(result) or 1)
    return f"; proved to be below {rounded_up(bound.limit, 4 if is_hidden else 2)}"


def _governing(result: Cuts) -> str:
    """The mode that fails most often in the worst case of a series system."""
    bound = cautious_bound(result)
    modes = bound.modes if bound and bound.value and _is_series(result) else None
    return f"; the mode {max(modes, key=modes.__getitem__)} governs" if modes else ""


def _is_series(result: Cuts) -> bool:
    return result.problem.get("system") == "series"


def level_text(result: Cuts) -> str:
    """The lowest level, where the level matters."""
    is_one = result.details.get("same_at_every_level")
    return "" if is_one else f" at alpha {result.cuts[0].alpha:g}"


def _stated(result: Cuts, bound: Bound) -> str:
    if bound.value is None:
        return f"no value ({bound.status})"
    text, limit = notation_of(result).with_error(bound), threshold(result)
    if result.quantity == "pf":
        text += f", beta = {index_text(beta_of(bound.value), limit and beta_of(limit))}"
        text += " (first order)" * (result.method == "form")
    return text if bound.is_complete else f"{text}, so far: it stopped early"


def verdict_lines(*results: Cuts, is_first_order: bool = False, suffix: str = "") -> list[str]:
    """The verdict on all these results together, with what limits it. `suffix` ends its clause."""
    if (verdict := verdict_of(*results)) is None:
        return []
    first = results[0]
    text = f"Target {target_text(first)}: {verdict}"
    if verdict.word != "not shown" and (is_first_order or first.quantity == "beta"):
        text += " to first order"
    if verdict.is_proved:
        text += ", with proof"
    elif verdict.word == "met" and any(map(_may_be_proved, results)):
        text += " (not proved; --prove may give a proof)"
    if verdict.word == "met" and (unsolved := unsolved_text(first)):
        text += level_text(first) + unsolved
    text += ", but see the warnings" * (verdict.word == "met" and bool(first.warnings))
    return [". ".join(filter(None, [text + suffix, verdict.surrogate]))]


def unsolved_text(result: Cuts) -> str:
    """The caveat of a verdict at a level above 0."""
    return "; the levels below were not solved" * bool(result.cuts[0].alpha and level_text(result))


def _may_be_proved(result: Cuts) -> bool:
    """Whether the default proof fell short, and a longer one has room below the target."""
    bound, target = cautious_bound(result), threshold(result) or 0.0
    if not (bound and bound.value and PROOF in bound.details) or bound.details[PROOF]["factor"]:
        return False
    return target > _ROOM * bound.value and target < (bound.limit or 1) < _IN_REACH * bound.value


def doubts(result: Cuts) -> list[str]:
    """Why the verdict is what it is, where the numbers do not tell."""
    if (verdict := verdict_of(result)) is None:
        return []
    return [*filter(None, [verdict.reason and f"The target is {verdict}.", verdict.surrogate])]


def warnings(result: Cuts) -> list[str]:
    """The warnings of the run, then what ended bounds early, of which there may be many."""
    ended = _messages(result.cuts, complete=False)
    return [*result.warnings, *(f"{which}: {with_cure(message)}" for which, message in ended)]


def with_cure(message: str) -> str:
    """Why a bound ended early, and what to do where the message does not say."""
    cure = next((f" {cure}" for cause, cure in _CURES.items() if cause in message), "")
    return f"{message.rstrip('.')}.{cure}"


def merged(sentences: Mapping[str, Sequence[str]]) -> list[str]:
    """The sentences of several results, each once, after their labels unless all have it."""
    labels: dict[str, list[str]] = {}
    for label, own in sentences.items():
        for sentence in dict.fromkeys(own):
            labels.setdefault(sentence, []).append(label)
    return [
        sentence
        if len(own) == len(sentences) or sentence == _ERRORS
        else f"{abridged(own)}: {sentence}"
        for sentence, own in labels.items()
    ]


def cuts_grid(result: Cuts) -> Grid:
    notation = notation_of(result)
    return Grid.of([cut_cells(result.quantity, cut, notation) for cut in result.cuts])


def cut_cells(quantity: str, cut: Cut, notation: Notation) -> dict[str, str]:
    """One row of a table of cuts, by column."""
    cells = {"alpha": f"{cut.alpha:g}"}
    for side, bound in cut.bounds.items():
        cells[side] = notation.with_error(bound)
    if quantity == "pf":
        values = (bound.value for bound in reversed(cut.bounds.values()))
        indices = (index_text(None if value is None else beta_of(value)) for value in values)
        cells["beta"] = " to ".join(dict.fromkeys(indices))
    cells["status"] = status_text(cut)
    for side, bound in cut.bounds.items():
        if bound.limit is not None:
            is_proof = PROOF in bound.details
            cells[f"{side} limit"] = (
                rounded_up(bound.limit, 3) if is_proof else notation.number(bound.limit)
            )
    return cells


def status_text(*cuts: Cut) -> str:
    return " / ".join(dict.fromkeys(b.status for cut in cuts for b in cut.bounds.values()))


def notes(result: Cuts) -> list[str]:
    """What the table of cuts needs said."""
    details, bounds = result.details, [b for cut in result.cuts for b in cut.bounds.values()]
    said = [_ERRORS] * any(bound.ci and error_of(bound) for bound in bounds)
    if "alpha_below_one" in details:
        level = details["alpha_below_one"]
        where = (
            "not below 1 at any level" if level is None else f"below 1 up to alpha = {level:.4g}"
        )
        said.append(f"The lower bound of eta is {where}.")
    is_said = any(bound.message and "searched_to" in bound.details for bound in bounds)
    if "searched_to" in details and not is_said:
        said.append(
            f"Where the index is infinite, the search went out to {details['searched_to']:g}."
        )
    return said + [f"{which}: {text}" for which, text in _messages(result.cuts, complete=True)]


def _messages(cuts: Sequence[Cut], *, complete: bool) -> Iterator[tuple[str, str]]:
    """Each message once, after the bounds that carry it: the complete ones, or the others."""
    carriers: dict[tuple[str, str], dict[str, list[str]]] = {}
    for cut in cuts:
        for side, bound in cut.bounds.items():
            if bound.is_complete == complete and (bound.message or not complete):
                key = "" if complete else f" {bound.status}", bound.message or "no cause is known"
                carriers.setdefault(key, {}).setdefault(side, []).append(f"{cut.alpha:g}")
    for (status, message), sides in carriers.items():
        if sum(map(len, sides.values())) == sum(len(cut.bounds) for cut in cuts):
            yield f"Every bound{status}", message
        else:
            which = (f"{side} bound at alpha {abridged(own)}" for side, own in sides.items())
            yield f"The {' and the '.join(which)}{status}", message


def abridged(labels: list[str]) -> str:
    return ", ".join(labels if len(labels) <= _MOST_LABELS else [*labels[:3], "...", labels[-1]])


def worst_case(result: Cuts, most: int) -> Iterator[Block]:
    """Where the bounds of the lowest level lie, then the cautious one's modes and design point."""
    cut, side = result.cuts[0], cautious_side(result)
    order = sorted(cut.bounds, key=lambda own: own != side)
    if names := list({name: None for own in SIDES if own in order for name in cut.bounds[own].at}):
        header = ["worst case" if own == side else f"{own} bound" for own in order]
        rows = [[n, *(figure(cut.bounds[own].at.get(n)) for own in order)] for n in names]
        yield Grid([f"reached at (alpha {cut.alpha:g})", *header], rows).abridged(most)
    if (bound := cautious_bound(result)) is None:
        return
    if bound.modes:
        yield _modes(result, bound).abridged(most)
    if bound.point and result.quantity != "g":  # the point of g is where it is reached
        yield _design_point(result, bound).abridged(most)
        count = bound.details.get("design_points", 1)
        if isinstance(count, int) and count > 1:
            yield [f"There are {count} design points. The table and its factors describe only one."]


def _modes(result: Cuts, bound: Bound) -> Grid:
    """The likeliest first. In a series system, failures by several modes count for each."""
    rows, system = [], bound.value or math.nan
    for name, value in sorted((bound.modes or {}).items(), key=lambda mode: -mode[1]):
        # Of one sample, the error of a part goes with the root of its size.
        error = error_of(bound) * math.sqrt(abs(value / system))
        row = {"mode": name, "pf": Notation().number(value, error)}
        row["beta"] = "-" if math.isnan(value) else index_text(beta_of(value))
        if _is_series(result) and math.isfinite(value / system):
            row["share of failures"] = f"{min(value / system, 1):.0%}"
        rows.append(row)
    return Grid.of(rows)


def _design_point(result: Cuts, bound: Bound) -> Grid:
    """The most important variable first."""
    point, importance, factors = bound.point or {}, bound.importance or {}, bound.partial_factors
    column = "critical point" if result.quantity == "eta" else "design point"
    rows = []
    for name in sorted(point, key=lambda name: -abs(importance.get(name, 0.0))):
        row = {"variable": name, column: alone(point[name])}
        if name in importance:
            row["importance"] = f"{round(importance[name], 2) + 0.0:+.2f}"
        if factors and name in factors:
            row["partial factor"] = f"{factors[name]:.2f}"
        rows.append(row)
    return Grid.of(rows)
