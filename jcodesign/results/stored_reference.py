"""Judge a result against the reference that it was planned for.

Another version may lay a slightly different path for the same task. The stored path is used if it
is what the task asks; each way in which it is not becomes a broken margin.
"""

import tomllib
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from jcodesign.errors import InputError, InputWarning
from jcodesign.geometry.distance import point_distance, segment_segment_distance
from jcodesign.task.moves import Reference
from jcodesign.task.schema import TaskFile, WaypointTable
from jcodesign.task.task import Task
from jcodesign.verification.conformance import RATE_ROUNDING
from jcodesign.verification.margins import breach
from jcodesign.verification.path_match import TimedPath, path_discrepancies
from jcodesign.verification.verdict import Margin

ROUNDING = 1e-9  # below it, the stored path is the fresh one
ON_TARGET = 1e-5  # m or rad from a waypoint or a line
AT_REST = 0.005  # m/s
FREE_TURN = 0.1  # rad from the fresh orientation on free moves


class _Measure(NamedTuple):
    """One way in which a path can be wrong, at each of some times."""

    what: str
    time: np.ndarray
    values: np.ndarray
    unit: str
    room: float  # how much worse than the fresh path the stored one may be
    limit: float = 0.0  # what the task allows in any case


def adopt_reference(task: Task, stored: TimedPath, source: Path) -> tuple[Reference, list[Margin]]:
    """The stored path as a reference, and what is wrong with that path."""
    laid = task.tracked[0].reference
    fresh = TimedPath(laid.time, laid.position, laid.quaternion)
    same_times = _same(stored.time, fresh.time)
    if same_times and all(map(_same, stored, fresh)):
        return laid, []
    file = TaskFile.model_validate(tomllib.loads(task.files["task.toml"].decode()))
    if file.waypoint and not same_times:
        raise InputError(
            f"{source}: has {len(stored.time)} rows to {stored.time[-1]:g} s, and the task's "
            f"waypoints take {len(fresh.time)} to {fresh.time[-1]:g} s"
        )
    faults: list[Margin] = []
    measures = (_measures(task, file, path, fresh) for path in (stored, fresh))
    for found, usual in zip(*measures, strict=True):
        worst, limit = np.argmax(found.values), max(found.limit, usual.values.max() + found.room)
        where = f"{source.name}, {found.what}"
        faults += breach("design", where, found.time[worst], found.values[worst], limit, found.unit)
    if not faults:
        message = (
            f"{source}: is not the path that this version lays: it was edited, or another version "
            "wrote it. It does what the task asks, so the motion is judged against it."
        )
        warnings.warn(message, InputWarning, stacklevel=1)
    return _carried_over(laid, stored), faults


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and np.allclose(first, second, ROUNDING, ROUNDING)


def _rotations(path: TimedPath | Reference) -> Rotation:
    return Rotation.from_quat(path.quaternion, scalar_first=True)


def _carried_over(laid: Reference, stored: TimedPath) -> Reference:
    """The stored path with the task's tube and loads, which turn with the tool.

    The steps differ in number only on a surface or tool path, where tube and loads are constant.
    """
    scale = (len(laid.time) - 1) / (len(stored.time) - 1)
    steps = np.rint(np.arange(len(stored.time)) * scale).astype(int)
    turn = _rotations(stored) * _rotations(laid)[steps].inv()
    return replace(
        laid,
        **stored._asdict(),
        tube=laid.tube[steps],
        force=turn.apply(laid.force[steps]),
        torque=turn.apply(laid.torque[steps]),
        payload=laid.payload[steps],
        anchors=np.unique(np.rint(laid.anchors / scale).astype(int)),
        stops=np.unique(np.rint(laid.stops / scale).astype(int)),
    )


def _measures(task: Task, file: TaskFile, path: TimedPath, fresh: TimedPath) -> Iterator[_Measure]:
    time = path.time
    speed, acceleration = (
        np.linalg.norm(np.diff(path.position, order, axis=0), axis=-1) / time[1] ** order
        for order in (1, 2)
    )
    limits = RATE_ROUNDING * np.array([file.path.max_speed, file.path.max_acceleration])
    yield _Measure("speed", time, speed, "m/s", 0.0, limits[0])
    yield _Measure("acceleration", time, acceleration, "m/s^2", 0.0, limits[1])
    for obstacle in task.obstacles:
        if not obstacle.touchable:
            depth = file.path.clearance - point_distance(
                obstacle.shape, obstacle.pose, path.position
            )
            what = f"depth into the clearance of {obstacle.name}"
            yield _Measure(what, time, np.maximum(depth, 0), "m", ON_TARGET)
    if file.waypoint:
        yield from _waypoint_measures(file.waypoint, path)
        stops = np.minimum(task.tracked[0].reference.stops, len(speed) - 1)
        yield _Measure("speed at a stop", time[stops], speed[stops], "m/s", AT_REST)
        turn = (_rotations(path) * _rotations(fresh).inv()).magnitude()
        yield _Measure("turn from the task's orientation", time, turn, "rad", FREE_TURN)
    else:
        yield from _agreement_measures(task, file, path, fresh)


def _waypoint_measures(waypoints: list[WaypointTable], path: TimedPath) -> Iterator[_Measure]:
    times = np.minimum([waypoint.time or 0.0 for waypoint in waypoints], path.time[-1])
    points = np.array([waypoint.position for waypoint in waypoints])
    turns = Rotation.from_euler("xyz", [waypoint.rpy for waypoint in waypoints])
    reached = np.column_stack([np.interp(times, path.time, axis) for axis in path.position.T])
    angles = (Slerp(path.time, _rotations(path))(times) * turns.inv()).magnitude()
    misses = np.linalg.norm(reached - points, axis=-1)
    yield _Measure("distance from a waypoint", times, misses, "m", ON_TARGET)
    yield _Measure("turn from a waypoint", times, angles, "rad", ON_TARGET)

    off_line, off_arc = np.zeros((2, len(path.time)))
    for end, waypoint in enumerate(waypoints):
        start = max(end - 1, 0)  # until the first waypoint's time, the tool waits there
        if waypoint.move == "line" or _same(points[start], points[end]):
            steps = (path.time >= (times[start] if end else 0)) & (path.time <= times[end])
            here, quaternions = path.position[steps], path.quaternion[steps].T
            off_line[steps] = segment_segment_distance(here, here, points[start], points[end])
            # A geodesic's quaternions lie in the plane of its two ends.
            plane = turns[[start, end]].as_quat(scalar_first=True).T
            inside = plane @ np.linalg.pinv(plane, rtol=ROUNDING) @ quaternions
            off_arc[steps] = 2 * np.linalg.norm(quaternions - inside, axis=0)
    yield _Measure("distance from a line", path.time, off_line, "m", ON_TARGET)
    yield _Measure("turn from a line's geodesic", path.time, off_arc, "rad", ON_TARGET)


def _agreement_measures(
    task: Task, file: TaskFile, path: TimedPath, fresh: TimedPath
) -> Iterator[_Measure]:
    """How far each path strays from the other, wherever in time it gets there."""
    table = file.surface or file.toolpath
    duration = table.duration if table else None
    timed = b"time" in task.files.get("toolpath.csv", b"").partition(b"\n")[0]
    if duration or timed:
        yield _Measure("duration", path.time[-1:], path.time[-1:], "s", ROUNDING, duration or 0.0)
    for discrepancy in path_discrepancies(task.tracking, path, fresh, timed):
        yield _Measure(*discrepancy)
