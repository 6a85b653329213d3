"""Lengths along polylines, and the distances to them, in any number of dimensions."""

import numpy as np
from jaxtyping import Float, Int

PAIRS_AT_ONCE = 4096  # of a point and a stretch; few enough to stay in the processor's cache
ROUNDING = 1e-13  # of the largest coordinate: what rounding may do to a distance


def arc_lengths(points: Float[np.ndarray, "n _"]) -> Float[np.ndarray, " n"]:
    """Return the length along a polyline, from its start to each point."""
    return np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())


def interpolate(
    at: Float[np.ndarray, " at"],
    sites: Float[np.ndarray, " n"],
    points: Float[np.ndarray, "n columns"],
) -> Float[np.ndarray, "at columns"]:
    """Return the places `at` on a polyline whose points lie at the ascending `sites`."""
    return np.column_stack([np.interp(at, sites, column) for column in points.T])


def segment_offsets(
    points: Float[np.ndarray, "*#batch columns"],
    starts: Float[np.ndarray, "*#batch columns"],
    ends: Float[np.ndarray, "*#batch columns"],
) -> Float[np.ndarray, "*batch columns"]:
    """Return the shortest vector from each segment to its point. A segment may have no length."""
    sides = ends - starts
    offsets = points - starts
    shares = np.vecdot(sides, offsets) / np.maximum(np.vecdot(sides, sides), 1e-300)
    return offsets - shares.clip(0, 1)[..., None] * sides


def polyline_offsets(
    points: Float[np.ndarray, "points columns"], polyline: Float[np.ndarray, "corners columns"]
) -> Float[np.ndarray, "points columns"]:
    """Return the shortest vector from the polyline to each point. Its length is the distance.

    The polyline is halved again and again. The distance to a stretch of it differs from that to
    the stretch's chord by its bulge at most, so each point follows only those that may be nearest.
    A search for the nearest corner would not do: that may lie on another pass over the same ground.
    """
    rounding = ROUNDING * max(np.abs(polyline).max(), np.abs(points).max(initial=0), 1e-100)
    moved = np.diff(np.floor(arc_lengths(polyline) / rounding), prepend=-1) > 0
    corners = polyline[moved]  # a rest leaves one
    sides = len(corners) - 1
    if not sides:
        return points - corners[0]
    top = (sides - 1).bit_length()
    bulges = [np.zeros(sides), *(_bulges(corners, level) + rounding for level in range(1, top + 1))]

    offsets = np.full(points.shape, np.nan)
    at_most = np.full(len(points), np.inf)
    # Each entry pairs some rows of `points` with a stretch each, of 2**level sides.
    pending = [(top, np.arange(len(points)), np.zeros(len(points), int))]
    while pending:
        level, rows, stretches = pending.pop()
        if len(rows) > PAIRS_AT_ONCE:
            pending.append((level, rows[PAIRS_AT_ONCE:], stretches[PAIRS_AT_ONCE:]))
            rows = rows[:PAIRS_AT_ONCE]
            stretches = stretches[:PAIRS_AT_ONCE]
        found = _chord_offsets(points[rows], corners, level, stretches)
        distances = np.sqrt(np.vecdot(found, found))
        bulge = bulges[level][stretches]
        np.minimum.at(at_most, rows, distances + bulge)
        near = distances - bulge <= at_most[rows]
        if level == 0:
            offsets[rows[near]] = found[near]
        else:
            halves = (2 * stretches[near, None] + [0, 1]).ravel()
            exists = halves < len(bulges[level - 1])
            pending.append((level - 1, rows[near].repeat(2)[exists], halves[exists]))
    return offsets


def _chord_offsets(
    points: Float[np.ndarray, "pairs columns"],
    corners: Float[np.ndarray, "corners columns"],
    level: int,
    stretches: Int[np.ndarray, " pairs"],
) -> Float[np.ndarray, "pairs columns"]:
    """Return the shortest vector to each point from the chord of its stretch of 2**level sides."""
    first = stretches * 2**level
    last = np.minimum(first + 2**level, len(corners) - 1)
    return segment_offsets(points, corners[first], corners[last])


def _bulges(corners: Float[np.ndarray, "corners columns"], level: int) -> Float[np.ndarray, " _"]:
    """Return how far each stretch of 2**level sides strays from its chord."""
    sides = np.arange(len(corners) - 1)
    offsets = _chord_offsets(corners[:-1], corners, level, sides // 2**level)
    return np.sqrt(np.maximum.reduceat(np.vecdot(offsets, offsets), sides[:: 2**level]))
