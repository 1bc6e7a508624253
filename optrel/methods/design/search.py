"""The rounds of one level: optimise by the first-order index, check, and correct that index.

Each requirement's radius is moved by the gap between its checked and its first-order index, until
every check is met and none that holds the design back is met by much.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from optrel.algebra.graph import ZERO, node
from optrel.arrays import Array
from optrel.errors import BoundFailed, Stopped
from optrel.estimators.design_points.geometry import Geometry
from optrel.limit_states.target import Target
from optrel.methods.design.approximation import Exact
from optrel.methods.design.exchange import ACTIVE, SYSTEM, Exchange
from optrel.methods.design.gap import change_of_gap
from optrel.methods.design.master import Master
from optrel.methods.design.specification import Sizes, Specification
from optrel.programs import audit
from optrel.programs.outcome import GAP, Outcome
from optrel.programs.run import Run
from optrel.results.bound import Bound, Status
from optrel.results.design_cut import DesignCut, index_of, is_met
from optrel.results.digits import beta_of

Check = Callable[[Sizes, str, float], Bound]  # of a design, a requirement and a level

_ROUNDS = 12
_SLOPE_PASSES = 3  # each takes about half of what is left to gain
_Z95 = 1.96
_REPEAT = 0.05  # the chance that noise alone makes some check of a round miss
_COARSE = 1e-4  # in the index: what a population reaches, and all that a sample can tell
_RELEVANT = 1.0  # in the index: with more slack, a requirement's gap says little of its limit
_MOST_DIFFERENCED = 10  # design variables, each of which takes a further check
_ENOUGH = 1e-3  # in the index: so little to spare is not worth another round
_LEAST_RADIUS = 1e-3
_FIRST_STEP = 0.25  # past the index that was reached, where the target is out of reach
_LONGEST_STEP = 2.0  # of a radius, as where no sample failed


class Rounds(ABC):
    """What every search for a design shares: its checks, and the answer if it ends early."""

    def __init__(
        self, run: Run, specification: Specification, master: Master, target: Target, check: Check
    ) -> None:
        self.run, self.specification, self.master = run, specification, master
        self.target, self.check = target, check
        self.is_interrupted = False

    def solve(self, alpha: float) -> DesignCut:
        before = self.run.budget.calls
        self._alpha, self._safe = alpha, list[DesignCut]()
        try:
            found = self._search()
        except BoundFailed as failure:
            found = self._so_far("failed", str(failure))
        except (Stopped, KeyboardInterrupt) as stop:
            self.is_interrupted = isinstance(stop, KeyboardInterrupt)
            found = self._so_far("stopped", "interrupted" if self.is_interrupted else str(stop))
        if found.design:
            self.master.move_to(dict(found.design))
        return replace(found, calls=self.run.budget.calls - before)

    @abstractmethod
    def _search(self) -> DesignCut: ...

    def _bound(self, check: Check, design: Sizes, requirement: str) -> Bound:
        bound = check(design, requirement, self._alpha)
        if bound.message == "interrupted":
            raise KeyboardInterrupt
        if not bound.is_complete:
            kind = BoundFailed if bound.status == "failed" else Stopped
            raise kind(f"the check of {requirement} {bound.status}: {bound.message}")
        return bound

    def _checked(
        self, requirements: Iterable[str], active: Iterable[str], preview: Check | None = None
    ) -> DesignCut:
        """The master's design with its checks, or their `preview`. Its status is still open."""
        design = self.master.design
        checks = {name: self._bound(preview or self.check, design, name) for name in requirements}
        cost = self.specification.cost_of(design)
        found = DesignCut(self._alpha, design, cost, "stopped", checks=checks, active=tuple(active))
        if self._meets(found) and not preview:
            self._safe.append(found)
        return found

    def _meets(self, found: DesignCut) -> bool:
        return all(is_met(bound, self.target.index) for bound in found.checks.values())

    def _so_far(self, status: Status, cause: str) -> DesignCut:
        if self._safe:
            message = f"{cause}; this design meets the target, but a cheaper one may too"
            best = min(self._safe, key=_cost)
            return replace(best, status="stopped", message=message)
        if status == "failed":
            return DesignCut(self._alpha, None, None, status, message=cause)
        design, message = self.master.design, f"{cause}; this design is not shown to be safe"
        cost = self.specification.cost_of(design)
        return DesignCut(self._alpha, design, cost, status, message=message)

    def _unreachable(self, found: DesignCut) -> DesignCut:
        if self._safe:
            return self._so_far("stopped", "the search lost its way among unsafe designs")
        name = min(found.checks, key=lambda name: index_of(found.checks[name]))
        mode = found.active[0] if name == SYSTEM and found.active else name
        message = (
            "no design was found that meets the target. The best reaches "
            f"{'eta' if self.target.eta else 'beta'} = {index_of(found.checks[name]):.3g}"
            + f", and the mode {mode} blocks it" * (not mode.startswith(SYSTEM))
            + ". Widen the ranges, relax the constraints or lower the target"
        )
        return replace(found, status="failed", message=message)


def _cost(cut: DesignCut) -> float:
    return cut.cost or 0.0


def back_off(bound: Bound, count: int) -> float:
    """By how much an index must pass its target, for the whole intervals of `count` checks to."""
    index = index_of(bound)
    if not math.isfinite(index):
        return 0.0
    if not bound.ci:  # a global solver's limit has to meet the target too
        limit = bound.limit if bound.beta is None or bound.limit is None else beta_of(bound.limit)
        return 0.0 if limit is None else min(1.5 * abs(index - limit), _LONGEST_STEP)
    spread = index - (bound.ci[0] if bound.beta is None else beta_of(bound.ci[1]))
    # This estimate has an error, and so has the next.
    noise = math.sqrt(2) * NormalDist().inv_cdf(1 - _REPEAT / max(count, 1)) / _Z95
    return min(spread * (1 + noise), _LONGEST_STEP)


class CorrectedExchange(Rounds):
    """The exchange method, with radii that the checks correct."""

    def use(
        self,
        model: Callable[[], Exact],
        geometry: Geometry,
        *,
        first_order: bool,
        preview: Check | None = None,
    ) -> None:
        """`model` gives what the exchange works on, and `first_order` checks measure its index.

        A `preview` stands in for a dear check, until the design has settled.
        """
        self._model, self._geometry = model, geometry
        self._is_first_order, self._preview = first_order, preview

    def begin(self, alpha: float) -> Exchange:
        """The exchange at this level, held to the target."""
        model = self._model()
        is_sharp = (self.run.can.gradients or self.run.can.proves) and self._is_first_order
        exchange = Exchange(
            model.run,
            self._geometry,
            self.master,
            alpha,
            each_mode=self.target.each_mode,
            shares=not (self._is_first_order or self.target.eta),
            tolerance=model.tolerance if is_sharp else _COARSE,
        )
        self._least = self.target.index if self._is_first_order else _LEAST_RADIUS
        # Clear of the tolerance, also for a mode that no radius moves.
        exchange.gaps = dict.fromkeys(exchange.groups, node(-2 * exchange.tolerance))
        exchange.hold_to(dict.fromkeys(exchange.groups, self.target.index))
        return exchange

    def _search(self) -> DesignCut:
        exchange = self.begin(self._alpha)
        best = found = self._settled(exchange)
        for _ in range(_SLOPE_PASSES):
            if not (found.is_complete and self._finds_slopes(exchange, found)):
                break
            if (found := self._settled(exchange)).is_complete:
                best = min(best, found, key=_cost)
        return best

    def _settled(self, exchange: Exchange) -> DesignCut:
        last, was_short = None, False
        for _ in range(_ROUNDS):
            outcome = self._model().optimise(exchange)
            is_short, active = bool(self.master.shortfalls), exchange.active()
            found = self._checked(exchange.groups, active, self._preview)
            if self._meets(found):
                is_last = self._is_same(found, last) or self._is_tight(exchange, found)
            else:
                is_last = is_short and (was_short or self._is_first_order)
            if is_last and self._preview:
                found = self._checked(exchange.groups, active)
            if is_last and self._meets(found):
                return self._concluded(exchange, outcome, found)
            if is_last and is_short:
                return self._unreachable(self._closest(exchange, found))
            radii, last, was_short = self._corrected(exchange, found), found, is_short
            if self._meets(found) or not self._learns(exchange, found):
                exchange.hold_to(radii)
        return self._so_far("stopped", f"the checks had not settled after {_ROUNDS} rounds")

    def _finds_slopes(self, exchange: Exchange, found: DesignCut) -> bool:
        """Give each system of a formula the slope of its gap. False if none has one."""
        master = self.master
        is_cheap = self._model().run is self.run and not self._is_first_order
        is_free = not (master.choices or self.run.can.needs_algebra)
        if not (is_cheap and is_free and 1 < len(master.ranges) <= _MOST_DIFFERENCED):
            return False
        changes = {}
        for name in filter(exchange.is_joint, exchange.groups):
            bound = found.checks[name]

            def index(design: Sizes, name: str = name) -> float:
                return index_of(self._bound(self.check, design, name))

            if change := change_of_gap(exchange, name, index, index_of(bound), back_off(bound, 1)):
                changes[name] = exchange.gaps[name] + change
        exchange.gaps |= changes
        exchange.hold_to(exchange.radii)
        return bool(changes)

    def _closest(self, exchange: Exchange, best: DesignCut) -> DesignCut:
        """A shortfall tells the index only nearby, so aim just past the best one so far."""

        def reached(found: DesignCut) -> float:
            return min(map(index_of, found.checks.values()))

        step = _FIRST_STEP
        while (radius := max(reached(best), 0) + step) < self.target.index:
            self.master.move_to(dict(best.design or {}))
            exchange.hold_to(dict.fromkeys(exchange.groups, radius))
            self._model().optimise(exchange)
            best = max(self._checked(exchange.groups, exchange.active()), best, key=reached)
            if self.master.shortfalls:
                break
            step *= 2
        return best

    def _is_same(self, found: DesignCut, last: DesignCut | None) -> bool:
        if last is None or not found.design or not last.design:
            return False
        ranges = self.specification.ranges.items()
        return all(abs(found.design[n] - last.design[n]) <= 1e-6 * (b - a) for n, (a, b) in ranges)

    def _back_off(self, exchange: Exchange, bound: Bound) -> float:
        count = sum(exchange.slack(name) < _RELEVANT for name in exchange.groups)
        return 2 * exchange.tolerance + back_off(bound, count)

    def _excess(self, exchange: Exchange, bound: Bound) -> float:
        return index_of(bound) - self.target.index - self._back_off(exchange, bound)

    def _is_tight(self, exchange: Exchange, found: DesignCut) -> bool:
        """Whether no radius is needlessly large where it may hold the design back."""
        near = _RELEVANT if self.master.choices else ACTIVE
        return not any(
            self._excess(exchange, bound) - slack > self._back_off(exchange, bound) / 2 + _ENOUGH
            for name, bound in found.checks.items()
            if (slack := exchange.slack(name)) < near and exchange.radii[name] > self._least
        )

    def _corrected(self, exchange: Exchange, found: DesignCut) -> dict[str, float]:
        radii = dict(exchange.radii)
        for name, bound in found.checks.items():
            slack, is_missed = exchange.slack(name), not is_met(bound, self.target.index)
            if is_missed or slack < _RELEVANT:
                step = np.nan_to_num(slack - self._excess(exchange, bound))
                step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
                radii[name] = max(radii[name] + float(step), self._least)
        return radii

    def _learns(self, exchange: Exchange, found: DesignCut) -> bool:
        """Whether the checks that missed show a failure point that the exchange had overlooked."""
        geometry, transform = self._geometry, self.run.transform
        if not self._is_first_order:
            return False
        for name, bound in found.checks.items():
            if bound.point and not is_met(bound, self.target.index):
                known = {**geometry.space.searched(bound.at), **bound.point, **(found.design or {})}
                x = np.array([known[name] for name in transform.inputs])
                theta = np.array([known[name] for name in geometry.space.names])
                q = self._coordinates(x, theta)
                if 0 < (length := geometry.norm(q)) < math.inf:
                    exchange.suggest(name, q / length, theta)
                    x = np.array([x, geometry.inputs(q * exchange.radii[name] / length, theta)])
                self._model().hear_of(np.atleast_2d(x))
        return exchange.look(local=True)

    def _coordinates(self, x: Array, theta: Array) -> Array:
        """q at the inputs x. The convex sets are a linear image of it."""
        geometry = self._geometry
        if not self.target.eta:
            return self.run.transform.to_u(x, theta)
        centre = geometry.inputs(np.zeros(geometry.size), theta)
        axes = [geometry.inputs(unit, theta) - centre for unit in np.eye(geometry.size)]
        return np.linalg.lstsq(np.transpose(axes), x - centre)[0]

    def _concluded(self, exchange: Exchange, outcome: Outcome, found: DesignCut) -> DesignCut:
        if outcome.is_short or self.master.shortfalls:
            cause = outcome.message or "no design has the first-order index that was aimed at"
            return self._so_far("stopped", cause)
        found = replace(found, status=audit.status_of(outcome))
        may_prove = self.run.can.proves and self._is_first_order
        if not (may_prove and exchange.is_relaxation and found.cost is not None):
            return found
        exchange.gaps = dict.fromkeys(exchange.groups, ZERO)  # a limit has no back-off
        exchange.hold_to(dict.fromkeys(exchange.groups, self.target.index))
        limit = self.master.minimise(local=False).limit
        if limit is None or not math.isfinite(limit):
            return found
        is_closed = found.cost - limit <= 2 * GAP * abs(found.cost)
        is_proved = is_closed and all(audit.is_proved(bound) for bound in found.checks.values())
        status = audit.status_of(outcome, is_proved=is_proved)
        return replace(found, status=status, limit=min(limit, found.cost))
