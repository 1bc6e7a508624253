"""From the half-spaces of pieces to that of a mode, and from those of modes to their union."""

from typing import Any

import numpy as np

from optrel.algebra.affine import MARGIN
from optrel.arrays import Array
from optrel.proofs.forms import Relaxed, unit
from optrel.proofs.half_space import bounded, log_mass
from optrel.proofs.symbols import Batch

NARROWEST = 1e-7  # side of a box
_FACING = -0.8  # the cosine below which two pieces count as the sides of a slab
_WORTH_MERGING = 0.04  # a mode's share of a box's limit


def of_mode(relaxed: Relaxed, m: int, batch: Batch, weights: Array) -> tuple[Array, ...]:
    """One row for the whole mode, the box that holds its failures, the logarithm of another limit,
    and whether all of the box fails."""
    columns, mode = relaxed.columns, relaxed.modes[m]
    rows, chosen, ranges = relaxed.forms(m, batch)
    for piece, own in zip(mode, chosen, strict=True):
        piece.wins = (piece.wins + np.bincount(own, weights, len(piece.wins))).tolist()
    is_undefined: Any = np.isnan(ranges).any(axis=(0, 1))
    constants, low, high = relaxed.constant(rows, batch), batch.low, batch.high
    for a, constant in zip(rows[..., columns.a], constants, strict=True):
        low, high = _contracted(a, constant, low, high)
    row, slab = rows[0], np.full(len(low), np.inf)
    if len(mode) > 1:
        row = _combined(relaxed, rows, constants, batch)
        slab = np.where(is_undefined, np.inf, _slab(relaxed, rows, batch, low, high))
    row[:, 0] = relaxed.constant(row, batch)
    row[:, 0] -= MARGIN * (np.abs(row[:, 0]) + 100 * low.shape[1])
    high = np.where((ranges[:, 0] > 0).any(axis=0, keepdims=True).T, -np.inf, high)
    is_failed: Any = (ranges[:, 1] <= 0).all(axis=0)
    if (is_whole := is_undefined | is_failed).any():
        if len(mode) > 1:
            row[is_undefined, columns.gaps.start :] = rows[
                :, is_undefined, columns.gaps.start :
            ].sum(axis=0)
        row[is_whole, : columns.a.stop], row[is_whole, 0] = 0.0, -1.0
        low, high = (
            np.where(is_whole[:, None], batch.low, low),
            np.where(is_whole[:, None], batch.high, high),
        )
    return row, low, high, slab, is_failed


def _contracted(a: Array, constant: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The box around its part where constant + a·u ≤ 0. If that is empty, some low passes high."""
    terms = np.minimum(a * low, a * high)
    room = MARGIN * (np.abs(constant) + 100 * a.shape[1]) - constant - terms.sum(axis=1)
    reach = np.where(room[:, None] < 0, -np.inf, np.maximum(room[:, None] / np.abs(a), NARROWEST))
    return np.where(a < 0, np.fmax(low, high - reach), low), np.where(
        a < 0, high, np.fmin(high, low + reach)
    )


def _combined(relaxed: Relaxed, rows: Array, constants: Array, batch: Batch) -> Array:
    """Where all pieces fail, so does any sum of them with weights above zero.

    The weights are the multipliers of the likeliest such point, by Hildreth's (1957) method.
    """
    columns = relaxed.columns
    a, weights = rows[..., columns.a], np.zeros(constants.shape)
    inset = (batch.high - batch.low) / 2
    middle, give = batch.low + inset, np.minimum(inset * inset / 3, 1.0)
    curvatures, pull = (a * a * give).sum(axis=2) + 1e-12, np.zeros(middle.shape)
    for _ in range(12):
        for k in range(len(rows)):
            u = np.clip(middle - give * (middle + pull), batch.low, batch.high)
            step = np.maximum((constants[k] + (a[k] * u).sum(axis=1)) / curvatures[k], -weights[k])
            weights[k] += step
            pull += step[:, None] * a[k]
    heights = (constants + (a * batch.point).sum(axis=2)) / np.sqrt(curvatures)
    weights *= a.any(axis=2)
    weights[heights.argmax(axis=0), np.arange(len(middle))] += weights.sum(axis=0) == 0
    weights /= weights.sum(axis=0)
    row = np.einsum("kb,kbc->bc", weights, rows)
    row[:, 0] -= MARGIN * (weights * np.abs(rows[..., 0])).sum(axis=0)
    # The sum takes in points at which only some pieces fail.
    apart = np.abs(a - row[:, columns.a]) * batch.spread
    row[:, columns.gaps] += 0.7 * np.einsum("kb,kbc->bc", weights, apart)
    # A piece that seems to fail there may only have a loose form.
    every = slice(columns.gaps.start, columns.theta_gaps.stop)
    gaps = rows[..., every].sum(axis=2) + 1e-300
    hidden = np.clip(constants + (a * u).sum(axis=2) + 1.5 * gaps, 0, gaps)
    hidden = np.where(a.any(axis=2), np.minimum(hidden, 3), hidden / gaps) * (1 - weights) ** 4
    row[:, every] += 0.5 * np.einsum("kb,kbc->bc", hidden / gaps, rows[..., every])
    return unit(row, columns)


def _slab(relaxed: Relaxed, rows: Array, batch: Batch, low: Array, high: Array) -> Array:
    """The logarithm of a limit for two pieces that face each other, and infinity if none do.

    Given the other variables, they leave an interval of one variable. Its length is a form again,
    and its probability is at most that length times the greatest density.
    """
    a, every = rows[..., relaxed.columns.a], np.arange(rows.shape[1])
    cosines = np.einsum("ibn,jbn->bij", a, a).reshape(len(every), -1)
    if cosines.min() > _FACING:
        return np.full(len(every), np.inf)
    pair = np.array(np.divmod(cosines.argmin(axis=1), len(rows)))
    axis = (-a[pair[0], every] * a[pair[1], every] * (high - low) ** 2).argmax(axis=1)
    slopes = a[pair, every, axis]
    parts = rows[pair, every] / np.abs(slopes)[..., None]
    form = parts.sum(axis=0)
    least = np.minimum(form[:, relaxed.columns.a] * low, form[:, relaxed.columns.a] * high)
    length = -relaxed.constant(form, batch) - least.sum(axis=1)
    length += MARGIN * (np.abs(parts[..., 0]) + 100 * low.shape[1] / np.abs(slopes)).sum(axis=0)
    masses, nearest = log_mass(low, high), np.clip(0, low, high)[every, axis]
    masses[every, axis] = np.log(np.maximum(length, 0) / np.sqrt(2 * np.pi)) - nearest**2 / 2
    return np.where(slopes.prod(axis=0) < -1e-6, masses.sum(axis=1) + 1e-6, np.inf)


def union(
    relaxed: Relaxed, rows: Array, modes: Array, low: Array, high: Array, spread: Array
) -> tuple[Array, Array]:
    """A limit for all modes, in which those that overlap share a half-space, and its losses.

    min(A, B) is above the chord over the range of A − B, which is a form again.
    """
    a, every = relaxed.columns.a, np.arange(len(modes))
    ranks = np.argsort(-modes, axis=1)
    form, merged = rows[every, ranks[:, 0], : a.stop], modes[every, ranks[:, 0]]
    rest, losses, whole = np.zeros(len(modes)), np.zeros(low.shape), modes.sum(axis=1)
    for rank in ranks.T[1:]:
        own, other = modes[every, rank], rows[every, rank, : a.stop]
        cosines = (form[:, a] * other[:, a]).sum(axis=1)
        is_alike = (cosines > 0.3) | ~form[:, a].any(axis=1) | ~other[:, a].any(axis=1)
        if (k := np.flatnonzero((own > _WORTH_MERGING * whole) & is_alike)).size:
            step = form[k] - other[k]
            ends = step[:, a] * low[k], step[:, a] * high[k]
            least, most = (
                step[:, 0] + pick(*ends).sum(axis=1) for pick in (np.minimum, np.maximum)
            )
            share = np.clip(np.nan_to_num(most / (most - least), nan=1.0), 0, 1)  # of the other
            chord = form[k] - share[:, None] * step
            chord[:, 0] -= np.maximum(np.maximum((1 - share) * most, -share * least), 0)
            chord[:, 0] -= MARGIN * (np.abs(form[k, 0]) + np.abs(other[k, 0]) + 100 * low.shape[1])
            norms = np.linalg.norm(chord[:, a], axis=1, keepdims=True)
            chord /= np.where(norms > 0, norms, 1.0)
            both = np.exp(bounded(chord[:, a], -chord[:, 0], low[k], high[k]).log)
            relaxed.work += 1500 + len(k) * (2 + 0.55 * low.shape[1])
            excess = np.minimum(both, merged[k] + own[k]) - merged[k]
            apart = np.abs(step[:, a]) * (high - low)[k] + 1e-300
            overlap = np.maximum(excess, 0) / whole[k] * np.maximum(cosines[k], 0) ** 4
            losses[k] += apart * (overlap / apart.sum(axis=1))[:, None]
            gains = both < merged[k] + own[k]
            form[k[gains]], merged[k[gains]], own[k[gains]] = chord[gains], both[gains], 0.0
        rest += own
    return merged + rest, losses
