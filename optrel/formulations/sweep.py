"""The sweep over levels, from the core outward."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from optrel.errors import BoundFailed, Stopped
from optrel.methods.base import Analysis
from optrel.programs.program import attempt
from optrel.results.bound import SIDES, Bound, Cut, Side


def sweep(
    analysis: Analysis, alphas: Sequence[float], progress: Callable[[int, int], None]
) -> list[Cut]:
    """Nested cuts at the given levels, rising in alpha."""
    budget = analysis.run.budget
    total = 2 * len(alphas)
    progress(0, total)

    def prepare() -> Bound:
        analysis.prepare(alphas)
        return Bound(None, "converged")

    prepared, interrupted = attempt(prepare, lambda: None)
    ended = None if prepared.status == "converged" else prepared
    cuts: list[Cut] = []
    for alpha in sorted(alphas, reverse=True):
        found = []
        for side in SIDES:
            before, bound = budget.calls, ended
            if bound is None:
                work = partial(analysis.bound, alpha, side)
                bound, interrupted = attempt(work, partial(analysis.so_far, side))
                if interrupted:
                    ended = Bound(None, "stopped", message=bound.message)
            found.append(replace(bound, calls=budget.calls - before))
            progress(2 * len(cuts) + len(found), total)
        known = [*found, *(getattr(cut, side) for cut in cuts[::-1] for side in SIDES)]
        cuts.append(Cut(alpha, *map(partial(_nested, known), found, SIDES)))
    cuts.reverse()
    if not interrupted:
        with contextlib.suppress(Stopped, BoundFailed, KeyboardInterrupt):
            cuts = analysis.finish(cuts)
    return cuts


def _nested(known: list[Bound], bound: Bound, side: Side) -> Bound:
    """The bound, or a value attained inside the same cut that goes further."""
    if bound.status == "failed":
        return bound
    sense = 1 if side == "lower" else -1
    values = [(sense * b.value, i, b) for i, b in enumerate([bound, *known]) if b.value is not None]
    if not values:
        return replace(bound, status="failed")
    value, _, best = min(values)
    if best is bound:
        return bound
    limit, status = bound.limit, bound.status
    if limit is not None and value < sense * limit:
        # Within the solver's tolerance the limit gives way; beyond it, the proof was wrong.
        stands = sense * limit - value <= 1e-4 * abs(value)
        limit = best.value if stands else None
        status = status if stands or status != "proved" else "converged"
    return replace(best, status=status, limit=limit, calls=bound.calls, message=bound.message)
