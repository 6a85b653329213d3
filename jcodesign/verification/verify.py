"""The verdict on a design and its motion. Nothing else says "feasible"."""

from dataclasses import replace

import numpy as np

from jcodesign.errors import InputError
from jcodesign.export.links import TCP
from jcodesign.kit.assembly import Assembly, assemble
from jcodesign.kit.design import Design, Mount
from jcodesign.metrics import Sample, over_steps, score
from jcodesign.paths.reference import own_reference
from jcodesign.paths.trajectory import Trajectory
from jcodesign.task.task import Task
from jcodesign.verification.clearances import clearance_margins
from jcodesign.verification.conformance import conformance_margins
from jcodesign.verification.margins import (
    POSITION_UNIT,
    design_margins,
    load_margins,
    metric_margins,
    motion_margins,
    tightest_first,
    tracking_error,
    tracking_margins,
)
from jcodesign.verification.replay import JointRows, Replay, rates, replay
from jcodesign.verification.verdict import Margin, Verdict

DIVERGED = 1e6  # rad or m: a joint position beyond it comes from a plan that blew up


def verify(task: Task, design: Design, trajectory: Trajectory) -> Verdict:
    """Judge a design and its motion against all that the task asks."""
    assembly = assemble(task.catalogue, task.tool, design)
    trajectory = _with_the_tasks_loads(task, assembly, trajectory)
    margins = _diverged_margins(assembly, trajectory.time, trajectory.positions)
    trajectory = replace(trajectory, positions=until_diverged(trajectory.positions))
    margins += design_margins(task, design, assembly)  # a mount that is NaN breaks them
    position, rpy = np.nan_to_num([design.mount.position, design.mount.rpy], posinf=0, neginf=0)
    design = replace(design, mount=Mount(tuple(position), tuple(rpy)))

    motion = replay(task, design, trajectory)
    error = tracking_error(task, trajectory.reference, motion.origins[TCP], motion.rotations[TCP])
    samples = metric_samples(task, assembly, trajectory, motion)
    margins += tracking_margins(task, trajectory, error)
    margins += motion_margins(task, assembly, trajectory)
    margins += load_margins(task, assembly, trajectory, motion.loads, task.limits.torque_fraction)
    margins += metric_margins(task, trajectory, samples)
    margins += clearance_margins(task, design, trajectory, motion, task.safety_margin)
    if task.self_timed:
        margins += conformance_margins(task, assembly, trajectory)
    metrics, weights = over_steps(samples), task.objective
    return Verdict(
        margins=tightest_first(margins),
        metrics=metrics | {"score": score(metrics, weights.effort, weights.manipulability)},
        loads=motion.loads,
        tool_position=motion.origins[TCP].copy(),  # a view would keep every link's frames alive
        error=error,
    )


def _with_the_tasks_loads(task: Task, assembly: Assembly, trajectory: Trajectory) -> Trajectory:
    """On a design's own clock, the tube and the loads come from the task, not from the planner."""
    reference, times = trajectory.reference, trajectory.waypoint_times
    positions = np.asarray(trajectory.positions, float)
    shape = (len(reference.time), len(assembly.joints))
    if positions.shape != shape:
        raise InputError(f"{task.source}: the motion has shape {positions.shape}, not {shape}")
    if task.self_timed:
        if len(times) != len(task.waypoints) or not np.isfinite(times).all():
            raise InputError(
                f"{task.source}: waypoint_times needs {len(task.waypoints)} numbers, not {times}"
            )
        poses = reference.position, reference.quaternion
        reference = own_reference(task, reference.time, *poses, times)
    return Trajectory(reference, positions, times)


def until_diverged(positions: JointRows) -> JointRows:
    """Stop each joint where its position ceases to be a number, so the rest can be shown."""
    sound = np.abs(positions) < DIVERGED
    if sound.all():
        return positions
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


def metric_samples(
    task: Task, assembly: Assembly, trajectory: Trajectory, motion: Replay
) -> Sample:
    """What the metrics are made of, at every step. Manipulability is equation 22."""
    weights, jacobian = task.objective, motion.jacobian[:, :, : assembly.main_joints]
    if task.tracking.frame == "tool":
        to_tool = motion.rotations[TCP].mT
        jacobian = np.hstack([to_tool @ jacobian[:, :3], to_tool @ jacobian[:, 3:]])
    rows = jacobian[:, list(task.tracking.priority)]
    return Sample(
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
