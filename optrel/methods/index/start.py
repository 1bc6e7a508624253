"""Where the search for one bound of an index starts."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from optrel.arrays import Array
from optrel.estimators.design_point import DesignPoint, search
from optrel.methods.index.scouting import seek
from optrel.programs.admissible import admissible_start
from optrel.programs.program import Box, carry

if TYPE_CHECKING:
    from optrel.methods.index.program import IndexProgram


def start_of(program: IndexProgram, box: Box) -> DesignPoint:
    """The design point at the last optimum, carried to this level.

    A population gets no such help, so that its bounds are its own.
    """
    solver, finder = program.run.solver, program.finder
    is_warm = solver is None or solver.capabilities.gradients or solver.capabilities.proves
    if is_warm and program.last is not None:
        start, old = program.last[0].point, program.last[1]
    else:
        middle = admissible_start(program.compiler, np.clip(program.space.center(), *box))
        start, old = finder.all(middle, brief=is_warm and solver is not None)[0], None
    if program.is_one_point and old is None:
        return program.note(start)
    if is_warm:
        had_room = old is not None and (old[0] < old[1])[box[0] < box[1]].all()
        slopes = None if had_room else start.gradient()
        theta = carry(start.theta, old, box, None if slopes is None else -program.aim * slopes)
        moved = _at(program, admissible_start(program.compiler, theta), box)
        if slopes is None or _pays(program, start, moved):
            start = moved
        else:
            aside = carry(start.theta, old, box)
            start = finder.nearest(admissible_start(program.compiler, aside))
    if start.radius == math.inf and program.shrinks(start):
        start = seek(program, start)
    return _downhill(program, program.note(start), box) if is_warm else program.note(start)


def _at(program: IndexProgram, theta: Array, box: Box) -> DesignPoint:
    """The design point at θ. One batch finds it at the starts of the later levels too."""
    finder = program.finder
    tracks = finder.tracks[finder.sign(theta) or 1]
    if theta.tobytes() not in program.ahead and finder.is_lavish and len(tracks) == 1:
        later = [alpha for alpha in program.analysis.levels if alpha < program.alpha][:15]
        if later and len(tracks[0].mode) == 1 and not program.space.ellipsoids:
            thetas = np.array([theta, *(carry(theta, box, program.space.box(a)) for a in later)])
            track = tracks[0]
            thetas = thetas[np.sign(finder.landscape.centre(thetas)) == track.sign]
            starts = np.tile(track.q, (len(thetas), 1))
            found = search(track.mode, track.sign, starts, thetas, near=track, retries=0)
            program.ahead = {point.theta.tobytes(): point for point in found}
    known = program.ahead.pop(theta.tobytes(), None)
    return finder.nearest(theta) if known is None else finder.resume(known)


def _downhill(program: IndexProgram, start: DesignPoint, box: Box) -> DesignPoint:
    """A coordinate changes faces where its slope has turned, as a deviation's does at β = 0."""
    slopes = start.gradient()
    if slopes is None:
        return start
    theta, (low, high), aim = start.theta, box, program.aim
    gain = aim * slopes * (high - low)
    turned = np.where(theta >= high, gain > 1e-7, (theta <= low) & (gain < -1e-7))
    if not turned.any():
        return start
    moved = program.admissible(np.where(turned, np.where(theta >= high, low, high), theta)[None])
    other = program.note(_at(program, moved[0], box)) if len(moved) else start
    return other if _pays(program, start, other) else program.finder.resume(start)


def _pays(program: IndexProgram, before: DesignPoint, after: DesignPoint) -> bool:
    """Whether a leap gained a fair share of what the slopes foretold, or else passed a valley."""
    slopes = before.gradient()
    foretold = 0.0 if slopes is None else float(slopes @ (after.theta - before.theta))
    return program.aim * (after.index - before.index) <= min(0.4 * program.aim * foretold, 0) + 1e-9
