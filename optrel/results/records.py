"""A result as plain data: a record for JSON, and rows for CSV."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any, get_args

from optrel.errors import InputError, check_format
from optrel.results.bound import SIDES, Bound, Cut, Status
from optrel.results.cuts import Cuts

FORMAT = 1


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


def to_record(result: Cuts) -> dict[str, Any]:
    return {"format": FORMAT, **plain(result)}


def fields_of(record: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of the Result. Keys that a later release may add are passed over."""
    if not isinstance(record, Mapping) or "format" not in record:
        raise InputError("this is no stored result: it has no `format`")
    check_format(record["format"], FORMAT)
    try:
        return {
            **{key: record[key] for key in ("quantity", "method", "solver", "seed", "calls")},
            "cuts": tuple(
                Cut(float(cut["alpha"]), _bound(cut["lower"]), _bound(cut["upper"]))
                for cut in record["cuts"]
            ),
            "title": record.get("title", ""),
            "reasons": tuple(record.get("reasons", ())),
            "warnings": tuple(record.get("warnings", ())),
            "details": _restored(dict(record.get("details", {}))),
            "versions": dict(record.get("versions", {})),
        }
    except KeyError as error:
        raise InputError(f"the stored result lacks the key {error}") from None
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"the stored result is damaged: {error}") from None


def _bound(record: Mapping[str, Any]) -> Bound:
    if record["status"] not in get_args(Status):
        raise ValueError(f"unknown status {record['status']!r}")
    ci, point = record.get("ci"), record.get("point")
    return Bound(
        _number(record["value"]),
        record["status"],
        at=_restored(dict(record.get("at") or {})),
        limit=_number(record.get("limit")),
        ci=None if ci is None else (float(ci[0]), float(ci[1])),
        point=None if point is None else _restored(dict(point)),
        calls=record.get("calls", 0),
        message=record.get("message", ""),
        details=_restored(dict(record.get("details", {}))),
        beta=_number(record.get("beta")),
        importance=_restored(record.get("importance")),
        partial_factors=_restored(record.get("partial_factors")),
        modes=_restored(record.get("modes")),
    )


def _number(value: Any) -> float | None:
    return None if value is None else float(value)


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _restored(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_restored(item) for item in value]
    return float(value) if value in ("inf", "-inf") else value


def to_rows(result: Cuts) -> list[list[Any]]:
    """A header and a row for each level. The columns up to the places are always the same."""
    names = list({n: None for cut in result.cuts for side in SIDES for n in getattr(cut, side).at})
    facts = ("status", "ci_low", "ci_high", "limit")
    header = ["alpha", *SIDES, *(f"{side}_{fact}" for side in SIDES for fact in facts)]
    rows: list[list[Any]] = [header + [f"{side}_at:{name}" for side in SIDES for name in names]]
    for cut in result.cuts:
        bounds = (cut.lower, cut.upper)
        row: list[Any] = [cut.alpha, cut.lower.value, cut.upper.value]
        for bound in bounds:
            row += [bound.status, *(bound.ci or (None, None)), bound.limit]
        rows.append(row + [bound.at.get(name) for bound in bounds for name in names])
    return rows
