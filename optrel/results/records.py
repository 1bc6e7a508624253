"""A result as plain data: a record for JSON, and rows for CSV."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from typing import Any, get_args

from optrel.errors import InputError, check_format
from optrel.results.bound import SIDES, Bound, Cut, Status
from optrel.results.cuts import Cuts
from optrel.results.verdict import PROOF, verdict_is_proved

FORMAT = 2  # the first in which a side may be null
_FACTS = ("status", "ci_low", "ci_high", "limit")
_LATER = ("lower_beta", "upper_beta", "verdict_is_proved")
# The types in the statement of a problem. A dict with the key `str` has keys of the user's.
_CURVE = {"y": [float], "low": [float], "high": [float]}
_LINE = {"label": str, "marker": str, "x": [float], "y": [float]}
_STATEMENT = {
    "limit_state": str,
    "modes": {str: str},
    "system": str,
    "definitions": {str: str},
    "inputs": [{"name": str, "kind": str, "given": str}],
    "dependence": [str],
    "target": {"quantity": str, "value": float, "each_mode": bool},
    "plots": [{"name": str, "axis": str, "bands": [_CURVE]}],
    "fits": {str: {"distribution": str, "count": int, "run_outs": int, "confidence": float}},
    "papers": [{"name": str, "axis": str, "is_log": bool, "rulings": dict, "lines": [_LINE]}],
}


def plain(value: Any) -> Any:
    """The value as strict JSON holds it. NaN becomes None, and an infinity becomes text."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None if math.isnan(value) else str(value)
    if value is None or isinstance(value, str | int):
        return value
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, Iterable) else str(value)


def format_of(results: Iterable[Cuts]) -> int:
    """The oldest format that holds these results, so that as many releases as can do read them."""
    return 1 if all(len(cut.bounds) == 2 for r in results for cut in r.cuts) else FORMAT


def to_record(result: Cuts) -> dict[str, Any]:
    return {"format": format_of([result]), **plain(result)}


@contextmanager
def reading(record: Any, latest: int = FORMAT) -> Iterator[None]:
    """Check the format of a stored record. What the block then trips over is the record's fault."""
    if not isinstance(record, Mapping) or "format" not in record:
        raise InputError("this is no stored result: it has no `format`")
    check_format(record["format"], latest)
    with damage_reported():
        yield


@contextmanager
def damage_reported() -> Iterator[None]:
    """For a block that works on nothing but a stored record."""
    try:
        yield
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"the stored result lacks the key {error}") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        raise InputError(f"the stored result is damaged: {error}") from None


def shaped(value: Any, shape: Any) -> Any:
    """The value, if it has the types that `shape` gives. Keys beyond those are kept unchecked."""
    kind: Any = shape if isinstance(shape, type) else type(shape)
    if not issubclass(type(value), int | float if kind is float else kind):
        raise TypeError(f"expected {kind.__name__}, not {value!r:.60}")
    if isinstance(shape, list):
        return [shaped(item, shape[0]) for item in value]
    if isinstance(shape, dict):
        shapes = dict.fromkeys(value, shape[str]) if str in shape else shape
        return value | {key: shaped(value[key], own) for key, own in shapes.items()}
    return value


def some(items: Any) -> Any:
    """The stored cuts or results, of which an answer has at least one."""
    if not items:
        raise ValueError("it holds no bounds")
    return items


def statement_of(record: Mapping[str, Any]) -> dict[str, Any]:
    """The stored statement of the problem. Any part may be absent, as all are in release 0.1."""
    stated = record.get("problem", {})
    return shaped(stated, {key: shape for key, shape in _STATEMENT.items() if stated.get(key)})


def fields_of(record: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of the Result. Keys that a later release may add are passed over."""
    with reading(record):
        how = {"quantity": str, "method": str, "solver": str, "seed": int, "calls": int}
        return {
            **{key: shaped(record[key], kind) for key, kind in how.items()},
            "cuts": tuple(map(cut_of, some(record["cuts"]))),
            "title": shaped(record.get("title", ""), str),
            "reasons": tuple(shaped(record.get("reasons", []), [str])),
            "warnings": tuple(shaped(record.get("warnings", []), [str])),
            "details": _restored(dict(record.get("details", {}))),
            "versions": shaped(record.get("versions", {}), {str: str}),
            "command": shaped(record.get("command", ""), str),
            "problem": statement_of(record),
        }


def cut_of(record: Mapping[str, Any]) -> Cut:
    bounds = (None if record[side] is None else _bound(record[side]) for side in SIDES)
    if not (cut := Cut(float(record["alpha"]), *bounds)).bounds:
        raise ValueError("a cut has neither side")
    return cut


def _bound(record: Mapping[str, Any]) -> Bound:
    if record["status"] not in get_args(Status):
        raise ValueError(f"unknown status {record['status']!r}")
    ci = record.get("ci")
    return Bound(
        number_of(record["value"]),
        record["status"],
        at=_by_name(record.get("at")) or {},
        limit=number_of(record.get("limit")),
        ci=None if ci is None else (float(ci[0]), float(ci[1])),
        point=_by_name(record.get("point")),
        calls=record.get("calls", 0),
        message=shaped(record.get("message", ""), str),
        details=_restored(dict(record.get("details", {}))),
        beta=number_of(record.get("beta")),
        importance=_by_name(record.get("importance")),
        partial_factors=_by_name(record.get("partial_factors")),
        modes=_by_name(record.get("modes")),
    )


def number_of(value: Any) -> float | None:
    if value is not None and math.isnan(float(value)):
        raise ValueError("it holds NaN")
    return None if value is None else float(value)


def _by_name(table: Any) -> dict[str, float] | None:
    if table is None:
        return None
    return {name: math.nan if value is None else float(value) for name, value in table.items()}


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _restored(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_restored(item) for item in value]
    return float(value) if value in ("inf", "-inf") else value


def to_rows(results: Iterable[tuple[Mapping[str, Any], Cuts]]) -> list[list[Any]]:
    """A header, and a row for each level of each result, after the cells that tell them apart.

    The columns up to the places are always the same. Those of later releases come last.
    """
    rows = [{**lead, **row} for lead, result in results for row in _rows(result)]
    columns = sorted({c: None for row in rows for c in row}, key=lambda c: c in _LATER)
    return [columns, *([row.get(column) for column in columns] for row in rows)]


def _rows(result: Cuts) -> Iterator[dict[str, Any]]:
    solved = [bound for cut in result.cuts for bound in cut.bounds.values()]
    names = list({name: None for bound in solved for name in bound.at})
    has_beta = any(bound.beta is not None for bound in solved)
    for cut in result.cuts:
        facts = {side: cells_of(cut.bounds.get(side)) for side in SIDES}
        row: dict[str, Any] = {"alpha": cut.alpha}
        row |= {side: facts[side].get("value") for side in SIDES}
        for keys in (_FACTS, [f"at:{name}" for name in names], ["beta"] * has_beta):
            row |= {f"{side}_{key}": facts[side].get(key) for side in SIDES for key in keys}
        if result.problem.get("target") and any(PROOF in bound.details for bound in solved):
            row["verdict_is_proved"] = verdict_is_proved(result) if cut is result.cuts[0] else None
        yield row


def cells_of(bound: Bound | None) -> dict[str, Any]:
    """The cells of a bound in CSV, by name. A side that was not solved has none."""
    if bound is None:
        return {}
    low, high = bound.ci or (None, None)
    places = {f"at:{name}": value for name, value in bound.at.items()}
    return vars(bound) | {"ci_low": low, "ci_high": high} | places
