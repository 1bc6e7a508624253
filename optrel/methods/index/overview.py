"""One survey of the widest cut, which can spare each level a search of its own."""

from collections.abc import Sequence

import numpy as np

from optrel.errors import BoundFailed
from optrel.estimators.design_point import DesignPoint
from optrel.estimators.finder import Finder
from optrel.programs.program import Box


class Overview:
    """The index is `is_plain` if it has one design point and is monotone, at every θ sampled."""

    def __init__(self, finder: Finder, levels: Sequence[float]) -> None:
        space, rng = finder.geometry.space, finder.run.rng
        count = 48 if len(space) <= 100 else 6
        shares = ((min(levels), 2 * count), (levels[len(levels) // 2], count))
        self.thetas = np.vstack([space.sample(alpha, size, rng) for alpha, size in shares])
        self.landscape, self.is_plain = finder.landscape, False
        try:
            survey = finder.many(self.thetas, explore=True)
        except BoundFailed:
            return  # g is undefined somewhere in the widest cut, which the inner ones may not hold
        low, high = space.box(min(levels))
        self.index, effects = survey.index, survey.gradient * (high - low)
        if survey.is_lone and np.isfinite(effects).all() and not space.ellipsoids:
            # A deviation acts the other way round where the index is negative.
            sides = [effects[np.sign(self.index) == sign] for sign in (1, -1)]
            if len(space) <= 100:
                # At one fixed point, thousands of slopes cost little, and show a narrow notch.
                row = np.argmin(np.abs(self.index - np.median(self.index)))
                thetas = rng.uniform(low, high, (1500, len(low)))
                q = np.tile(survey.q[row], (len(thetas), 1))
                slopes = np.nan_to_num(self.landscape.whole(1).theta_slopes(q, thetas)) * (
                    high - low
                )
                sides.append(slopes / (np.abs(slopes).max() or 1.0))
            self.is_plain = not any(((e > 1e-7).any(0) & (e < -1e-7).any(0)).any() for e in sides)

    def bears_out(self, point: DesignPoint, aim: int, box: Box) -> bool:
        """Whether the index is plain, and no θ that was sampled inside the box beats the point."""
        if not self.is_plain or self.landscape.has_surprised:
            return False
        inside = ((box[0] <= self.thetas) & (self.thetas <= box[1])).all(axis=1)
        return bool((aim * (self.index[inside] - point.index) >= -1e-9).all())
