"""The spline of a refined motion, on the host.

It is a uniform quadratic B-spline in each segment, so the accelerations are constant on each piece.
Piece `i` of the whole motion reads the control points `i`, `i + 1` and `i + 2`.
Where the arm rests, two neighbouring control points are equal.
The segments on either side share that pair.
"""

import numpy as np
from jaxtyping import Float


def direct_shares(pieces: int) -> Float[np.ndarray, " points"]:
    """Return the control points of a move from 0 to 1 that accelerates, and then brakes, evenly."""
    curvature = np.sign(pieces - 1 - 2 * np.arange(pieces))
    points = np.pad(curvature, (2, 0)).cumsum().cumsum()
    return points / max(points[-1], 1)


def basis(phase: Float[np.ndarray, " rows"]) -> Float[np.ndarray, "rows 3 3"]:
    """Return the weights of a piece's three control points at each phase of it, from 0 to 1.

    The rows give the position and its first two derivatives by the phase.
    """
    one = np.ones_like(phase)
    position = [(1 - phase) ** 2 / 2, 0.5 + phase * (1 - phase), phase**2 / 2]
    slope = [phase - 1, 1 - 2 * phase, phase]
    curvature = [one, -2 * one, one]
    return np.moveaxis(np.array([position, slope, curvature]), -1, 0)


def evaluate(
    points: Float[np.ndarray, "points columns"], phase: Float[np.ndarray, " rows"]
) -> Float[np.ndarray, "rows columns"]:
    """Evaluate one segment at each phase of it, from 0 to 1."""
    pieces = len(points) - 2
    piece = np.minimum(phase * pieces, pieces - 1).astype(int)
    weights = basis(phase * pieces - piece)[:, 0]
    # Measured from the middle point, a posture that is held comes out exactly.
    middle = points[piece + 1]
    offsets = points[piece[:, None] + np.arange(3)] - middle[:, None]
    return middle + np.einsum("rk,rkc->rc", weights, offsets)


def point_phases(pieces: int) -> Float[np.ndarray, " points"]:
    """Return the phase of a motion from rest to rest at which each control point lies on it.

    A control point belongs to the middle of a piece. It is moved toward the nearer end, so that
    the points of a motion with constant acceleration have that very acceleration.
    """
    middles = np.arange(pieces + 2) - 0.5
    from_end = np.sqrt(np.minimum(middles, pieces - middles) ** 2 - 0.25)
    return np.where(middles <= pieces / 2, from_end, pieces - from_end) / pieces


def fit(q: Float[np.ndarray, "steps joints"], pieces: int) -> Float[np.ndarray, "points joints"]:
    """Find the control points that best fit a move from rest to rest, given at even times."""
    direct = q[0] + direct_shares(pieces)[:, None] * (q[-1] - q[0])
    phase = np.linspace(0, 1, len(q))
    weights = evaluate(np.eye(pieces + 2)[:, 2:-2], phase)
    inner = np.linalg.lstsq(weights, q - evaluate(direct, phase), rcond=1e-2)[0]
    return direct + np.pad(inner, ((2, 2), (0, 0)))
