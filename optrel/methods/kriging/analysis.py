"""The refinement of one surrogate for all the bounds."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed, Stopped, UnsupportedError
from optrel.methods.base import Analysis
from optrel.methods.kriging.bound_search import Finding, Site, require_search
from optrel.methods.kriging.estimate import Subject
from optrel.methods.kriging.learning import Doubts
from optrel.methods.kriging.surrogate import Surrogate
from optrel.programs.program import Program
from optrel.results.bound import SIDES, Bound, Side

MOST_INPUTS = 50
MOST_POINTS = 1000  # the work of a fit grows with their cube
_GROWTH = 0.12  # of the points so far, in each batch
_SAFE = 0.85  # the excess at which a quick review leaves room for the final one


class Adaptive(Analysis):
    """Calls g in batches, where the intervals of the bounds are widest, until all are narrow.

    A few levels are watched from the start, and any other once it has been found wanting.
    """

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject.run, "adaptive")
        self.subject, self.options = subject, subject.options
        self._inputs = len(self.run.evaluator.used)
        if self._inputs > MOST_INPUTS:
            raise UnsupportedError(
                f"the method adaptive takes at most {MOST_INPUTS} inputs, and the limit state has "
                f"{self._inputs}"
            )
        self._alphas: Sequence[float] = ()
        self._outermost, self._is_audited = math.inf, False
        self._surrogate: Surrogate | None = None
        self._bounds: dict[tuple[float, Side], Bound] = {}

    def program(self, side: Side) -> Program:
        return _Program(self, side)

    def prepare(self, alphas: Sequence[float]) -> None:
        super().prepare(alphas)
        self._alphas = sorted(alphas)

    def bound(self, alpha: float, side: Side, start: Mapping[str, float] | None = None) -> Bound:
        if not self._bounds:
            places = [(level, end) for level in self._alphas for end in SIDES]
            programs = {end: self.program(end) for end in SIDES}
            for program in programs.values():
                program.move_to(self._alphas[0])
            try:
                bounds = self.settle([(level, programs[end]) for level, end in places])
            except BoundFailed as failure:
                bounds = [Bound(None, "failed", message=str(failure))] * len(places)
            self._bounds = dict(zip(places, bounds, strict=True))
        return self._bounds.get((alpha, side)) or super().bound(alpha, side, start)

    def settle(self, places: list[tuple[float, Program]]) -> list[Bound]:
        """The bound of each program at its level. The levels rise."""
        sites: list[Site] = []
        try:
            require_search(places[0][1])
            surrogate = self._started(places[0][0])
            for alpha, program in places:
                sites.append(Site(program, alpha, self.subject.gauge(surrogate, alpha)))
            shortfall, enough = self._refine(surrogate, sites), 1.0
        except (Stopped, KeyboardInterrupt) as stop:
            shortfall, enough = str(stop) or "interrupted", -1.0
        if sites and not self._is_audited:
            self.run.log.warn(
                "The work ended before the surrogate was tested far from its points: it may have "
                "missed a region that matters, and the bounds may be too narrow."
            )
        bounds = [Bound(None, "stopped", message=shortfall)] * len(places)
        for i, site in enumerate(sites):
            if found := site.finding:
                is_short = found.excess > enough and found.bound.value is not None
                stopped = replace(found.bound, status="stopped", message=shortfall)
                bounds[i] = stopped if is_short else found.bound
        return bounds

    def _started(self, alpha: float) -> Surrogate:
        """The surrogate, with first points spread over the region of this level."""
        subject, budget, surrogate = self.subject, self.run.budget, self._surrogate
        if surrogate is None:
            typical = subject.spread(0, 500)  # so that its scales suit any level that may follow
            surrogate = Surrogate(self.run, typical, subject.least(typical), subject.is_about_sign)
        if alpha < self._outermost:
            budget.require(1)
            wanted = min(2 * self._inputs + 8, max(self._inputs + 2, budget.calls_left / 2))
            count = int(min(max(wanted, self.options.batch), budget.calls_left, MOST_POINTS))
            first = subject.middle()[None][surrogate.tried :]
            # The most remote of a few times as many lie evenly, and not all at the very edge.
            others = surrogate.remote(subject.spread(alpha, 3 * count), count - len(first), first)
            surrogate.learn(np.vstack([first, others]))
            self._surrogate, self._outermost, self._is_audited = surrogate, alpha, False
        return surrogate

    def _refine(self, surrogate: Surrogate, sites: list[Site]) -> str:
        """Leave a final finding at each site. Say why, if some are short of the tolerance."""
        levels = sorted({site.alpha for site in sites})
        chosen = {levels[0], levels[len(levels) // 2], levels[-1]}
        watched = [site for site in sites if site.alpha in chosen]
        is_late = False
        while (room := self._room(surrogate)) > 0:
            began = time.monotonic()
            wanting = _review(watched, watched, final=False)
            # What is left of a time limit goes to a final review, so that each level has a value.
            reserve = 3 * (time.monotonic() - began) * len(sites) / len(watched)
            if is_late := self.run.budget.seconds_left < reserve:
                break
            if not wanting and not self._is_audited:
                self._is_audited = surrogate.learn(self._audit(surrogate, watched, room))
                continue
            if not wanting:
                if not (wanting := _review(sites, watched, final=True)):
                    return ""
                watched += [site for site in wanting if site not in watched][:3]
            doubts = [found.doubts.scaled(min(found.excess, 4) ** 2) for found in wanting.values()]
            count = min(room, max(self.options.batch, round(_GROWTH * surrogate.tried)))
            if not len(x := surrogate.proposals(Doubts.joined(doubts), count)):
                _review(sites, watched, final=True)
                return "further calls would not narrow the interval; the model may be noisy"
            surrogate.learn(x)
        with surrogate.distrusted(1 if self._is_audited else 2):
            if not _review(sites, watched, final=True):
                return ""
        if is_late:
            return str(self.run.budget.out_of_time())
        try:
            self.run.budget.require(1)
        except Stopped as stop:
            return str(stop)
        more = "; max_calls allows more" * (surrogate.tried < MOST_POINTS)
        return f"the interval is still wide after {surrogate.tried} points{more}"

    def _room(self, surrogate: Surrogate) -> int:
        budget = self.run.budget
        budget.require()
        most = 300 + 10 * self._inputs if budget.max_calls is None else MOST_POINTS
        return int(min(most - surrogate.tried, budget.calls_left))

    def _audit(self, surrogate: Surrogate, sites: list[Site], room: int) -> Array:
        """Points that test the surrogate where it is sure: at the bounds, and far from any call."""
        found = [(site, site.finding) for site in sites if site.finding]
        with surrogate.distrusted(4):  # to see where else g comes near to mattering
            readings = [site.gauge.read(site.theta, precisely=False) for site in sites]
        near = surrogate.proposals(Doubts.joined([r.doubts.scaled(1) for r in readings]), 5)
        around = np.vstack([site.gauge.outskirts(site.theta, f.reading) for site, f in found])
        count = max(min(2 * self._inputs + 4, 30), self.options.batch - len(near))
        return np.vstack([near, surrogate.remote(around, count, near)])[:room]


def _review(sites: list[Site], watched: list[Site], *, final: bool) -> dict[Site, Finding]:
    """The sites whose intervals are too wide, the widest first.

    The watched sites go first, since the others start from their optima.
    """
    wanting, single = dict[Site, Finding](), dict[float, Site]()
    for site in sorted(sites, key=lambda site: site not in watched):
        if twin := single.get(site.alpha):
            site.theta, site.finding = twin.theta, twin.finding
            continue
        peers = [peer for peer in watched if peer.program is site.program and peer is not site]
        found = site.review(peers, widely=site in watched[: None if final else 2], final=final)
        if found.excess > (1 if final else _SAFE):
            wanting[site] = found
        if site.is_one_point:
            single[site.alpha] = site
    return dict(sorted(wanting.items(), key=lambda pair: -pair[1].excess))


class _Program(Program):
    def __init__(self, analysis: Adaptive, side: Side) -> None:
        extreme = "least" if side == "lower" else "greatest"
        subject = analysis.subject
        step = f"a search over theta for the {extreme} {subject.of}, on an adaptive surrogate of g"
        super().__init__(analysis.run, subject.space, side, step)
        self._analysis = analysis

    def optimise(self) -> Bound:
        return self._analysis.settle([(self.alpha, self)])[0]
