"""The rows of runs.csv and of bounds.csv."""

from typing import Any

from optrel.studies.scoring import Mark, Scored

FORMAT = 1
_WHICH = ("format", "problem", "quantity", "contender", "seed")
_BOUND = ("alpha", "side", "value", "reference", "reference_kind", "error", "unsafe", "right")
BOUND_COLUMNS = (*_WHICH, *_BOUND, "status", "calls_to_tolerance")
RUN_COLUMNS = (
    *BOUND_COLUMNS,
    *("calls", "seconds", "cpu_seconds", "method", "solver", "method_used", "solver_used"),
    *("max_calls", "time_limit", "black_box", "message", "versions"),
)


def run_row(run: Scored) -> dict[str, Any]:
    """The value is that of the worst bound. `unsafe`, `right` and `status` cover them all."""
    trial, record = run.trial, run.record
    row = dict.fromkeys(RUN_COLUMNS) | _which(run)
    if worst := run.worst:
        row |= bound_row(run, worst) | {"unsafe": run.is_unsafe}
    return row | {
        "right": run.is_right,
        "status": record.status,
        "calls_to_tolerance": run.calls_to_tolerance,
        "calls": record.calls,
        "seconds": record.seconds,
        "cpu_seconds": record.cpu_seconds,
        "method": trial.method.label,
        "solver": trial.solver_label,
        "method_used": record.method,
        "solver_used": record.solver,
        "max_calls": trial.max_calls,
        "time_limit": trial.time_limit,
        "black_box": trial.black_box,
        "message": record.message,
        "versions": " ".join(f"{name}={version}" for name, version in record.versions.items()),
    }


def bound_row(run: Scored, mark: Mark) -> dict[str, Any]:
    return _which(run) | {
        "alpha": mark.trace.alpha,
        "side": mark.trace.side,
        "value": mark.trace.value,
        "reference": mark.reference,
        "reference_kind": "best found" if mark.stands_in else "given",
        "error": mark.error,
        "unsafe": mark.is_unsafe,
        "right": mark.is_right,
        "status": mark.trace.status,
        "calls_to_tolerance": mark.calls_to_tolerance,
    }


def _which(run: Scored) -> dict[str, Any]:
    trial = run.trial
    values = FORMAT, trial.case.name, trial.case.quantity, trial.contender, trial.seed
    return dict(zip(_WHICH, values, strict=True))
