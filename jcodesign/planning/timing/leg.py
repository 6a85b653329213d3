"""A tracked move as a path with no clock: the tool's poses and the joints' positions along it."""

import numpy as np
from jaxtyping import Float, Int
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from jcodesign.planning.timing.limits import PathPoints
from jcodesign.task.moves import Reference

LEVER = 0.3  # m of travel that count as much as a turn of 1 rad
DIP = 0.1  # of the mean speed: where the tool is slower, the parameter runs on all the same
INTERVALS_PER_SPAN = 4  # of the timing's grid, from one knot to the next
FEWEST_INTERVALS = 48
SNAPPED_APART = 20  # steps between waypoints, from which on each is moved onto a step


class LegPath:
    """The parameter is the length of travel and turn together."""

    def __init__(
        self,
        reference: Reference,
        knots: Int[np.ndarray, " knots"],
        guide: Float[np.ndarray, "knots joints"],
    ) -> None:
        """`guide` holds the joint positions at those steps of the reference."""
        poses = np.hstack([reference.position, 2 * LEVER * reference.quaternion])
        hops = np.linalg.norm(np.diff(poses, axis=0), axis=1)
        # A reversal would be a cusp in the length alone.
        floor = DIP * hops.mean() * np.sin(np.pi * (np.arange(len(hops)) + 0.5) / len(hops))
        self.reference, self.length = (
            reference,
            np.append(0, np.maximum(hops, floor + 1e-15).cumsum()),
        )
        self._poses, self._joints = (
            CubicSpline(self.length, poses),
            CubicSpline(self.length[knots], guide),
        )
        count = max(INTERVALS_PER_SPAN * len(knots), FEWEST_INTERVALS)
        self.grid = np.linspace(0, self.length[-1], count + 1)

    def __call__(self, s: Float[np.ndarray, " points"]) -> PathPoints:
        """With the loads of the reference there. Those at its ends belong to other moves."""
        step = np.searchsorted(self.length, s).clip(1, max(len(self.length) - 2, 1))
        loads = (
            rows[step]
            for rows in (self.reference.force, self.reference.torque, self.reference.payload)
        )
        return PathPoints(self._joints(s), self._joints(s, 1), self._joints(s, 2), *loads)

    def poses(self, s: Float[np.ndarray, " points"]) -> tuple[np.ndarray, np.ndarray]:
        """The tool's positions and quaternions."""
        position, quaternion = np.hsplit(self._poses(s), [3])
        return position, Rotation.from_quat(quaternion, scalar_first=True).as_quat(
            scalar_first=True
        )

    def with_arrivals(
        self, s: Float[np.ndarray, " steps"], times: list[float]
    ) -> tuple[Float[np.ndarray, " steps"], list[float]]:
        """For progress at even steps, and waypoints' times on the reference's clock: the progress
        warped so that each waypoint falls on a step, and those steps. Waypoints that crowd each
        other are passed between steps."""
        steps, places = np.arange(len(s)), CubicSpline(self.reference.time, self.length)(times)
        progress = CubicSpline(steps, s)
        exact = np.interp(places, s, steps)
        passes = np.unique(np.r_[0, exact[:-1], steps[-1]])
        if len(passes) == 2 or np.diff(passes).min() < SNAPPED_APART:
            return s, [*exact[:-1], float(steps[-1])][: len(times)]
        warp = CubicSpline(passes.round(), passes - passes.round(), bc_type="clamped")
        return progress(steps + warp(steps)), passes.round()[1:].tolist()
