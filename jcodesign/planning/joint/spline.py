"""A finalist's joint move: a uniform quadratic B-spline whose first and last control points are
doubled, so that it starts and ends at rest."""

from functools import cache
from itertools import pairwise

import numpy as np
from jaxtyping import Float
from scipy.interpolate import BSpline

FEWEST_INTERVALS = 96  # of the timing's grid
STEP = 0.015  # rad or m between the postures at which a move is checked

ControlPoints = Float[np.ndarray, "points joints"]


def direct(phase: np.ndarray) -> np.ndarray:
    """From 0 to 1 under constant acceleration, then constant braking."""
    return np.where(phase < 0.5, 2 * phase**2, 1 - 2 * (1 - phase) ** 2)


@cache
def direct_shares(pieces: int) -> Float[np.ndarray, " points"]:
    """The control points of `direct`, for an even number of pieces."""
    curvature = np.where(np.arange(pieces) < pieces / 2, 4, -4) / pieces**2
    return np.pad(curvature, (2, 0)).cumsum().cumsum()


def curve(points: ControlPoints) -> BSpline:
    """Over the phase from 0 to 1."""
    pieces = len(points) - 2
    return BSpline(np.arange(-2, pieces + 3) / pieces, points, 2)


def postures(points: ControlPoints) -> Float[np.ndarray, "postures joints"]:
    """Along the move, about STEP apart."""
    length = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
    places = np.linspace(0, length[-1], int(length[-1] / STEP) + 3)
    phase = np.interp(places, length, (np.arange(len(points)) - 0.5) / (len(points) - 2))
    return curve(points)(phase.clip(0, 1))


def through_corners(corners: Float[np.ndarray, "corners joints"]) -> ControlPoints:
    """The polyline itself, with a stop at each corner."""
    shares = direct_shares(max(16 // (len(corners) - 1) // 2 * 2, 4))[2:, None]
    legs = [start + shares * (end - start) for start, end in pairwise(corners)]
    return np.vstack([corners[0], corners[0], *legs])


def timing_grid(points: ControlPoints) -> Float[np.ndarray, " grid"]:
    """Of the parameter that `along` takes. It holds the end of every piece."""
    pieces = len(points) - 2
    return direct(np.linspace(0, 1, pieces * -(-FEWEST_INTERVALS // pieces) + 1))


def along(
    points: ControlPoints, s: Float[np.ndarray, " places"]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The positions and their two derivatives by `s = direct(phase)`. Unlike the phase, that is a
    regular parameter at the ends too."""
    from_end = np.sqrt(np.minimum(s, 1 - s).clip(1e-18) / 2)
    phase, spline = np.where(s < 0.5, from_end, 1 - from_end), curve(points)
    rate, change = 4 * from_end[:, None], np.where(s < 0.5, 4, -4)[:, None]
    tangent = spline(phase, 1) / rate
    return spline(phase), tangent, (spline(phase, 2) - tangent * change) / rate**2
