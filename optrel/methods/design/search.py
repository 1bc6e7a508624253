"""The rounds of one level: optimise by the first-order index, check, and correct that index.

Each requirement's radius is moved by the gap between its checked and its first-order index, until
every check is met and none that holds the design back is met by much.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from optrel.errors import BoundFailed, Stopped
from optrel.estimators.geometry import Geometry
from optrel.limit_states.target import Target
from optrel.methods.design.approximation import Exact
from optrel.methods.design.exchange import Exchange
from optrel.methods.design.master import Master
from optrel.methods.design.specification import Sizes, Specification
from optrel.programs.outcome import GAP, Outcome
from optrel.programs.run import Run
from optrel.results.bound import Bound, Status
from optrel.results.design_cut import DesignCut, index_of, is_met
from optrel.results.digits import beta_of

Check = Callable[[Sizes, str, float], Bound]  # of a design, a requirement and a level

_ROUNDS = 12
_Z95 = 1.96
_REPEAT = 0.05  # the chance that noise alone makes some check of a round miss
_COARSE = 1e-4  # in the index: what a population reaches, and all that a sample can tell
_RELEVANT = 1.0  # in the index: with more slack, a requirement's gap says little of its limit
_LEAST_RADIUS = 1e-3
_LONGEST_STEP = 2.0  # of a radius, as where no sample failed


class Rounds:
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

    def _search(self) -> DesignCut:
        raise NotImplementedError

    def _checked(self, requirements: Iterable[str], active: Iterable[str]) -> DesignCut:
        """The master's design with its checks. Its status is still to be decided."""
        design, checks = self.master.design, {}
        for name in requirements:
            checks[name] = bound = self.check(design, name, self._alpha)
            if bound.message == "interrupted":
                raise KeyboardInterrupt
            if not bound.is_complete:
                kind = BoundFailed if bound.status == "failed" else Stopped
                raise kind(f"the check of {name} {bound.status}: {bound.message}")
        cost = self.specification.cost_of(design)
        found = DesignCut(self._alpha, design, cost, "stopped", checks=checks, active=tuple(active))
        if all(is_met(bound, self.target.index) for bound in checks.values()):
            self._safe.append(found)
        return found

    def _so_far(self, status: Status, cause: str) -> DesignCut:
        if self._safe:
            message = f"{cause}; this design meets the target, but a cheaper one may too"
            best = min(self._safe, key=lambda cut: cut.cost or 0.0)
            return replace(best, status="stopped", message=message)
        if status == "failed":
            return DesignCut(self._alpha, None, None, status, message=cause)
        design, message = self.master.design, f"{cause}; this design is not shown to be safe"
        cost = self.specification.cost_of(design)
        return DesignCut(self._alpha, design, cost, status, message=message)

    def _unreachable(self, found: DesignCut) -> DesignCut:
        name = min(found.checks, key=lambda name: index_of(found.checks[name]))
        letter = "eta" if self.target.eta else "beta"
        blocking = [mode for mode in found.active or [name] if not mode.startswith("system")]
        message = (
            f"no design was found that meets the target. The best reaches {letter} = "
            f"{index_of(found.checks[name]):.3g}"
            + (
                f", and the mode {name if name in blocking else blocking[0]} blocks it"
                if blocking
                else ""
            )
            + ". Widen the ranges, relax the constraints or lower the target"
        )
        return replace(found, status="failed", message=message)


class CorrectedExchange(Rounds):
    """`model` gives the limit state for the exchange. Checks that are not `first_order` sample."""

    def use(self, model: Callable[[], Exact], geometry: Geometry, *, first_order: bool) -> None:
        self._model, self._geometry, self._is_first_order = model, geometry, first_order

    def begin(self, alpha: float) -> Exchange:
        """The exchange at this level, held to the target."""
        model, solver = self._model(), self.run.solver
        is_sharp = solver is None or solver.capabilities.gradients or solver.capabilities.proves
        is_sharp &= self._is_first_order
        exchange = Exchange(
            model.run,
            self._geometry,
            self.master,
            alpha,
            each_mode=self.target.each_mode,
            shares=not self._is_first_order,
            tolerance=model.tolerance if is_sharp else _COARSE,
        )
        exchange.hold_to(dict.fromkeys(exchange.groups, self.target.index + 2 * exchange.tolerance))
        return exchange

    def _search(self) -> DesignCut:
        exchange, last = self.begin(self._alpha), None
        for _ in range(_ROUNDS):
            outcome = self._model().optimise(exchange)
            found = self._checked(exchange.groups, exchange.active())
            is_safe, is_repeated = found in self._safe, self._is_same(found, last)
            if self.master.shortfall and not is_safe and (is_repeated or self._is_first_order):
                if not self._safe:
                    return self._unreachable(found)
                break
            radii, last = self._corrected(exchange, found), found
            if is_safe and (is_repeated or self._is_first_order or self._is_tight(exchange, found)):
                return self._concluded(exchange, outcome, found)
            if not is_safe and self._learns(exchange, found):
                continue
            exchange.hold_to(radii)
        return self._so_far("stopped", f"the checks had not settled after {_ROUNDS} rounds")

    def _is_same(self, found: DesignCut, last: DesignCut | None) -> bool:
        if last is None or not found.design or not last.design:
            return False
        ranges = self.specification.ranges.items()
        return all(abs(found.design[n] - last.design[n]) <= 1e-6 * (b - a) for n, (a, b) in ranges)

    def _back_off(self, exchange: Exchange, bound: Bound) -> float:
        """How far the index must pass the target, for the next check's whole interval to."""
        index = index_of(bound)
        spread = index - beta_of(bound.ci[1]) if bound.ci and math.isfinite(index) else 0.0
        count = sum(exchange.slack(name) < _RELEVANT for name in exchange.groups)
        # The gap has an error, and so has the next check.
        noise = math.sqrt(2) * NormalDist().inv_cdf(1 - _REPEAT / max(count, 1)) / _Z95
        return 2 * exchange.tolerance + min(spread * (1 + noise), _LONGEST_STEP)

    def _excess(self, exchange: Exchange, bound: Bound) -> float:
        return index_of(bound) - self.target.index - self._back_off(exchange, bound)

    def _is_tight(self, exchange: Exchange, found: DesignCut) -> bool:
        """Whether no radius is needlessly large where it may hold the design back."""
        return not any(
            self._excess(exchange, bound) - slack > self._back_off(exchange, bound) / 2
            for name, bound in found.checks.items()
            if (slack := exchange.slack(name))
            < (_RELEVANT if self.master.choices else _COARSE * 100)
            and exchange.radii[name] > _LEAST_RADIUS
        )

    def _corrected(self, exchange: Exchange, found: DesignCut) -> dict[str, float]:
        radii = dict(exchange.radii)
        for name, bound in found.checks.items():
            slack, is_missed = exchange.slack(name), not is_met(bound, self.target.index)
            if is_missed or (slack < _RELEVANT and not self._is_first_order):
                step = np.nan_to_num(slack - self._excess(exchange, bound))
                step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
                radii[name] = max(radii[name] + float(step), _LEAST_RADIUS)
        return radii

    def _learns(self, exchange: Exchange, found: DesignCut) -> bool:
        """Whether the checks that missed show a failure point that the exchange had overlooked."""
        geometry, transform = self._geometry, self.run.transform
        for name, bound in found.checks.items():
            if bound.point and not is_met(bound, self.target.index):
                known = {**bound.at, **bound.point, **(found.design or {})}
                x = np.array([known[name] for name in transform.inputs])
                theta = np.array([known[name] for name in geometry.space.names])
                self._model().hear_of(x)
                exchange.suggest(name, self._coordinates(x, theta), theta)
        return exchange.look(local=True) and self._is_first_order

    def _coordinates(self, x: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """q at the inputs x. The convex sets are a linear image of it."""
        geometry = self._geometry
        if not self.target.eta:
            return self.run.transform.to_u(x, theta)
        centre = geometry.inputs(np.zeros(geometry.size), theta)
        axes = [geometry.inputs(unit, theta) - centre for unit in np.eye(geometry.size)]
        return np.linalg.lstsq(np.transpose(axes), x - centre)[0]

    def _concluded(self, exchange: Exchange, outcome: Outcome, found: DesignCut) -> DesignCut:
        if outcome.status == "stopped" or self.master.shortfall:
            cause = outcome.message or "no design has the first-order index that was aimed at"
            return self._so_far("stopped", cause)
        found, solver = replace(found, status="converged"), self.run.solver
        may_prove = solver is not None and solver.capabilities.proves and self._is_first_order
        if not (may_prove and exchange.is_relaxation and found.cost is not None):
            return found
        exchange.hold_to(dict.fromkeys(exchange.groups, self.target.index))  # with no back-off
        limit = self.master.minimise(local=False).limit
        if limit is None or not math.isfinite(limit):
            return found
        is_closed = found.cost - limit <= 2 * GAP * abs(found.cost)
        is_proved = is_closed and all(bound.status == "proved" for bound in found.checks.values())
        status: Status = "proved" if is_proved else "converged"
        return replace(found, status=status, limit=min(limit, found.cost))
