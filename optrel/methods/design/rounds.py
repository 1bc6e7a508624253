"""What every search for a design shares: its starts, its checks, and its answer.

A search proposes designs, and only a check says that one meets the target. The check is an ordinary
solve. Where the search knows of a θ that may be worse, a second solve starts from there.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist
from typing import Protocol

import numpy as np

from optrel.algebra.modes import failure_modes
from optrel.errors import BoundFailed, Stopped
from optrel.limit_states.target import Target
from optrel.methods.design.exchange import SYSTEM, requirements
from optrel.methods.design.master import Master
from optrel.methods.design.specification import Sizes, Specification
from optrel.methods.selection import too_costly
from optrel.programs.outcome import Outcome
from optrel.programs.run import Run
from optrel.results.bound import Bound, Status
from optrel.results.design_cut import DesignCut, index_of, is_met
from optrel.results.digits import beta_of

Start = Mapping[str, float]  # a θ

LONGEST_STEP = 2.0  # in the index, as where no sample failed
FAR = 0.3  # in the index: a miss that neither noise nor FORM's usual error explains
_Z95 = 1.96
_REPEAT = 0.05  # the chance that noise alone makes some check of a round miss
_NEARER = 0.05  # in the index: by less, a design is no closer to the target than another
_SAME_INDEX = 1e-3
_BETWEEN, _OTHER_STARTS = 4, 2  # designs inside the ranges: before giving up, and as further starts
_MOST_AXES = 6  # design variables that are each tried alone at their upper end
_CHEAP_CALLS = 2_000  # if so many take under a minute, a black box is cheap
_SCANNED, _LEAST_STEPS = 256, 16  # calls along all ranges of a cheap black box; along one of any


class Check(Protocol):
    """The cautious bound of a requirement at a design and a level. A preview may cost less."""

    on_surrogate: bool
    has_preview: bool

    def __call__(
        self, design: Sizes, name: str, alpha: float, start: Start | None, is_preview: bool, /
    ) -> Bound: ...


class Rounds(ABC):
    """A kind of search gives `_begin`, `_optimise` and `_settle`."""

    _is_nested = False  # whether each of its steps takes whole solves

    def __init__(
        self, run: Run, specification: Specification, master: Master, target: Target, check: Check
    ) -> None:
        self.run, self.specification, self.master = run, specification, master
        self.target, self.check = target, check
        self.is_interrupted = False

    def solve(self, alpha: float) -> DesignCut:
        self._alpha, self._safe = alpha, list[DesignCut]()
        self._missed: dict[str, Start] = {}  # where a check of each requirement missed by far
        try:
            found = self._search()
        except BoundFailed as failure:
            found = self._so_far("failed", str(failure))
        except (Stopped, KeyboardInterrupt) as stop:
            self.is_interrupted = isinstance(stop, KeyboardInterrupt)
            found = self._so_far("stopped", "interrupted" if self.is_interrupted else str(stop))
        if found.design:
            self.master.move_to(dict(found.design))
        return found

    @abstractmethod
    def _begin(self) -> None:
        """Get ready for a new search from the master's design."""

    @abstractmethod
    def _optimise(self) -> Outcome:
        """Move the master to the cheapest design nearby, by what the search knows so far."""

    @abstractmethod
    def _settle(self) -> DesignCut:
        """Optimise and check in turn. The last design is `failed` if the target is out of reach."""

    @cached_property
    def _is_cheap_black_box(self) -> bool:
        is_called = not (self.run.evaluator.is_algebraic or self.check.on_surrogate)
        return is_called and not too_costly(self.run, _CHEAP_CALLS)

    def _starts(self, requirement: str, bound: Bound) -> list[Start]:
        """The θ that the search has reason to think worse than the bound's own."""
        missed = self._missed.get(requirement)
        return [missed] if missed and missed != self.run.space.searched(bound.at) else []

    def _search(self) -> DesignCut:
        self._begin()
        self._members = requirements(self.run.evaluator, self.target.each_mode)
        found = self._settled_from(self._best_start())
        if found.status == "failed" and not self._safe:
            found = self._from_elsewhere(found)
        if complete := [cut for cut in self._safe if cut.is_complete]:
            return min(complete, key=_cost)
        if self._safe or found.status != "failed":
            return self._so_far("stopped", found.message or "the checks contradicted each other")
        name = min(found.checks, key=lambda name: index_of(found.checks[name]))
        mode = found.active[0] if name == SYSTEM and found.active else name
        message = (
            "no design was found that meets the target. The best reaches "
            f"{'eta' if self.target.eta else 'beta'} = {_reached(found):.3g}"
            + f", and the mode {mode} blocks it" * (not mode.startswith(SYSTEM))
            + ". Widen the ranges, relax the constraints or lower the target"
        )
        return replace(found, message=message)

    def _best_start(self) -> Sizes:
        """The cheapest of the optima to which several starts lead, before any check.

        A parallel system can rely on any of its members, and so has an optimum for each. For any
        other formula, the back-end's own starts have the whole master to search.
        """
        master, graphs = self.master, (g for own in self._members.values() for g in own.values())
        present, optima = master.design, []
        if len(master.ranges) > 1 and any(len(m) > 1 for g in graphs for m in failure_modes(g)):
            others = self._spread(1, ends=True)
        elif not self._is_nested and self._is_cheap_black_box:
            others = self._spread(_OTHER_STARTS, ends=False)
        else:
            return present
        for start in (present, *others):
            master.move_to(start)
            self._begin()
            with suppress(BoundFailed):  # g need have no value all over the ranges
                self._optimise()
                optima += [master.design] * (not master.shortfalls)
        return min(optima, key=self.specification.cost_of, default=present)

    def _from_elsewhere(self, found: DesignCut) -> DesignCut:
        """Search again from the cheapest safe design all over the ranges, or else the closest."""
        best = found
        for design in sorted(self._spread(_BETWEEN, ends=True), key=self.specification.cost_of):
            with suppress(BoundFailed):
                tried = self._checked(design, is_preview=True)
                tried = self._checked(design) if self._meets(tried) else tried
                best = tried if self._safe or _reached(tried) > _reached(best) + _NEARER else best
            if self._safe:
                break
        if best is found:
            return found
        again = self._settled_from(design := dict(best.design or {}))
        if self._safe or (not self._meets(best) and _reached(again) > _reached(best) - _NEARER):
            return again
        # With the θ at which the checks have missed since.
        return replace(self._checked(design), status="failed", message=again.message)

    def _spread(self, count: int, *, ends: bool) -> list[Sizes]:
        """A Latin hypercube of designs, each moved to where it meets the plain constraints."""
        master, size = self.master, len(self.master.ranges)
        shares = np.tile((np.arange(count) + 0.5) / count, (size, 1))
        shares = np.random.default_rng(0).permuted(shares, axis=1).T
        if ends:
            shares = np.vstack([shares, np.zeros(size), np.ones(size), np.eye(size)[:_MOST_AXES]])
        low, high = np.array([*master.ranges.values()]).T
        rows = (low + shares * (high - low)).tolist()
        designs = (master.nearest(dict(zip(master.ranges, row, strict=True))) for row in rows)
        return list({tuple(design.values()): design for design in designs if design}.values())

    def _settled_from(self, design: Sizes) -> DesignCut:
        self.master.move_to(design)
        self._begin()
        return self._settle()

    def _bound(
        self, design: Sizes, requirement: str, start: Start | None = None, *, is_preview: bool
    ) -> Bound:
        """One solve. One that stalled still has a value that the search can go by."""
        bound = self.check(design, requirement, self._alpha, start, is_preview)
        if bound.message == "interrupted":
            raise KeyboardInterrupt
        is_spent = self.run.budget.ran_out_of_calls or self.run.budget.seconds_left <= 0
        if bound.value is None or (is_spent and not bound.is_complete):
            kind = BoundFailed if bound.status == "failed" else Stopped
            raise kind(f"the check of {requirement} {bound.status}: {bound.message}")
        return bound

    def _worst(self, design: Sizes, requirement: str, *, is_preview: bool) -> Bound:
        """The ordinary solve or, if that meets the target, a clearly worse one from a start."""
        bound, target = self._bound(design, requirement, is_preview=is_preview), self.target.index
        if self.check.on_surrogate or not is_met(bound, target):  # a surrogate takes no start
            return bound
        for start in [
            *self._starts(requirement, bound),
            *self._scanned(design, requirement, bound),
        ]:
            other = self._bound(design, requirement, start, is_preview=is_preview)
            if index_of(other) < index_of(bound) - back_off(bound, 1) / 2 - _SAME_INDEX:
                bound = other
        return bound

    def _scanned(self, design: Sizes, requirement: str, bound: Bound) -> list[Start]:
        """A θ at which a black box is less at the bound's design point, by steps along each range.

        A range that enters g itself may hide a resonance, and the search for the cheapest design
        is drawn to just those designs at which a solve overlooks it.
        """
        g, space, at = self.run.evaluator, self.run.space, dict(bound.at)
        ends = zip(space.names, *space.box(self._alpha), strict=True)
        used = {g.inputs[i] for i in g.used} & at.keys()
        ranges = {name: (low, high) for name, low, high in ends if name in used and low < high}
        if g.is_algebraic or not (ranges and bound.point):
            return []
        steps = max(_SCANNED * self._is_cheap_black_box // len(ranges), _LEAST_STEPS)
        moves = [(name, x) for name, own in ranges.items() for x in np.linspace(*own, steps)]
        point = {**at, **bound.point, **design}
        points = [point, *(point | {name: x} for name, x in moves)]
        rows = np.array([[own[name] for name in g.inputs] for own in points])
        is_mode = self.target.each_mode and requirement in g.modes
        own, *others = g.margins(rows)[:, [*g.modes].index(requirement)] if is_mode else g(rows)
        name, x = moves[k := int(np.argmin(np.nan_to_num(others, nan=np.inf)))]
        is_apart = abs(x - at[name]) > 2 * np.ptp(ranges[name]) / steps
        return [space.searched(at | {name: x})] if others[k] < own and is_apart else []

    def _checked(
        self, design: Sizes, active: Iterable[str] = (), *, is_preview: bool = False
    ) -> DesignCut:
        """The design with its checks. Its status is still open."""
        checks, target = {}, self.target.index
        for name in self._members:
            bound = checks[name] = self._worst(design, name, is_preview=is_preview)
            if not bound.is_complete and index_of(bound) >= target:
                raise Stopped(f"the check of {name} stopped: {bound.message}")
            if index_of(bound) < target - FAR:  # the earlier checks may have overlooked this θ
                self._missed[name], self._safe = self.run.space.searched(bound.at), []
        cost = self.specification.cost_of(design)
        found = DesignCut(self._alpha, design, cost, "stopped", checks=checks, active=tuple(active))
        if self._meets(found) and not (is_preview and self.check.has_preview):
            self._safe.append(found)
        return found

    def _meets(self, found: DesignCut) -> bool:
        return all(is_met(bound, self.target.index) for bound in found.checks.values())

    def _so_far(self, status: Status, cause: str) -> DesignCut:
        if self._safe:
            message = f"{cause}; this design meets the target, but a cheaper one may too"
            return replace(min(self._safe, key=_cost), status="stopped", message=message)
        if status == "failed":
            return DesignCut(self._alpha, None, None, status, message=cause)
        design, message = self.master.design, f"{cause}; this design is not shown to be safe"
        cost = self.specification.cost_of(design)
        return DesignCut(self._alpha, design, cost, status, message=message)


def _cost(cut: DesignCut) -> float:
    return cut.cost or 0.0


def _reached(cut: DesignCut) -> float:
    return min(map(index_of, cut.checks.values()))


def back_off(bound: Bound, count: int) -> float:
    """By how much an index must pass its target, for the whole intervals of `count` checks to."""
    index = index_of(bound)
    if not math.isfinite(index):
        return 0.0
    if not bound.ci:  # a global solver's limit has to meet the target too
        limit = bound.limit if bound.beta is None or bound.limit is None else beta_of(bound.limit)
        return 0.0 if limit is None else min(1.5 * abs(index - limit), LONGEST_STEP)
    spread = index - (bound.ci[0] if bound.beta is None else beta_of(bound.ci[1]))
    # This estimate has an error, and so has the next.
    noise = math.sqrt(2) * NormalDist().inv_cdf(1 - _REPEAT / max(count, 1)) / _Z95
    return min(spread * (1 + noise), LONGEST_STEP)
