"""A task's reference: the tool's motion, with its tube and its loads."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from jcodesign.errors import InputError, located
from jcodesign.files.schema import ZERO
from jcodesign.files.text import resolve
from jcodesign.kit.catalogue import Catalogue
from jcodesign.paths.surface.motion import surface_motion
from jcodesign.paths.timing import ToolMotion
from jcodesign.paths.toolpath.motion import toolpath_motion
from jcodesign.paths.tube import free_move_tube
from jcodesign.paths.waypoints.motion import waypoint_motion
from jcodesign.paths.waypoints.schedule import easy_pace
from jcodesign.paths.waypoints.wrist_room import size_up
from jcodesign.task.schema import LoadTable, TaskFile, ToolpathTable
from jcodesign.task.task import MAX_STEPS, Obstacle, Reference, Tracking

INSTANT = 1e-6  # s: a step this near a waypoint's time is at that time


def build_reference(
    file: TaskFile,
    catalogue: Catalogue,
    tracking: Tracking,
    obstacles: Sequence[Obstacle],
    folder: Path,
    source: str,
) -> tuple[Reference, np.ndarray]:
    """The reference, and the time of each waypoint, if the task has waypoints."""
    loads: Sequence[LoadTable]
    if file.waypoint:
        tool = catalogue.tools[file.tool]
        parts = [tool, *(module for module in catalogue.modules.values() if module.count)]
        pace = easy_pace(joint for part in parts for joint in part.joints)
        load = file.payload_capsule.radius if file.payload_capsule else 0.0
        hand = size_up(tool, parts[1:], load, file.safety_margin)
        with located(source):
            motion, times = waypoint_motion(file, obstacles, pace, hand)
        loads = file.waypoint
        # The waypoint that each step is on its way to.
        goal = np.clip(np.searchsorted(times, motion.time - INSTANT), 1, len(times) - 1)
    else:
        motion, times = _given_motion(file, obstacles, folder, source), np.zeros(0)
        loads = [table for table in (file.surface, file.toolpath) if table]
        goal = np.zeros(len(motion.time), int)

    tube = np.tile(tracking.tolerance, (len(goal), 1))
    payload = np.full(len(goal), file.payload)
    if file.waypoint:
        free = np.array([waypoint.move == "free" for waypoint in file.waypoint])[goal]
        if free.any():
            tube[free] = free_move_tube(motion.time[free], times, tracking.tolerance)
        for time, waypoint in zip([0, *times[1:]], file.waypoint, strict=True):
            if waypoint.payload is not None:
                payload[motion.time >= time - INSTANT] = waypoint.payload
    tube[:, list(tracking.free)] = np.inf
    rotation = Rotation.from_quat(motion.quaternion, scalar_first=True)
    reference = Reference(
        **motion._asdict(),
        tube=tube,
        force=rotation.apply(np.array([load.force or ZERO for load in loads])[goal]),
        torque=rotation.apply(np.array([load.torque or ZERO for load in loads])[goal]),
        payload=payload,
    )
    return reference, times


def _given_motion(
    file: TaskFile, obstacles: Sequence[Obstacle], folder: Path, source: str
) -> ToolMotion:
    key, table = ("surface", file.surface) if file.surface else ("toolpath", file.toolpath)
    assert table is not None  # the schema asks for one path
    dt = file.planner.dt
    if (table.duration or 0) / dt >= MAX_STEPS:
        raise InputError(
            f"{source}: {key}.duration: {table.duration:g} s is over the limit of {MAX_STEPS:,} "
            f"steps of {dt:g} s. Times are in seconds."
        )
    limits = (dt, file.path.max_speed, file.path.max_acceleration, source)
    if isinstance(table, ToolpathTable):
        return toolpath_motion(resolve(folder, table.file), table.units, table.duration, *limits)
    worked_on = next(obstacle for obstacle in obstacles if obstacle.name == table.obstacle)
    corners, approach = np.array(table.corners), np.array(table.approach)
    return surface_motion(worked_on, corners, approach, table.duration, *limits)
