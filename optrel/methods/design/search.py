"""The rounds of one level: optimise by the first-order index, check, and correct that index.

Each requirement's radius is moved by the gap between its checked and its first-order index, until
every check is met and none that holds the design back is met by much.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from optrel.algebra.graph import ZERO, node
from optrel.arrays import Array
from optrel.estimators.design_points.geometry import Geometry
from optrel.methods.design.approximation import Approximate, Exact
from optrel.methods.design.exchange import ACTIVE, Exchange
from optrel.methods.design.gap import change_of_gap
from optrel.methods.design.nested import Nested
from optrel.methods.design.rounds import FAR, LONGEST_STEP, Rounds, Start, back_off
from optrel.methods.design.specification import Sizes
from optrel.programs import audit
from optrel.programs.outcome import GAP, Outcome
from optrel.results.bound import Bound
from optrel.results.design_cut import DesignCut, index_of, is_met

_ROUNDS = 12
_SLOPE_PASSES = 3  # each takes about half of what is left to gain
_LEAST_GAIN = 0.003  # of the cost, for another pass
_COARSE = 1e-4  # in the index: what a population reaches, and all that a sample can tell
_RELEVANT = 1.0  # in the index: with more slack, a requirement's gap says little of its limit
_MOST_DIFFERENCED = 10  # design variables, each of which takes a further check
_ENOUGH = 1e-3  # in the index: so little to spare is not worth another round
_LEAST_RADIUS = 1e-3
_SAME = 1e-6  # of a range


class CorrectedExchange(Rounds):
    """The exchange method, with radii that the checks correct."""

    def use(self, model: Callable[[], Exact], geometry: Geometry, *, first_order: bool) -> None:
        """`model` gives what the exchange works on, and `first_order` checks measure its index."""
        self._model, self._geometry, self._is_first_order = model, geometry, first_order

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
            tolerance=model.tolerance if is_sharp else max(model.tolerance, _COARSE),
        )
        self._least = self.target.index if self._is_first_order else _LEAST_RADIUS
        # Clear of the tolerance, also for a mode that no radius moves.
        exchange.gaps = dict.fromkeys(exchange.groups, node(-2 * exchange.tolerance))
        exchange.hold_to(dict.fromkeys(exchange.groups, self.target.index))
        return exchange

    def _search(self) -> DesignCut:
        """Where the exchange and the checks do not come to agree, the checks alone lead on."""
        self._overlooked = 0  # worst points that only a check found
        found = super()._search()
        if found.status != "stopped" or self.check.on_surrogate or self.run.can.needs_algebra:
            return found
        self.run.log.explain(f"A nested search took over, since {found.message.split(';')[0]}.")
        nested = Nested(self.run, self.specification, self.master, self.target, self.check)
        other, self.is_interrupted = nested.solve(self._alpha), nested.is_interrupted
        return found if self._safe and not (nested._safe or nested._missed) else other

    def _begin(self) -> None:
        self._exchange = self.begin(self._alpha)

    def _optimise(self) -> Outcome:
        return self._model().optimise(self._exchange)

    def _starts(self, requirement: str, bound: Bound) -> list[Start]:
        own = self._exchange.worse_than(requirement, self.run.space.searched(bound.at))
        return [*super()._starts(requirement, bound), *own]

    def _settle(self) -> DesignCut:
        found = self._rounds(self._exchange)
        for _ in range(_SLOPE_PASSES):
            if not (found.is_complete and self._finds_slopes(self._exchange, found)):
                break
            before, found = found.cost or 0.0, self._rounds(self._exchange)
            if (found.cost or 0.0) > before - _LEAST_GAIN * abs(before):
                break
        return found

    def _rounds(self, exchange: Exchange) -> DesignCut:
        last, was_short, is_preview = [math.inf], False, self.check.has_preview
        ranges = np.ptp([*self.master.ranges.values()], axis=1)
        for _ in range(_ROUNDS):
            outcome, design = self._optimise(), self.master.design
            is_short, active = bool(self.master.shortfalls), exchange.active()
            found, sizes = self._checked(design, active, is_preview=is_preview), [*design.values()]
            if self._meets(found):
                is_same = (np.abs(np.subtract(sizes, last)) <= _SAME * ranges).all()
                is_last = is_same or self._is_tight(exchange, found)
            else:
                is_last = is_short and (was_short or self._is_first_order)
            if is_last and is_preview:
                # If a proof finds more than the preview did, so would it after the next preview.
                found, is_preview = self._checked(design, active), self.check.on_surrogate
            if is_last and self._meets(found):
                return self._concluded(exchange, outcome, found)
            is_lost = self._overlooked > 1 or (self._overlooked and (is_short or outcome.is_short))
            if is_lost and isinstance(self._model(), Approximate):
                return replace(
                    found, message="the approximation of g could not follow the worst point"
                )
            if is_last and is_short:
                return replace(found, status="failed", message="the search ended at unsafe designs")
            self._correct(exchange, found)
            last, was_short = sizes, is_short
        return replace(found, message=f"the checks had not settled after {_ROUNDS} rounds")

    def _finds_slopes(self, exchange: Exchange, found: DesignCut) -> bool:
        """Give each system of a formula the slope of its gap. False if none has one."""
        master = self.master
        is_cheap = type(self._model()) is Exact and not self._is_first_order
        is_free = not (master.choices or self.run.can.needs_algebra)
        if not (is_cheap and is_free and 1 < len(master.ranges) <= _MOST_DIFFERENCED):
            return False
        changes = {}
        for name in filter(exchange.is_joint, exchange.groups):
            bound = found.checks[name]

            def index(design: Sizes, name: str = name) -> float:
                return index_of(self._bound(design, name, is_preview=True))

            if change := change_of_gap(exchange, name, index, index_of(bound), back_off(bound, 1)):
                changes[name] = exchange.gaps[name] + change
        exchange.gaps |= changes
        exchange.hold_to(exchange.radii)
        return bool(changes)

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

    def _correct(self, exchange: Exchange, found: DesignCut) -> None:
        """Give the exchange the worst point of each check that missed, then correct the radii."""
        radii = dict(exchange.radii)
        before = {name: exchange.slack(name) for name in radii}
        missed = [n for n, bound in found.checks.items() if not is_met(bound, self.target.index)]
        for name in missed:
            self._hear_of(exchange, name, found.checks[name])
        if missed:
            exchange.look(local=True)
        for name, bound in found.checks.items():
            slack, excess = exchange.slack(name), self._excess(exchange, bound)
            # A point that the exchange had overlooked says nothing of the gap.
            is_explained = name in missed and before[name] - slack > min(-excess / 2, _RELEVANT / 2)
            self._overlooked += is_explained and excess < -FAR
            if not is_explained and (name in missed or slack < _RELEVANT):
                step = np.clip(np.nan_to_num(slack - excess), -LONGEST_STEP, LONGEST_STEP)
                radii[name] = max(radii[name] + float(step), self._least)
        exchange.hold_to(radii)

    def _hear_of(self, exchange: Exchange, requirement: str, bound: Bound) -> None:
        """Let the searches for the worst point start at the bound's θ, and at its design point."""
        geometry, radius = self._geometry, exchange.radii[requirement]
        known = {**geometry.space.searched(bound.at), **self.master.design}
        theta = np.array([known[name] for name in geometry.space.names])
        d = min(exchange.groups[requirement], key=lambda point: point.margin).d
        rows = []
        if bound.point:
            rows.append(
                np.array([(known | dict(bound.point))[n] for n in self.run.transform.inputs])
            )
            q = self._coordinates(rows[0], theta)
            if index_of(bound) > 0 and 0 < (length := geometry.norm(q)) < math.inf:
                d = q / length  # where the centre fails, the design point lies towards safety
        exchange.suggest(requirement, d, theta)
        self._model().hear_of(np.array([*rows, geometry.inputs(radius * d, theta)]))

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
            return replace(found, message=cause)
        limit, is_proved = None, False
        if self.run.can.proves and self._is_first_order and exchange.is_relaxation:
            exchange.gaps = dict.fromkeys(exchange.groups, ZERO)  # a limit has no back-off
            exchange.hold_to(dict.fromkeys(exchange.groups, self.target.index))
            least = self.master.minimise(local=False).limit
            if least is not None and math.isfinite(least) and found.cost is not None:
                limit = min(least, found.cost)
                is_closed = found.cost - limit <= 2 * GAP * abs(found.cost)
                is_proved = is_closed and all(map(audit.is_proved, found.checks.values()))
        status = audit.status_of(outcome, is_proved=is_proved)
        self._safe.append(replace(found, status=status, limit=limit))
        return self._safe[-1]
