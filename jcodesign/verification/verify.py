"""The verdict on a design and its motion. Nothing else says "feasible"."""

from dataclasses import replace

import numpy as np

from jcodesign.errors import InputError
from jcodesign.export.links import TCP
from jcodesign.geometry.pose import Pose
from jcodesign.kit.assembly import Assembly, assemble
from jcodesign.kit.design import Design, Mount
from jcodesign.metrics import Sample, over_steps, score
from jcodesign.paths.trajectory import Trajectory
from jcodesign.task.task import Task
from jcodesign.verification.clearances import clearance_margins
from jcodesign.verification.margins import (
    POSITION_UNIT,
    design_margins,
    limit_margins,
    metric_margins,
    tightest_first,
    tracking_error,
    tracking_margins,
)
from jcodesign.verification.replay import Replay, rates, replay
from jcodesign.verification.verdict import Margin, Verdict

DIVERGED = 1e6  # rad or m: a joint position beyond it comes from a plan that blew up


def verify(task: Task, design: Design, trajectory: Trajectory) -> Verdict:
    """Judge a design and its motion against every limit of the task."""
    assembly = assemble(task.catalogue, task.tool, design)
    reference, positions = trajectory.reference, np.asarray(trajectory.positions, float)
    shape = (len(reference.time), len(assembly.joints))
    if positions.shape != shape:
        raise InputError(f"{task.source}: the motion has shape {positions.shape}, not {shape}")
    diverged = _diverged_margins(assembly, reference.time, positions)
    trajectory = replace(trajectory, positions=hold_last_sound(positions))
    rules = list(design_margins(task, design, assembly))  # a mount that is NaN breaks them
    position, rpy = np.nan_to_num([design.mount.position, design.mount.rpy], posinf=0, neginf=0)
    motion = replay(task, replace(design, mount=Mount(tuple(position), tuple(rpy))), trajectory)
    error = tracking_error(task, reference, motion.origins[TCP], motion.rotations[TCP])
    metrics = _metrics(task, assembly, trajectory, motion)
    margins = [
        *diverged,
        *tracking_margins(task, reference, error),
        *limit_margins(task, assembly, trajectory, motion.loads),
        *metric_margins(task, metrics),
        *clearance_margins(task, assembly, Pose.from_rpy(position, rpy), reference.time, motion),
        *rules,
    ]
    return Verdict(
        margins=tightest_first(margins),
        metrics=metrics,
        loads=motion.loads,
        tool_position=motion.origins[TCP].copy(),  # a view would keep every link's frames alive
        error=error,
    )


def hold_last_sound(positions: np.ndarray) -> np.ndarray:
    """Stop each joint where its position ceases to be a number, so the rest can be shown."""
    sound = np.abs(positions) < DIVERGED
    latest = np.maximum.accumulate(sound * np.arange(len(positions))[:, None])
    return np.take_along_axis(np.where(sound, positions, 0.0), latest, axis=0)


def _diverged_margins(assembly: Assembly, time: np.ndarray, positions: np.ndarray) -> list[Margin]:
    steps, joints = np.nonzero(~(np.abs(positions) < DIVERGED))
    if not len(steps):
        return []
    step, joint = steps[0], joints[0]
    where = f"{assembly.joint_labels[joint]}, whose motion diverged"
    when, unit = float(time[step]), POSITION_UNIT[assembly.joints[joint].type]
    return [Margin("position", where, when, float(positions[step, joint]), DIVERGED, unit, -np.inf)]


def _metrics(
    task: Task, assembly: Assembly, trajectory: Trajectory, motion: Replay
) -> dict[str, float]:
    weights, jacobian = task.objective, motion.jacobian[:, :, : assembly.main_joints]
    if task.tracking.frame == "tool":
        to_tool = motion.rotations[TCP].mT
        jacobian = np.hstack([to_tool @ jacobian[:, :3], to_tool @ jacobian[:, 3:]])
    rows = jacobian[:, list(task.tracking.priority)]
    samples = Sample(
        time=trajectory.time,
        velocity=rates(trajectory.time, trajectory.positions)[0],
        torque=motion.loads.torque,
        bending=motion.loads.bending_moment,
        deflection=np.linalg.norm(motion.loads.sag, axis=-1),
        manipulability=np.maximum(np.linalg.det(rows @ rows.mT), 0),
        mass=assembly.mass,
        price=sum(part.module.price for part in assembly.parts),
        joints=len(assembly.joints),
        squared_effort=weights.effort_norm == "squared",
    )
    metrics = over_steps(samples)
    return metrics | {"score": score(metrics, weights.effort, weights.manipulability)}
