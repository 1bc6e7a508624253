"""Whether a region that runs off in some coordinate may end there, since its law stands still.

A truncated normal variable tends to an exponential one as its mean runs off, and Weibull's with
three parameters to Gumbel's. The region is followed until it holds that limit law, to a tolerance.
"""

import numpy as np

from optrel.arrays import Array
from optrel.inputs.fits.coordinates import Coordinates

_SCORES = np.linspace(-4.4, 4.4, 9)  # at which two laws are compared
_ALIKE = 0.002  # the difference of scores within which they count as one
_BACK = 0.5  # the step of the coordinate over which the law has to stand still
REMOTE_SCORE = 30.0  # of the data, or else
_REMOTE_RATIO = 1e30  # of the median to the data, past which a law has left them behind


def way_out(coordinates: Coordinates, w: Array, axis: int, sign: float) -> Array | None:
    """A step along `axis` that ends at w and leaves the law as it is, if there is one."""
    from scipy.optimize import least_squares

    def quantiles(point: Array, z: Array = _SCORES) -> Array:
        return coordinates.family.quantile(z, coordinates.parameters(point))

    others = np.arange(len(w)) != axis

    def step(moves: Array) -> Array:
        return np.insert(moves, axis, sign * _BACK)

    with np.errstate(all="ignore"):
        x, slopes = quantiles(w), (quantiles(w, _SCORES + 0.05) - quantiles(w, _SCORES - 0.05)) * 10

        def misfit(moves: Array) -> Array:
            # Near the end of a support, quantiles agree to their last digits at any score.
            errors = (quantiles(w - step(moves)) - x) / (slopes + 1e-9 * np.abs(x))
            return np.arcsinh(np.nan_to_num(errors, nan=1e9))

        moves = np.zeros(others.sum())
        if others.any():
            moves = least_squares(misfit, moves, jac="3-point", x_scale=0.1, max_nfev=30).x
        return step(moves) if np.abs(misfit(moves)).max() < _ALIKE else None


def is_remote(coordinates: Coordinates, w: Array, limits: Array) -> bool:
    """Whether the law at w has all its mass far to one side of these limits.

    Where nothing failed there is no limit law, since the mass runs off with the parameter.
    """
    family, p = coordinates.family, coordinates.parameters(w)
    with np.errstate(all="ignore"):
        orders = np.abs(np.log(np.abs(family.quantile(0.0, p) / limits)))
        is_far = family.parent_support(p)[0] == 0 and orders.min() > np.log(_REMOTE_RATIO)
        return bool(is_far or np.abs(family.to_normal(limits, p)).min() >= REMOTE_SCORE)
