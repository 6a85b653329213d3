"""The verdict on a design and its motion. Nothing else says "feasible"."""

from dataclasses import replace

import numpy as np

from jcodesign.errors import InputError
from jcodesign.export.links import TCP
from jcodesign.geometry.pose import Pose
from jcodesign.kit.assembly import Assembly, assemble
from jcodesign.kit.design import Design, Mount
from jcodesign.task.task import Task
from jcodesign.verification.clearances import clearance_margins
from jcodesign.verification.margins import (
    POSITION_UNIT,
    design_margins,
    limit_margins,
    tightest_first,
    tracking_error,
    tracking_margins,
)
from jcodesign.verification.replay import Replay, replay
from jcodesign.verification.verdict import Margin, Verdict

DIVERGED = 1e6  # rad or m: a joint position beyond it comes from a plan that blew up


def verify(task: Task, design: Design, positions: np.ndarray) -> Verdict:
    """Judge joint positions (steps, joints), given at the times of the task's reference."""
    assembly = assemble(task.catalogue, task.tool, design)
    positions = np.asarray(positions, float)
    shape = (len(task.reference.time), len(assembly.joints))
    if positions.shape != shape:
        raise InputError(f"{task.source}: the motion has shape {positions.shape}, not {shape}")
    diverged = _diverged_margins(task, assembly, positions)
    positions = hold_last_sound(positions)
    rules = list(design_margins(task, design, assembly))  # a mount that is NaN breaks them
    position, rpy = np.nan_to_num([design.mount.position, design.mount.rpy], posinf=0, neginf=0)
    motion = replay(task, replace(design, mount=Mount(tuple(position), tuple(rpy))), positions)
    error = tracking_error(task, motion.origins[TCP], motion.rotations[TCP])
    margins = [
        *diverged,
        *tracking_margins(task, error),
        *limit_margins(task, assembly, positions, motion.loads),
        *clearance_margins(task, assembly, Pose.from_rpy(position, rpy), motion),
        *rules,
    ]
    return Verdict(
        margins=tightest_first(margins),
        metrics=_metrics(task, assembly, motion),
        loads=motion.loads,
        tool_position=motion.origins[TCP].copy(),  # a view would keep every link's frames alive
        error=error,
    )


def hold_last_sound(positions: np.ndarray) -> np.ndarray:
    """Stop each joint where its position ceases to be a number, so the rest can be shown."""
    sound = np.abs(positions) < DIVERGED
    latest = np.maximum.accumulate(sound * np.arange(len(positions))[:, None])
    return np.take_along_axis(np.where(sound, positions, 0.0), latest, axis=0)


def _diverged_margins(task: Task, assembly: Assembly, positions: np.ndarray) -> list[Margin]:
    steps, joints = np.nonzero(~(np.abs(positions) < DIVERGED))
    if not len(steps):
        return []
    step, joint = steps[0], joints[0]
    where = f"{assembly.joint_labels[joint]}, whose motion diverged"
    time, unit = float(task.reference.time[step]), POSITION_UNIT[assembly.joints[joint].type]
    return [Margin("position", where, time, float(positions[step, joint]), DIVERGED, unit, -np.inf)]


def _metrics(task: Task, assembly: Assembly, motion: Replay) -> dict[str, float]:
    weights, jacobian = task.objective, motion.jacobian[:, :, : assembly.main_joints]
    if task.tracking.frame == "tool":
        to_tool = motion.rotations[TCP].mT
        jacobian = np.hstack([to_tool @ jacobian[:, :3], to_tool @ jacobian[:, 3:]])
    rows = jacobian[:, list(task.tracking.priority)]
    manipulability = float(np.maximum(np.linalg.det(rows @ rows.mT), 0).mean())
    power = 2 if weights.effort_norm == "squared" else 1
    effort = float((np.abs(motion.loads.torque) ** power).sum(1).mean())
    score = weights.manipulability * manipulability - weights.effort * effort
    return {"effort": effort, "manipulability": manipulability, "score": score}
