"""A design's motion with its own clock, from the planner to the verdict and the report."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jcodesign.task.moves import Reference, TrackedMove
from jcodesign.task.task import Task


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Joint positions, and the reference that they follow at the same times.

    Inside a joint move the reference is the tool's own pose, and its tube is infinite.
    """

    reference: Reference
    positions: Float[np.ndarray, "steps joints"]
    waypoint_times: tuple[float, ...] = ()  # in the task file's order

    @property
    def time(self) -> Float[np.ndarray, " steps"]:
        """Even steps from 0."""
        return self.reference.time

    @property
    def order(self) -> list[int]:
        """The waypoints' indices, in the order of their visits."""
        return np.argsort(self.waypoint_times, kind="stable").tolist()


def on_task_clock(task: Task, positions: Float[np.ndarray, "steps joints"]) -> Trajectory:
    """The trajectory of a task that has one reference for every design."""
    [move] = task.moves
    assert isinstance(move, TrackedMove) and not task.self_timed
    return Trajectory(move.reference, positions, tuple(move.arrivals.values()))
