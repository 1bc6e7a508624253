"""The record of calls that gave no value."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from optrel.arrays import Array
from optrel.execution.callee import Failure

_LISTED = 100  # failures in a result's details
_SPELT_OUT = 3  # failures in its warnings
_NAMED = 30  # inputs in a sentence


class Failures:
    """Counts failed calls, and keeps a few lines about them up to date in `warnings`."""

    def __init__(self, names: Sequence[str], warnings: list[str]) -> None:
        self.count = 0
        self.first = ""
        self.listed: list[dict[str, Any]] = []
        self._names, self._warnings = names, warnings
        self._tally = ""

    def add(self, row: Array, failure: Failure, *, retried: bool) -> None:
        self.count += 1
        if len(self.listed) < _LISTED:
            facts = {k: v for k, v in asdict(failure).items() if v is not None and k != "lost"}
            inputs = dict(zip(self._names, row.tolist(), strict=True))
            self.listed.append({"inputs": inputs, **facts, "retried": retried})
        if self.count <= _SPELT_OUT:
            sentence = f"at {place(self._names, row)}: {failure}"
            self.first = self.first or sentence
            verb = "failed, and was tried again," if retried else "failed"
            self._warnings.append(f"A call of the limit state {verb} {sentence}")
            return
        if self._tally in self._warnings:
            self._warnings.remove(self._tally)
        self._tally = f"In all, {self.count:,} calls failed. None was taken for a safe point."
        self._warnings.append(self._tally)


def place(names: Sequence[str], row: Array) -> str:
    """A point in words."""
    shown = [f"{name} = {x:.6g}" for name, x in zip(names[:_NAMED], row, strict=False)]
    return ", ".join(shown + ["..."] * (len(names) > _NAMED)) or "its only point"
