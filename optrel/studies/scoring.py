"""Runs against the reference, or against the best checked value where there is none."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from optrel.studies.case import Case
from optrel.studies.trial import Record, Trace, Trial

# These attain their values on a stand-in for g or for p_F, and so can pass the true bound.
_APPROXIMATE = ("form", "sorm", "linear", "intervening", "hdmr", "adaptive")


@dataclass(frozen=True)
class Mark:
    """One bound against its `reference`, which `stands_in` where the case has none."""

    trace: Trace
    reference: float | None
    stands_in: bool
    scale: float
    tolerance: float
    is_cost: bool = False

    def error_of(self, value: float | None) -> float | None:
        if value is None or self.reference is None:
            return None
        return 0.0 if value == self.reference else abs(value - self.reference) / self.scale

    @property
    def error(self) -> float | None:
        return self.error_of(self.trace.value)

    @property
    def is_right(self) -> bool:
        return self.error is not None and self.error <= self.tolerance

    @property
    def is_unsafe(self) -> bool:
        """Whether the bound is too narrow, or the design too cheap, by more than the tolerance."""
        value, reference = self.trace.value, self.reference
        if value is None or reference is None or self.is_right:
            return False
        is_lower = self.trace.side == "lower" and not self.is_cost
        return value > reference if is_lower else value < reference

    @property
    def calls_to_tolerance(self) -> int | None:
        """The calls of the run from which on this bound was right."""
        since = None
        for calls, value in zip(self.trace.calls[::-1], self.trace.values[::-1], strict=True):
            error = self.error_of(value)
            if error is None or error > self.tolerance:
                break
            since = calls
        return since


@dataclass(frozen=True)
class Scored:
    """A run with the marks of its bounds."""

    trial: Trial
    record: Record
    marks: list[Mark]

    @property
    def is_right(self) -> bool:
        return bool(self.marks) and all(mark.is_right for mark in self.marks)

    @property
    def is_unsafe(self) -> bool:
        return any(mark.is_unsafe for mark in self.marks)

    @property
    def worst(self) -> Mark | None:
        """A bound without a value, or else the one with the largest error."""
        return max(
            self.marks, key=lambda m: (m.error is None, m.error or 0, -m.trace.alpha), default=None
        )

    @property
    def calls_to_tolerance(self) -> int | None:
        return max(mark.calls_to_tolerance or 0 for mark in self.marks) if self.is_right else None


def score(runs: Sequence[tuple[Trial, Record]], tolerance: Mapping[str, float]) -> list[Scored]:
    compared: dict[tuple[str, float, str], list[tuple[Trace, str]]] = defaultdict(list)
    for trial, record in runs:
        for trace in record.traces:
            if trace.value is not None:
                compared[trial.case.label, trace.alpha, trace.side].append(
                    (trace, _kind(trial, record))
                )
    known: dict[tuple[str, float, str, str], float | None] = {}

    def reference(case: Case, alpha: float, side: str, kind: str) -> float | None:
        if pair := case._reference_at(alpha):
            return pair[side == "upper"]
        if (key := (case.label, alpha, side, kind)) not in known:
            known[key] = _stand_in(compared[key[:3]], kind)
        return known[key]

    scored = []
    for trial, record in runs:
        case, kind, marks = trial.case, _kind(trial, record), []
        widest = [reference(case, trial.alphas[0], side, kind) for side in ("lower", "upper")]
        for trace in record.traces:
            true = reference(case, trace.alpha, trace.side, kind)
            stands_in = case._reference_at(trace.alpha) is None
            scale = _scale(case.quantity, true, widest)
            allowed = tolerance[case.quantity]
            marks.append(Mark(trace, true, stands_in, scale, allowed, bool(case.design)))
        scored.append(Scored(trial, record, marks))
    return scored


def _kind(trial: Trial, record: Record) -> str:
    """The label of a method that only approximates, and nothing for the others."""
    is_exact = record.method not in _APPROXIMATE or trial.method.name == "auto"
    return "" if is_exact else trial.method.label


def _stand_in(compared: list[tuple[Trace, str]], kind: str) -> float | None:
    """A proved value, or else the one that reaches furthest out.

    An approximation is a reference only for itself, and only where no other method has a value.
    A sampled value reaches as far as the inner end of its interval, so that luck does not win.
    """
    traces = [t for t, own in compared if not own] or [t for t, own in compared if own == kind]

    def rank(trace: Trace) -> tuple[bool, float]:
        low, high = trace.ci or [trace.value or 0.0] * 2
        return trace.status == "proved", low if trace.side == "upper" else -high

    return max(traces, key=rank).value if traces else None


def _scale(quantity: str, reference: float | None, widest: Sequence[float | None]) -> float:
    """What an error is a share of. The zero of g is arbitrary, so its own size says nothing."""
    low, high = (end or 0.0 for end in widest)
    size, width = abs(reference or 0.0), high - low
    choices = {"g": [width, size], "beta": [max(size, 1)], "eta": [max(size, 1)]}
    return next((x for x in choices.get(quantity, [size, width]) if 0 < x < math.inf), 1.0)
