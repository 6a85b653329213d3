"""Physics playback: MuJoCo integrates the exported arm under feed-forward and feedback."""

from dataclasses import dataclass

import mujoco
import numpy as np
from scipy.interpolate import CubicSpline

from jcodesign.export.links import TCP
from jcodesign.kit.assembly import assemble
from jcodesign.kit.design import Design
from jcodesign.paths.trajectory import Trajectory
from jcodesign.task.moves import Reference
from jcodesign.task.task import Task
from jcodesign.verification.margins import (
    POSITION_UNIT,
    peak_margin,
    tightest_first,
    tracking_error,
    tracking_margins,
)
from jcodesign.verification.replay import exported_model, replay, set_payload
from jcodesign.verification.verdict import Margin
from jcodesign.verification.verify import hold_last_sound

CONTROL_PERIOD = 0.002  # s at most; also the step of the physics
BANDWIDTH = 100.0  # rad/s of the critically damped feedback
ROTOR_INERTIA = 1e-6  # kg m^2 or kg on each joint, so that a massless link can be integrated
JOINT_DRIFT = {"hinge": 0.01, "slide": 0.001}  # rad or m that a joint may stray from its plan
RUNAWAY = 100.0  # rad/s or m/s of velocity error at which the playback stops


@dataclass(frozen=True, eq=False)
class Simulation:
    """What the arm did, at the times of the reference."""

    positions: np.ndarray  # (steps, joints)
    error: np.ndarray  # (steps, 6): the tracking error
    torque: np.ndarray  # (steps, joints) that the motors gave
    margins: tuple[Margin, ...]  # the tightest first

    @property
    def passed(self) -> bool:
        return all(margin.slack >= 0 for margin in self.margins)


def simulate(task: Task, design: Design, trajectory: Trajectory) -> Simulation:
    """Follow the planned positions with motors that give no more than the catalogue's torque."""
    reference, positions = trajectory.reference, trajectory.positions
    time, assembly = reference.time, assemble(task.catalogue, task.tool, design)
    limit = np.array([joint.max_torque for joint in assembly.joints])
    actual, torque = _integrate(task, design, reference, hold_last_sound(positions), limit)
    motion = replay(task, design, Trajectory(reference, actual))
    error = tracking_error(task, reference, motion.origins[TCP], motion.rotations[TCP])
    margins = list(tracking_margins(task, reference, error))
    # An assist branch can sag without moving the tool, so the joints are watched too.
    drifts = (actual - positions).T
    for joint, label, drift in zip(assembly.joints, assembly.joint_labels, drifts, strict=True):
        allowed, unit = JOINT_DRIFT[joint.type], POSITION_UNIT[joint.type]
        margins += peak_margin("tracking", label, time, drift, allowed, unit)
    return Simulation(actual, error, torque, tightest_first(margins))


def _integrate(
    task: Task, design: Design, reference: Reference, plan: np.ndarray, limit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The joint positions and motor torques at each step of the plan."""
    dt = reference.time[-1] / (len(plan) - 1)
    ticks = int(np.ceil(dt / CONTROL_PERIOD - 1e-9))  # in each step
    model = exported_model(task, design)
    model.opt.timestep, model.dof_armature = dt / ticks, ROTOR_INERTIA
    data, tcp = mujoco.MjData(model), model.body(TCP).id

    clock = np.arange((len(plan) - 1) * ticks + 1) * model.opt.timestep
    target = CubicSpline(reference.time, plan, bc_type=("clamped", "not-a-knot"))(clock)
    # MuJoCo's integrator keeps the velocity that led to a position: half a tick behind it.
    target_velocity = np.diff(target, axis=0, prepend=target[:1]) / model.opt.timestep
    # The wrench on the tool is resisted through the actual posture, not the planned one: else a
    # hard push buckles a light wrist, whose feedback is soft.
    planned, wrench = (
        replay(task, design, Trajectory(reference, plan)),
        np.hstack([reference.force, reference.torque]),
    )
    unloaded = planned.loads.torque + np.einsum("sij,si->sj", planned.jacobian, wrench)
    jacobian = np.empty((6, model.nv))

    positions, torque, payload = np.empty_like(plan), np.zeros_like(plan), None
    data.qpos = plan[0]
    for tick in range(len(clock)):
        step = (tick + ticks // 2) // ticks  # the nearest
        if payload != reference.payload[step]:
            payload = reference.payload[step]
            set_payload(model, payload)
        lag = target_velocity[tick] - data.qvel
        if not np.abs(lag).max() < RUNAWAY:
            positions[-(-tick // ticks) :] = data.qpos
            break
        mujoco.mj_step1(model, data)
        mujoco.mj_jacBody(model, data, jacobian[:3], jacobian[3:], tcp)
        feed_forward = unloaded[step] - wrench[step] @ jacobian
        correction = BANDWIDTH * (BANDWIDTH * (target[tick] - data.qpos) + 2 * lag)
        data.ctrl = _command(model, data, feed_forward, correction, limit)
        data.xfrc_applied[tcp] = wrench[step]
        if tick % ticks == 0:
            positions[step], torque[step] = data.qpos, data.ctrl
        mujoco.mj_step2(model, data)
    return positions, torque


def _command(
    model: mujoco.MjModel,
    data: mujoco.MjData,
    feed_forward: np.ndarray,
    correction: np.ndarray,
    limit: np.ndarray,
) -> np.ndarray:
    """The torques that add the corrective accelerations, as far as the motors can give them."""
    feedback = np.empty(model.nv)
    mujoco.mj_mulM(model, data, feedback, correction)
    torque = feed_forward + feedback
    if (np.abs(torque) <= limit).all():
        return torque
    # A joint at its limit does not get its correction. The others must not brace for it, or
    # they would flail: hold the worst at its limit, and solve for what it does instead.
    inertia = np.empty((model.nv, model.nv))
    for row, unit in zip(inertia, np.eye(model.nv), strict=True):
        mujoco.mj_mulM(model, data, row, unit)
    held = np.zeros(model.nv, bool)
    while (excess := np.where(held, 0, np.abs(torque) / limit)).max() > 1:
        held[np.argmax(excess)] = True
        shortfall = (np.clip(torque, -limit, limit) - torque)[held]
        torque = torque + inertia[:, held] @ np.linalg.solve(inertia[held][:, held], shortfall)
    return np.clip(torque, -limit, limit)
