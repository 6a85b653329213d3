"""Smooth curves through a tool path's rows, from one sharp corner to the next."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from jcodesign.errors import InputError
from jcodesign.paths.smoothing import arc_lengths, interpolate, smooth_curve

# Rows are points in seven dimensions: the position, and the quaternion scaled to metres.
ON_ROW = 0.0002  # m by which the path may miss a row
ON_ROW_TURN = 0.004  # rad, likewise
ON_NOISY_ROW = 0.0007  # m
DENSE = 0.005  # m between rows, within which their noise can be told from their shape
SCALE = np.repeat([1, 2 * ON_ROW / ON_ROW_TURN], [3, 4])
SHARP = 0.55  # rad: a turn in direction that needs a stop
BULGE = 0.005  # m that the path may bow out between sparse rows; a wider bend needs a stop too
JITTER = 0.001  # m: directions are measured over at least this
SPAN = 0.001  # m between knots
SMOOTHING = 0.015  # m
BETWEEN_ROWS = 1e-4  # the weight of the straight line from row to row, until it has to hold
MAX_STOPS = 2000


class FittedRows(NamedTuple):
    """The path from one stop to the next."""

    rows: slice
    sites: np.ndarray  # of those rows, along the curve
    curve: BSpline  # of poses


def smooth_pieces(points: np.ndarray, waits: list[int], where: str) -> list[FittedRows]:
    tolerance = _tolerance(points)
    jitter = JITTER * (tolerance / ON_ROW) ** 2
    stops = sorted({0, *_corners(points, jitter), *waits, len(points) - 1})
    pending, pieces = list(pairwise(stops))[::-1], list[FittedRows]()
    while pending:
        if len(pieces) + len(pending) > MAX_STOPS:
            raise InputError(
                f"{where}: has over {MAX_STOPS} sharp corners, and the tool must stop at each. "
                "If the rows are noisy, smooth them; if not, split the path."
            )
        first, last = pending.pop()
        rows = points[first : last + 1]
        sites = arc_lengths(rows)
        curve = _curve(sites, rows, tolerance)
        miss = np.linalg.norm(curve(sites) - rows, axis=1)
        if miss.max() > tolerance + ON_ROW:  # detail too fine for the knots
            worst = first + int(miss.argmax())
            pending += [(worst, last), (first, worst)]
        else:
            poses = BSpline(curve.t, curve.c / SCALE, curve.k)
            pieces.append(FittedRows(slice(first, last + 1), sites, poses))
    return pieces


def _tolerance(points: np.ndarray) -> float:
    """By how much the path may miss a row: more where dense rows show that they are noisy."""
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    if len(steps) < 20 or np.median(steps) > DENSE:
        return ON_ROW
    # Fourth differences remove the curve itself, and multiply noise by the root of 70.
    noise = np.median(np.linalg.norm(np.diff(points, 4, axis=0), axis=1)) / np.sqrt(70)
    return float(np.clip(3 * noise, ON_ROW, ON_NOISY_ROW))


def _turns(sites: np.ndarray, points: np.ndarray, jitter: float) -> np.ndarray:
    """The change of direction at each row, in radians; 0 at the two ends."""
    here = sites[1:-1]
    before = points[1:-1] - interpolate(np.minimum(sites[:-2], here - jitter), sites, points)
    after = interpolate(np.maximum(sites[2:], here + jitter), sites, points) - points[1:-1]
    lengths = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1)
    cosine = np.sum(before * after, axis=1) / np.maximum(lengths, 1e-300)
    return np.pad(np.arccos(np.clip(cosine, -1, 1)), 1)


def _corners(points: np.ndarray, jitter: float) -> list[int]:
    sites = arc_lengths(points)
    turns, gaps = _turns(sites, points, jitter), np.pad(np.diff(sites), 1)
    # Rows of a curve turn alike. Two straight moves that meet at an angle would each bow out.
    bulge = turns * np.minimum(gaps[:-1], gaps[1:]) / 8
    lone = turns > 4 * (np.roll(turns, 1) + np.roll(turns, -1)) + SHARP / 4
    candidates = np.flatnonzero((turns > SHARP) | (bulge > BULGE) | lone)
    low, high = np.searchsorted(sites, sites[candidates] + [[-jitter], [jitter]])
    near_end = np.minimum(sites, sites[-1] - sites) < ON_ROW
    return [
        row
        for row, first, last in zip(candidates.tolist(), low, high, strict=True)
        if row == first + turns[first:last].argmax() and not near_end[row]
    ]


def _curve(sites: np.ndarray, rows: np.ndarray, on_row: float) -> BSpline:
    """Through the rows. Between two, it bows out only as far as the turns at both suggest."""
    turns = _turns(sites, rows, JITTER)
    turns[[0, -1]] = turns[[1, -2]]
    bow = np.minimum(np.diff(sites) * np.minimum(turns[:-1], turns[1:]) / 4, BULGE)
    samples, weights, is_row = with_samples_between(sites, SPAN)
    gap = np.minimum(np.searchsorted(sites, samples, "right"), len(bow)) - 1
    tolerance = np.where(is_row, on_row, on_row + ON_ROW + bow[gap])
    points = interpolate(samples, sites, rows)
    return smooth_curve(
        samples,
        points,
        weights,
        span=SPAN,
        smoothing=SMOOTHING,
        excess=lambda fitted: np.linalg.norm(fitted - points, axis=1) / tolerance,
        ends=rows[[0, -1]],
    )


def with_samples_between(
    sites: np.ndarray, spacing: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sites and an even grid together; their weights; and which of them are the sites."""
    grid = np.linspace(sites[0], sites[-1], int((sites[-1] - sites[0]) / spacing) + 17)[1:-1]
    samples = np.concatenate([sites, grid])
    weights = np.append(np.gradient(sites), np.full(len(grid), BETWEEN_ROWS * (grid[1] - grid[0])))
    order = np.argsort(samples, kind="stable")
    return samples[order], weights[order], order < len(sites)
