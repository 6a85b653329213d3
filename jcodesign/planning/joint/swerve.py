"""A joint move in the search: the direct way plus a few swerves, all piecewise quadratic in time.

At the phase s, from 0 to 1, the joints are at `start + way * direct(s) + swerves . bumps(s)`. The
accelerations are constant on each eighth of the move, so its shortest time has a closed form.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jcodesign.geometry.vector import Array, floats, matmul
from jcodesign.planning.tracked.curves import Motion
from jcodesign.robot.stock import Drives

# Second derivatives on each eighth: the direct way, then bumps of height 1 over the whole move,
# over its first half and over its second.
CURVATURES = floats(
    [
        [4, 4, 4, 4, -4, -4, -4, -4],
        [16, 16, -16, -16, -16, -16, 16, 16],
        [64, -64, -64, 64, 0, 0, 0, 0],
        [0, 0, 0, 0, 64, -64, -64, 64],
    ]
).T
PIECES = len(CURVATURES)
_EDGES = floats(np.arange(PIECES) / PIECES)


class SwervedMove(NamedTuple):
    """One joint move of one candidate."""

    start: Float[Array, " slots"]
    terms: Float[Array, "4 slots"]  # the way to its end, then the swerves

    def at(self, phase: Float[Array, ""], duration: Float[Array, ""]) -> Motion:
        """The joints' state, if the move takes `duration`."""
        within = jnp.clip(phase - _EDGES, 0, 1 / PIECES)
        current = (phase >= _EDGES) & (phase < _EDGES + 1 / PIECES)
        weights = (within * (phase - _EDGES - within / 2), within / duration, current / duration**2)
        q, dq, ddq = matmul(matmul(jnp.stack(weights), CURVATURES), self.terms)
        return Motion(self.start + q, dq, ddq)

    def shortest_times(self, drives: Drives) -> Float[Array, " slots"]:
        """What each joint needs. One that reaches its top speed cruises there, as it will once the
        move is timed in full."""
        curvature = matmul(CURVATURES, self.terms)
        slope = matmul(floats(np.tri(PIECES) / PIECES), curvature)
        squared = jnp.abs(curvature).max(0) / drives.acceleration + 1e-8
        cruise = jnp.abs(slope).max(0) / (2 * drives.velocity) + 1e-8
        cruises = squared < 4 * cruise**2
        return jnp.where(cruises, cruise + squared / (4 * cruise), jnp.sqrt(squared))


def control_points(
    start: Float[np.ndarray, " joints"], terms: Float[np.ndarray, "4 joints"], pieces: int
) -> Float[np.ndarray, "points joints"]:
    """The same move as a uniform quadratic B-spline of so many pieces, a multiple of eight."""
    curvature = np.repeat(CURVATURES @ terms, pieces // PIECES, axis=0) / pieces**2
    return start + np.pad(curvature, ((2, 0), (0, 0))).cumsum(0).cumsum(0)


def fit_swerves(q: Float[np.ndarray, "steps joints"]) -> Float[np.ndarray, "3 joints"]:
    """The swerves that come nearest to a move that is given at even times."""
    phase = np.linspace(0, 1, len(q))[:, None]
    within = np.clip(phase - _EDGES, 0, 1 / PIECES)
    shapes = within * (phase - _EDGES - within / 2) @ CURVATURES
    return np.linalg.lstsq(shapes[:, 1:], q - q[0] - shapes[:, :1] * (q[-1] - q[0]))[0]
