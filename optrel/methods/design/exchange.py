"""The cheapest design of a given first-order index, by exchange (Blankenship and Falk, 1976).

"The least index is at least t" says that g ≥ 0 on the whole set of radius t, for every θ in the
cut. The master asks for that at a finite list of points, and the worst point at its design joins
the list. The master is a relaxation, so a global solver's limit on it is a limit on the cost.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from optrel.algebra.graph import ZERO, Node, substitute
from optrel.algebra.kernel import Kernel
from optrel.algebra.modes import failure_modes
from optrel.arrays import Array
from optrel.estimators.design_points.geometry import Geometry
from optrel.estimators.design_points.transformed import Piece, TransformedLimitState
from optrel.limit_states.evaluator import Evaluator
from optrel.methods.design.master import RADIUS, Master, share_of_target
from optrel.methods.design.worst_point import WorstPoint
from optrel.methods.index.model import Direction, along, combined
from optrel.programs.outcome import Outcome
from optrel.programs.run import Run

SYSTEM = "system"
_STEPS = 60
_FRUITLESS_STEPS = 8  # at which no design was safe, after which the closest is known well enough
_WORSE = 0.02  # in the index: by less, one θ is no worse than another
ACTIVE = 0.01  # in the index; as a share of the probability, for the modes of a system


def requirements(evaluator: Evaluator, each_mode: bool) -> dict[str, dict[str, Node]]:
    """What has to meet the target, each with the members that can fail it on their own."""
    modes, system = evaluator.modes, evaluator.system
    if system is None:
        return {SYSTEM: {SYSTEM: evaluator.graph}}
    if each_mode:
        return {name: {name: graph} for name, graph in modes.items()}
    members: dict[str, Node] = {}
    for place, member in enumerate(system.args if system.op == "min" else [system], 1):
        name = member.value if member.op == "symbol" else f"{SYSTEM} {place}"
        members[SYSTEM if member is system and member.args else name] = substitute(member, modes)
    return {SYSTEM: members}


class Exchange:
    """The exchange at one level, on the algebra of the run's evaluator.

    `radii` has the index that each requirement is held to. With `shares`, the modes of a series
    system share the probability of that index; otherwise each has to reach it.
    """

    def __init__(
        self,
        run: Run,
        geometry: Geometry,
        master: Master,
        alpha: float,
        *,
        each_mode: bool,
        shares: bool,
        tolerance: float,
    ) -> None:
        self.run, self.geometry, self.master, self.tolerance = run, geometry, master, tolerance
        limit_state = TransformedLimitState(run.evaluator, geometry)
        self.groups = {
            requirement: [
                WorstPoint(run, name, tuple(Piece(g, limit_state) for g in mode), alpha)
                for name, mode in _smooth_modes(members)
            ]
            for requirement, members in requirements(run.evaluator, each_mode).items()
        }
        self._shared = {name for name, group in self.groups.items() if shares and len(group) > 1}
        self._listed: dict[WorstPoint, list[Direction]] = {point: [] for point in self.points}
        self.radii: dict[str, float] = {}
        self.gaps = dict.fromkeys(self.groups, ZERO)  # added to each index, in the design variables

    @property
    def points(self) -> list[WorstPoint]:
        return [point for group in self.groups.values() for point in group]

    @property
    def is_relaxation(self) -> bool:
        """A tangent combination of pieces may cut off safe designs."""
        return all(len(point.mode) == 1 for point in self.points)

    def hold_to(self, radii: Mapping[str, float]) -> None:
        """Set the radii, and move the listed points to them."""
        self.radii = dict(radii)
        self.master.clear(self.run)
        for requirement, group in self.groups.items():
            if requirement in self._shared:
                self.master.share(requirement, [p.name for p in group], radii[requirement])
            for point in group:
                for place in range(len(self._listed[point])):
                    self._state(requirement, point, place)

    def solve(self, *, everywhere: bool, steps: int = _STEPS) -> Outcome:
        """Leave the master at the cheapest design. The last steps may search `everywhere`."""
        master, fruitless = self.master, 0
        is_local = self.run.is_auto or not everywhere
        self.look(local=True)
        for _ in range(steps):
            outcome = master.minimise(local=is_local)
            if 0 < max(master.shortfalls.values(), default=0) <= 2 * self.tolerance:
                # The least of two margins in different units levels off just above zero.
                self.gaps = dict.fromkeys(self.groups, ZERO)
                self.hold_to(self.radii)
                outcome = master.minimise(local=is_local)
            fruitless += bool(master.shortfalls)
            is_hopeless = master.shortfalls and fruitless >= (_FRUITLESS_STEPS if everywhere else 2)
            if self.look(local=True) and not is_hopeless:
                continue
            if not everywhere:
                return outcome
            if not is_local and (master.shortfalls or not self.look(local=False)):
                return outcome
            is_local, fruitless = False, 0
        message = f"the exchange method had not closed its gap after {steps} steps"
        return replace(outcome, status="stopped", message=message)

    def look(self, *, local: bool) -> bool:
        """List the worst point of each mode that the master's design is not safe in, if any."""
        design, has_grown = self.master.design, False
        for requirement, group in self.groups.items():
            for point in group:
                point.find(design, self._radius(requirement, point), local=local)
                self.master.model.weight[point.name] = point.weight
                listed = self._listed[point]
                at = {("theta", name): value for name, value in design.items()}
                point.margin += substitute(self.gaps[requirement], at).value
                allowed = self.master.shortfalls.get(point.name, 0.0) + self.tolerance
                is_unsafe = point.margin < -allowed
                # A combination of pieces holds only near its own design, so it is renewed.
                is_stale = len(point.mode) > 1 and self._is_stale(requirement, point)
                if is_unsafe or is_stale or not listed:
                    listed[:] = [*listed * (len(point.mode) == 1), point.direction()]
                    self._state(requirement, point, len(listed) - 1)
                    has_grown = True
        return has_grown

    def suggest(self, requirement: str, d: Array, theta: Array) -> None:
        """Let the searches start in the direction of a failure point that a check has found."""
        for point in self.groups[requirement]:
            point.starts.append((d, theta))

    def worse_than(self, requirement: str, at: Mapping[str, float]) -> list[dict[str, float]]:
        """The θ of the least safe mode, if that mode is clearly safer at the θ `at`."""
        space = self.geometry.space
        point = min(self.groups[requirement], key=lambda point: point.radius + point.margin)
        own = space.named(point.theta)
        other = np.array([at.get(name, value) for name, value in own.items()])
        return [own] if point.rise_to(other) > _WORSE else []

    def slack(self, requirement: str) -> float:
        """By how much the first-order index at the latest design passes its radius."""
        group, radius = self.groups[requirement], self.radii[requirement]
        if requirement not in self._shared:
            return min((point.margin for point in group), default=math.inf)
        step = 1e-6
        rate = -math.log(share_of_target(step, radius)) / step
        return -math.log(max(sum(self._shares(requirement)), 1e-300)) / rate

    def is_joint(self, requirement: str) -> bool:
        """Whether several modes or pieces hold the design back together."""
        pieces = sum(len(point.mode) for point in self.groups[requirement])
        return pieces > 1 and self.slack(requirement) < ACTIVE

    def active(self) -> list[str]:
        """The modes that hold the design back, the least safe first."""
        found = []
        for requirement, group in self.groups.items():
            if requirement not in self._shared:
                found += [point for point in group if point.margin < ACTIVE]
            elif self.slack(requirement) < ACTIVE:
                shares = zip(group, self._shares(requirement), strict=True)
                found += [point for point, share in shares if share > ACTIVE]
        found.sort(key=lambda point: point.radius + point.margin)
        return list(dict.fromkeys(point.name.partition(", part ")[0] for point in found))

    def _shares(self, requirement: str) -> list[float]:
        radius = self.radii[requirement]
        excesses = (point.radius + point.margin - radius for point in self.groups[requirement])
        return [share_of_target(max(excess, -radius), radius) for excess in excesses]

    def _radius(self, requirement: str, point: WorstPoint) -> float:
        if requirement in self._shared:
            return float(self.master.model.radius[point.name].value)
        return self.radii[requirement]

    def _margin(self, requirement: str, direction: Direction) -> Node:
        """g at a listed point, in the design variables."""
        assert direction.theta is not None
        radius = RADIUS if requirement in self._shared else self.radii[requirement]
        graph = combined(direction.surfaces, direction.weights)
        graph = along(self.geometry, graph, radius, direction.d.tolist())
        at = zip(self.geometry.theta_keys, direction.theta.tolist(), strict=True)
        return substitute(graph, {k: v for k, v in at if k[1] not in self.master.model.design})

    def _state(self, requirement: str, point: WorstPoint, place: int) -> None:
        margin = self._margin(requirement, self._listed[point][place])
        self.master.require(point.name, place + 1, margin, self.gaps[requirement])

    def _is_stale(self, requirement: str, point: WorstPoint) -> bool:
        """Whether the listed point holds the design back, while the mode has room to spare."""
        if not self._listed[point] or not point.margin > self.tolerance:
            return False
        listed = self._margin(requirement, self._listed[point][0])
        margin = point.weight * listed + self.gaps[requirement]
        kernel = Kernel([margin], [*self.geometry.theta_keys, RADIUS.value])
        margin_now = kernel.batch(np.append(point.theta, point.radius)[:, None]).item()
        return bool(margin_now < point.margin - self.tolerance)


def _smooth_modes(members: Mapping[str, Node]) -> Iterator[tuple[str, tuple[Node, ...]]]:
    """A member with kinks fails in several ways, each where all of some smooth pieces do."""
    for name, graph in members.items():
        modes = failure_modes(graph)
        for place, mode in enumerate(modes, 1):
            yield f"{name}, part {place}" if len(modes) > 1 else name, mode or (graph,)
