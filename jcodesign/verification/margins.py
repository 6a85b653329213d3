"""Tracking, joint limits and design rules, each as a margin."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from jcodesign.errors import InputError
from jcodesign.kit.assembly import Assembly
from jcodesign.kit.catalogue import Joint
from jcodesign.kit.design import Design
from jcodesign.kit.rules import check_design
from jcodesign.metrics import METRICS
from jcodesign.paths.trajectory import Trajectory
from jcodesign.task.moves import Reference
from jcodesign.task.task import AXES, Task
from jcodesign.verification.replay import rates
from jcodesign.verification.verdict import Kind, Loads, Margin

POSITION_UNIT = {"hinge": "rad", "slide": "m"}
LOAD_UNIT = {"hinge": "Nm", "slide": "N"}
MOUNT_AXES = ("x", "y", "z", "roll", "pitch", "yaw")
METRIC_ROUNDING = 1e-12  # a sum of steps, masses or prices that equals its limit meets it
MOUNT_ROUNDING = 1e-9  # m or rad: low + (high - low) need not be `high` in floating point


def tightest_first(margins: Iterable[Margin]) -> tuple[Margin, ...]:
    return tuple(sorted(margins, key=lambda margin: np.nan_to_num(margin.slack, nan=-np.inf)))


def peak_margin(
    kind: Kind,
    where: str,
    time: np.ndarray,
    values: np.ndarray,
    limit: np.ndarray | float,
    unit: str,
) -> Iterator[Margin]:
    """The step at which |values| uses most of the limit; nothing if there is no limit."""
    if np.isinf(limit).all():
        return
    values, limits = np.abs(values), np.broadcast_to(limit, values.shape)
    slack = (limits - values) / limits
    step = np.argmin(slack)  # the first NaN, if there is one
    value, bound = float(values[step]), float(limits[step])
    yield Margin(kind, where, float(time[step]), value, bound, unit, float(slack[step]))


def tracking_error(
    task: Task, reference: Reference, position: np.ndarray, rotation: np.ndarray
) -> np.ndarray:
    """The error (steps, 6) along AXES of the tool's positions and rotation matrices."""
    wanted = Rotation.from_quat(reference.quaternion, scalar_first=True).as_matrix()
    offset = position - reference.position
    if task.tracking.frame == "tool":
        offset, turn = np.einsum("sij,si->sj", wanted, offset), wanted.mT @ rotation
    else:
        turn = rotation @ wanted.mT
    spins = [axis - 3 for axis in task.tracking.free if axis >= 3]
    if len(spins) != 1:
        return np.hstack([offset, Rotation.from_matrix(turn).as_rotvec()])
    # With one free spin, the error is the swing that carries its axis to where it has gone.
    [spin] = spins
    normal = np.cross(np.eye(3)[spin], turn[:, :, spin])
    sine = np.linalg.norm(normal, axis=-1)
    angle = np.arctan2(sine, turn[:, spin, spin])
    normal[sine == 0] = np.eye(3)[spin - 1]  # aligned or opposed: any normal will do
    return np.hstack([offset, normal * (angle / np.where(sine == 0, 1, sine))[:, None]])


def tracking_margins(task: Task, reference: Reference, error: np.ndarray) -> Iterator[Margin]:
    time, tube = reference.time, reference.tube
    for axis, name in enumerate(AXES):
        where, unit = f"{name} ({task.tracking.frame} frame)", "m" if axis < 3 else "rad"
        yield from peak_margin("tracking", where, time, error[:, axis], tube[:, axis], unit)


def limit_margins(
    task: Task, assembly: Assembly, trajectory: Trajectory, loads: Loads
) -> Iterator[Margin]:
    time, positions, limits = trajectory.time, trajectory.positions, task.limits
    bending = loads.bending_moment
    velocity, acceleration = rates(time, positions)
    for i, (joint, where) in enumerate(zip(assembly.joints, assembly.joint_labels, strict=True)):
        unit, torque = POSITION_UNIT[joint.type], joint.max_torque * limits.torque_fraction
        yield from _range_margin(where, time, positions[:, i], joint)
        yield from peak_margin(
            "velocity", where, time, velocity[:, i], joint.max_velocity, f"{unit}/s"
        )
        yield from peak_margin(
            "acceleration", where, time, acceleration[:, i], joint.max_acceleration, f"{unit}/s^2"
        )
        yield from peak_margin(
            "torque", where, time, loads.torque[:, i], torque, LOAD_UNIT[joint.type]
        )
        yield from peak_margin("bending", where, time, bending[:, i], joint.max_bending, "Nm")
    yield from peak_margin(
        "mount_moment", "mount", time, loads.mount_moment, limits.mount_moment, "Nm"
    )


def metric_margins(task: Task, metrics: dict[str, float]) -> Iterator[Margin]:
    """The task's upper bounds on metrics."""
    for name, limit in task.limits.metrics.items():
        metric, value = METRICS[name], metrics[name]
        slack = (limit - value) / (limit or 1.0) + METRIC_ROUNDING
        yield Margin("metric", metric.label, 0.0, value, limit, metric.unit, min(slack, 1.0))


def _range_margin(
    where: str, time: np.ndarray, position: np.ndarray, joint: Joint
) -> Iterator[Margin]:
    """Slack is the room to the nearer stop, as a share of half the range."""
    low, high = joint.range
    if np.isinf(joint.range).all():
        return
    room = np.minimum(position - low, high - position)
    step = np.argmin(room)
    value = float(position[step])
    stop = low if value - low < high - value else high
    half = (high - low) / 2 if 0 < high - low < np.inf else 1.0
    slack, unit = min(float(room[step] / half), 1.0), POSITION_UNIT[joint.type]
    yield Margin("position", where, float(time[step]), value, stop, unit, slack)


def design_margins(task: Task, design: Design, assembly: Assembly) -> Iterator[Margin]:
    """Rules are kept or broken. A kept one has a slack of 1: using all the stock is no risk."""

    def rule(where: str, value: float, limit: float, unit: str, excess: float) -> Margin:
        return Margin("design", where, 0.0, value, limit, unit, 1.0 if excess <= 0 else -excess)

    stock = []
    for name, used in Counter(design.modules).items():
        count = task.catalogue.modules[name].count
        stock.append(rule(f"stock of {name}", used, count, "", (used - count) / max(count, 1)))
    overdrawn = [margin for margin in stock if margin.slack < 0]
    yield from overdrawn or sorted(stock, key=lambda margin: margin.limit - margin.value)[:1]
    try:
        check_design(task.catalogue, task.tool, replace(design, start=None), "assembly")
    except InputError as error:
        if not overdrawn:
            yield rule(str(error), 1, 0, "", 1.0)

    if (most := task.limits.joints) is not None:
        joints = len(assembly.joints)
        yield rule("number of joints", joints, most, "", (joints - most) / most)

    values = (*design.mount.position, *design.mount.rpy)
    for axis, (name, value) in enumerate(zip(MOUNT_AXES, values, strict=True)):
        low, high = float(task.mount.low[axis]), float(task.mount.high[axis])
        bound = low if value - low < high - value else high
        excess = max(low - value, value - high) - MOUNT_ROUNDING
        if low < high or not excess <= 0:
            yield rule(f"mount {name}", value, bound, "m" if axis < 3 else "rad", excess)
