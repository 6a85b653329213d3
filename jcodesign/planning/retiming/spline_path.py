"""A refined joint move or line as a path with no clock.

Its phase runs from 0 to 1 at an even pace, so the path stands still at both ends of it. The path's
parameter is therefore how far a move has got that accelerates and brakes evenly.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy.interpolate import BSpline

from jcodesign.planning.retiming.path_dynamics import PathPoints
from jcodesign.robot.dynamics import ToolLoad

FEWEST_INTERVALS = 96  # of the timing's grid


@dataclass(frozen=True, eq=False)
class SplinePath:
    """The path of some control points, with a load on the tool."""

    points: Float[np.ndarray, "points joints"]
    load: ToolLoad  # in the tool's frame
    tool_rotations: Callable[[np.ndarray], np.ndarray]  # R_world_tool in each of some postures

    @property
    def grid(self) -> Float[np.ndarray, " grid"]:
        """The parameters at which to time it. They include the end of every piece."""
        pieces = len(self.points) - 2
        phase = np.linspace(0, 1, pieces * -(-FEWEST_INTERVALS // pieces) + 1)
        return np.where(phase < 0.5, 2 * phase**2, 1 - 2 * (1 - phase) ** 2)

    def pace(
        self, s: Float[np.ndarray, " places"], duration: float
    ) -> Float[np.ndarray, " places"]:
        """Return the parameter's speed there, if the phase runs evenly for so long."""
        phase = phase_at(s)
        return 4 * np.minimum(phase, 1 - phase) / duration

    def __call__(self, s: Float[np.ndarray, " places"]) -> PathPoints:
        """Return the path's points there."""
        pieces, phase = len(self.points) - 2, phase_at(s)
        curve = BSpline(np.arange(-2, pieces + 3) / pieces, self.points, 2)
        # The first two derivatives of the parameter by the phase.
        slope = 4 * np.minimum(phase, 1 - phase).clip(1e-9)[:, None]
        bend = np.where(s < 0.5, 4, -4)[:, None]
        q, tangent = curve(phase), curve(phase, 1) / slope

        force = torque = np.zeros((len(q), 3))
        if self.load.force.any() or self.load.torque.any():
            rotations = self.tool_rotations(q)
            force, torque = rotations @ self.load.force, rotations @ self.load.torque
        return PathPoints(
            q=q,
            tangent=tangent,
            curvature=(curve(phase, 2) - tangent * bend) / slope**2,
            force=force,
            torque=torque,
            payload=np.full(len(q), float(self.load.payload)),
        )


def phase_at(s: Float[np.ndarray, " places"]) -> Float[np.ndarray, " places"]:
    """Return the spline's phase at each parameter."""
    from_end = np.sqrt(np.minimum(s, 1 - s).clip(0) / 2)
    return np.where(s < 0.5, from_end, 1 - from_end)
