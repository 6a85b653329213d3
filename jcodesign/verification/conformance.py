"""Whether a design's own clock and reference are what a self-timed task asks for.

The planner laid them, so they are not trusted. Each way in which they differ is a broken margin.
"""

import tomllib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation, Slerp

from jcodesign.geometry.distance import point_distance, segment_segment_distance
from jcodesign.kit.assembly import Assembly
from jcodesign.paths.trajectory import Trajectory
from jcodesign.task.moves import Reference
from jcodesign.task.task import Task
from jcodesign.verification.margins import POSITION_UNIT, breach, peak_margin, pose_error
from jcodesign.verification.move_spans import MoveSpan, moment, move_spans
from jcodesign.verification.path_match import (
    PATH_DISTANCE,
    Discrepancy,
    TimedPath,
    path_discrepancies,
)
from jcodesign.verification.replay import joint_values, rates
from jcodesign.verification.verdict import Margin

LONGEST_STEP = 0.01  # s
INSTANT = 1e-6  # s within which two times are one
ON_TARGET = 1e-4  # m or rad from a waypoint or a line
CLOSED = 1e-3  # rad or m between the last posture of a closed cycle and the first
AT_REST = 0.1  # rad/s or m/s, or what one step of full acceleration gives if that is less
RATE_ROUNDING = 1.001  # on the path's limits, which differences of positions measure
CLEARANCE_ROUNDING = 0.001  # m


def conformance_margins(task: Task, assembly: Assembly, trajectory: Trajectory) -> Iterator[Margin]:
    """The limits of `[path]`, and a broken margin for each demand of the task that is missed."""
    time, spans = trajectory.time, move_spans(task, trajectory)
    for name, values, limit, unit in path_rates(task, trajectory.reference):
        for margin in peak_margin("path", name, time, values, RATE_ROUNDING * limit, unit, spans):
            yield replace(margin, limit=limit)
    discrepancies = [*_clock(time), *_path_clearance(task, trajectory.reference, spans)]
    if task.waypoints:
        discrepancies += _schedule(task, trajectory, spans)
        discrepancies += _waypoints(task, trajectory, spans)
        discrepancies += _rests(task, assembly, trajectory, spans)
        discrepancies += _tracked_moves(task, trajectory, spans)
    else:
        discrepancies += _strokes(task, trajectory.reference)
    for what, times, values, unit, allowed in discrepancies:
        worst = np.argmax(values)  # the first NaN, if there is one
        for margin in breach("task", what, times[worst], values[worst], allowed, unit):
            named = "waypoint" in what
            yield replace(margin, move="" if named else moment(spans, round(margin.time / time[1])))


def path_rates(
    task: Task, reference: Reference
) -> Iterator[tuple[str, Float[np.ndarray, " steps"], float, str]]:
    """The tool's speed and acceleration: the name, the value at each step, the limit, the unit."""
    for name, order, limit, unit in (
        ("tool speed", 1, task.path.max_speed, "m/s"),
        ("tool acceleration", 2, task.path.max_acceleration, "m/s^2"),
    ):
        change = np.linalg.norm(np.diff(reference.position, order, axis=0), axis=-1)
        yield name, np.pad(change / reference.time[1] ** order, (order - 1, 1)), limit, unit


def _single(what: str, time: float, value: float, unit: str, allowed: float) -> Discrepancy:
    return Discrepancy(what, np.array([time], float), np.array([value], float), unit, allowed)


def _clock(time: np.ndarray) -> Iterator[Discrepancy]:
    yield _single("time step", 0, time[1], "s", LONGEST_STEP + 1e-9)
    uneven = np.abs(time - np.linspace(0, time[-1], len(time)))
    yield Discrepancy("unevenness of the time steps", time, uneven, "s", 10 * INSTANT)


def _path_clearance(
    task: Task, reference: Reference, spans: list[MoveSpan]
) -> Iterator[Discrepancy]:
    tracked = np.ones(len(reference.time), bool)
    for span in spans:
        tracked[span.first + 1 : span.last] = span.move != "joint"
    time, position = reference.time[tracked], reference.position[tracked]
    for obstacle in task.obstacles:
        if not obstacle.touchable:
            depth = task.path.clearance - point_distance(obstacle.shape, obstacle.pose, position)
            what = f"the path's depth into the clearance of {obstacle.name}"
            yield Discrepancy(what, time, depth, "m", CLEARANCE_ROUNDING)


def _schedule(task: Task, trajectory: Trajectory, spans: list[MoveSpan]) -> Iterator[Discrepancy]:
    """The order of the visits, and the times and durations that the task gives, to one step."""
    times, end, dt = trajectory.waypoint_times, trajectory.time[-1], trajectory.time[1]
    before = {span.goal: span.origin for span in reversed(spans)}
    for index, (waypoint, time) in enumerate(zip(task.waypoints, times, strict=True)):
        name = f"waypoint {index + 1}"
        yield _single(
            f"time of {name}, outside the motion", time, max(-time, time - end), "s", INSTANT
        )
        if (asked := waypoint.time if index else waypoint.time or 0.0) is not None:
            yield _single(
                f"error in the time of {name}", time, abs(time - asked), "s", dt + INSTANT
            )
        if index and waypoint.duration is not None:
            error = abs(time - times[index - 1] - waypoint.duration)
            yield _single(f"error in the duration to {name}", time, error, "s", dt + INSTANT)
        movable = task.cycle.order == "any" and waypoint.move == "joint" and not waypoint.duration
        if index and not movable and before.get(index) != index - 1:
            yield _single(f"{name} must follow waypoint {index}", time, 1, "", 0)
    if trajectory.order[0] != 0:
        yield _single("waypoint 1 must come first", times[0], 1, "", 0)
    for span in spans:
        if span.move == "joint":  # the tolerance holds at its ends alone, so they must be steps
            for index in {span.origin, span.goal}:
                off = abs(times[index] - dt * round(times[index] / dt))
                yield _single(
                    f"time of waypoint {index + 1}, off a step", times[index], off, "s", INSTANT
                )
        elif span.first == span.last:
            yield _single(f"{span.name} must take a step or more", times[span.goal], 1, "", 0)


def _waypoints(task: Task, trajectory: Trajectory, spans: list[MoveSpan]) -> Iterator[Discrepancy]:
    """The reference is at each waypoint at its time, and straight on lines."""
    time, reference, closed = trajectory.time, trajectory.reference, task.cycle.closed
    poses = [waypoint.pose for waypoint in task.waypoints + task.waypoints[:closed]]
    times = np.clip([*trajectory.waypoint_times, *[time[-1]] * closed], time[0], time[-1])
    steps = np.unique(
        np.clip(np.add.outer(np.searchsorted(time, times), (-1, 0, 1)), 0, len(time) - 1)
    )
    turns = Slerp(time[steps], Rotation.from_quat(reference.quaternion[steps], scalar_first=True))
    error = pose_error(
        task.tracking,
        np.column_stack([np.interp(times, time, axis) for axis in reference.position.T]),
        turns(times).as_matrix(),
        np.array([pose.position for pose in poses]),
        np.array([pose.rotation for pose in poses]),
    )
    error[:, list(task.tracking.free)] = 0
    for index, (when, row) in enumerate(zip(times, np.abs(error), strict=True)):
        name = f"waypoint {index % len(task.waypoints) + 1}"
        yield _single(f"distance from {name}", when, row[:3].max(), "m", ON_TARGET)
        yield _single(f"turn from {name}", when, row[3:].max(), "rad", ON_TARGET)
    for span in spans:
        if span.move == "line":
            rows = slice(span.first, span.last + 1)
            points = reference.position[rows]
            off = segment_segment_distance(points, points, points[0], points[-1])
            what = f"distance from the line to waypoint {span.goal + 1}"
            yield Discrepancy(what, time[rows], off, "m", ON_TARGET)


def _rests(
    task: Task, assembly: Assembly, trajectory: Trajectory, spans: list[MoveSpan]
) -> Iterator[Discrepancy]:
    """The joints rest at both ends of each joint move, and a closed cycle closes."""
    time, positions = trajectory.time, trajectory.positions
    ends = sorted(
        {step for span in spans if span.move == "joint" for step in (span.first, span.last)}
    )
    speed = np.abs(rates(time, positions)[0][ends])
    allowed = np.minimum(joint_values(assembly, "max_acceleration") * time[1], AT_REST)
    for i, (joint, label) in enumerate(zip(assembly.joints, assembly.joint_labels, strict=True)):
        unit = POSITION_UNIT[joint.type]
        if ends:
            what = f"speed of {label} at an end of a joint move"
            yield Discrepancy(what, time[ends], speed[:, i], f"{unit}/s", float(allowed[i]))
        if task.cycle.closed:
            what, gap = f"{label} from its start", abs(positions[-1, i] - positions[0, i])
            yield _single(
                f"distance of {what} at the end of the cycle", time[-1], gap, unit, CLOSED
            )


def _tracked_moves(
    task: Task, trajectory: Trajectory, spans: list[MoveSpan]
) -> Iterator[Discrepancy]:
    """Each follows the task's path from rest to rest, and a pause lasts."""
    reference, dt = trajectory.reference, trajectory.time[1]
    into = {span.goal: span for span in spans if span.goal}
    speed = np.linalg.norm(np.gradient(reference.position, dt, axis=0), axis=-1)
    for move in task.tracked:
        own = [into[index] for index in move.arrivals if index in into]
        first, last = (own[0].first, own[-1].last) if own else (0, spans[0].first)
        if last <= first:
            continue  # the schedule has said so
        rows, name = slice(first, last + 1), f"waypoint {max(move.arrivals) + 1}"
        path = TimedPath(reference.time[rows], reference.position[rows], reference.quaternion[rows])
        yield from path_discrepancies(task.tracking, path, _path_of([move.reference]), False)
        ends, still = [first, last], min(task.path.max_acceleration * dt, AT_REST)
        yield Discrepancy("tool speed at a stop", reference.time[ends], speed[ends], "m/s", still)
        if move.duration is not None:
            error = abs((last - first) * dt - move.duration)
            yield _single(f"error in the time to {name}", last * dt, error, "s", dt + INSTANT)


def _strokes(task: Task, reference: Reference) -> Iterator[Discrepancy]:
    """A surface or a tool path is followed stroke by stroke, in no more than its `duration`."""
    moves, time = task.tracked, reference.time
    path = TimedPath(time, reference.position, reference.quaternion)
    asked = _path_of([move.reference for move in moves])
    yield from path_discrepancies(task.tracking, path, asked, moves[0].duration is not None)
    corners = [move.reference.position[-1] for move in moves]
    gaps, steps = KDTree(reference.position, balanced_tree=False).query(corners)
    yield Discrepancy("distance from a corner of the path", time[steps], gaps, "m", PATH_DISTANCE)
    document = tomllib.loads(task.files["task.toml"].decode())
    table = document.get("surface") or document["toolpath"]
    if duration := table.get("duration", moves[0].duration):
        yield _single("duration of the path", time[-1], time[-1], "s", duration + INSTANT)


def _path_of(references: list[Reference]) -> TimedPath:
    """The references end to end. Each starts where the last one ends."""
    poses = [np.hstack([each.position, each.quaternion]) for each in references]
    joined = np.vstack([poses[0][:1], *(part[1:] for part in poses)])
    return TimedPath(np.arange(len(joined)) * references[0].time[1], joined[:, :3], joined[:, 3:])
