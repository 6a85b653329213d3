"""Times that no arm of the kit can meet. Each bound is sound: a possible task is never refused."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from jcodesign.errors import InputError
from jcodesign.geometry.pose import Pose
from jcodesign.kit.rules import reach
from jcodesign.task.moves import JointMove, Move, TrackedMove
from jcodesign.task.task import Task

SLACK = 1.02  # on rates, which verification measures by differences
SPARE_STEPS = 2  # a sampled motion may be under way for a step beyond each of its ends


class LeastTime(NamedTuple):
    """A lower bound on a move's time, and the tool's travel and turn that it follows from."""

    seconds: float
    distance: float  # m
    angle: float  # rad


def rest_to_rest_time(length: float, max_speed: float, max_acceleration: float) -> float:
    """The time of the trapezoidal speed profile over `length`."""
    top = min(max_speed, math.sqrt(max(length, 1e-12) * max_acceleration))
    return length / top + top / max_acceleration if math.isfinite(top) else 0.0


def least_cycle_time(task: Task) -> float:
    """A time in which no design can do the task. Raises InputError if a fixed time is too short."""
    rates, clock = _StockRates(task), 0.0
    for move in task.moves:
        least = rates.least_time(*_least_displacement(task, move))
        if isinstance(move, JointMove) and move.duration and move.duration < least.seconds:
            raise _too_quick(task, move.goal, move.duration, least)
        clock += move.duration or least.seconds
        if move.deadline is not None:
            goal = move.goal if isinstance(move, JointMove) else max(move.arrivals)
            if move.deadline < clock:
                raise InputError(
                    f"{task.source}: waypoint.{goal + 1}.time: no arm of '{task.catalogue.name}' "
                    f"can be there by {move.deadline:g} s. The moves up to it need more than "
                    f"{clock:.3g} s."
                )
            clock = move.deadline
    return clock


def check_times(task: Task) -> None:
    """Refuse a move's time, or a limit on the cycle time, that no design can meet."""
    least, limit = least_cycle_time(task), task.limits.metrics.get("cycle_time", math.inf)
    if limit < least - 1e-9:
        fixed = 0.0
        for move in task.moves:
            fixed = move.deadline or fixed + (move.duration or 0.0)
        cause = (
            f"the task's own times, durations and pauses take {fixed:g} s"
            if limit < fixed
            else f"every arm of '{task.catalogue.name}' needs more than {least:.3g} s"
        )
        raise InputError(f"{task.source}: limits.cycle_time: is {limit:g} s, and {cause}")


class _StockRates:
    """How fast the tool could go if every joint in stock drove it, each at the stock's reach."""

    def __init__(self, task: Task) -> None:
        stock = [module for module in task.catalogue.modules.values() for _ in range(module.count)]
        joints = [joint for module in (*stock, task.tool) for joint in module.joints]
        self.task = task
        self.hinge = np.array([joint.type == "hinge" for joint in joints])
        self.lever = np.where(self.hinge, min(reach(task.catalogue, task.tool), 1e9), 1.0)
        self.velocity = np.minimum([joint.max_velocity for joint in joints], 1e12)
        self.acceleration = np.minimum([joint.max_acceleration for joint in joints], 1e12)

    def least_time(self, distance: float, angle: float) -> LeastTime:
        """For a move from rest to rest, by bisection, within the path's limits too."""
        low, high = 0.0, 1e4
        angle *= self.hinge.any()  # or else no time would do, which is for the search to say
        for _ in range(30):
            middle = (low + high) / 2
            travel, turn = self._farthest(middle)
            low, high = (low, middle) if travel >= distance and turn >= angle else (middle, high)
        path = self.task.path
        seconds = max(low, rest_to_rest_time(distance, path.max_speed, path.max_acceleration))
        spare = SPARE_STEPS * self.task.planner.dt
        return LeastTime(max(seconds / SLACK - spare, 0.0), distance, angle)

    def _farthest(self, seconds: float) -> tuple[float, float]:
        """The tool's travel and turn from rest to rest, with as many joints as are allowed."""
        top = np.minimum(self.velocity, self.acceleration * seconds / 2)
        moved = top * (seconds - top / self.acceleration)
        best = np.sort([moved * self.lever, moved * self.hinge])[:, ::-1]
        travel, turn = best[:, : self.task.limits.joints].sum(1)
        return travel, turn


def _least_displacement(task: Task, move: Move) -> tuple[float, float]:
    """The distance and the angle of a move, in whichever order the search may choose."""
    if isinstance(move, TrackedMove):
        turns = Rotation.from_quat(move.reference.quaternion[[0, -1]], scalar_first=True)
        return _displacement(task, *map(Pose, move.reference.position[[0, -1]], turns.as_matrix()))
    waypoints, starts = task.waypoints, [move.goal - 1]
    if task.cycle.order == "any":  # it may follow the end of any other chain of tracked moves
        breaks = [i for i, waypoint in enumerate(waypoints) if i and waypoint.move == "joint"]
        ends = [index - 1 for index in (*breaks, len(waypoints))]
        own = next(end for end in ends if end >= move.goal)
        starts = [end for end in ends if end != own] or ends
    goal = waypoints[move.goal].pose
    return tuple(np.min([_displacement(task, waypoints[i].pose, goal) for i in starts], axis=0))


def _displacement(task: Task, start: Pose, end: Pose) -> tuple[float, float]:
    """The least distance and angle between two poses, given the tolerances and the free axes."""
    tracking, way = task.tracking, end.position - start.position
    in_tool = tracking.frame == "tool"
    if slides := [axis for axis in tracking.free if axis < 3]:
        way[slice(None) if in_tool else slides] = 0
    spins = [axis - 3 for axis in tracking.free if axis >= 3]
    cosine = 1.0
    if len(spins) < 2:
        turn = start.rotation.T @ end.rotation if in_tool else start.rotation @ end.rotation.T
        cosine = turn[spins[0], spins[0]] if spins else (turn.trace() - 1) / 2
    position_slack, angle_slack = 2 * np.linalg.norm(tracking.tolerance.reshape(2, 3), axis=1)
    distance, angle = np.linalg.norm(way), math.acos(min(max(cosine, -1), 1))
    return max(distance - position_slack, 0.0), max(angle - angle_slack, 0.0)


def _too_quick(task: Task, goal: int, duration: float, least: LeastTime) -> InputError:
    key = "duration" if task.waypoints[goal].time is None else "time"
    limited = math.isfinite(min(task.path.max_speed, task.path.max_acceleration))
    return InputError(
        f"{task.source}: waypoint.{goal + 1}.{key}: no arm of '{task.catalogue.name}' can make "
        f"this joint move in {duration:g} s. To move the tool {least.distance:.2g} m and turn it "
        f"{least.angle:.2g} rad, within the limits of the joints{' and of [path]' * limited}, "
        f"takes more than {least.seconds:.3g} s. Allow more time, or leave the {key} out."
    )
