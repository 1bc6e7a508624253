"""Any stored answer, opened as the kind that it is."""

from collections.abc import Mapping
from typing import Any

from optrel.errors import InputError
from optrel.results.comparison import Comparison
from optrel.results.design_result import DesignResult
from optrel.results.result import Result
from optrel.results.sensitivity_table import SensitivityTable
from optrel.results.sweep_result import SweepResult

# Each kind has `from_dict`, and stands under a key that the records of the kinds below it lack.
KINDS: dict[str, Any] = {
    "values": SweepResult,
    "narrowing": SensitivityTable,
    "skipped": Comparison,
    "design": DesignResult,
    "cuts": Result,
}


def answer_of(record: Any) -> Any:
    """The answer whose `to_dict` this is."""
    for key, kind in KINDS.items():
        if isinstance(record, Mapping) and key in record:
            return kind.from_dict(record)
    raise InputError("it holds no result of optrel; store one with --json")
