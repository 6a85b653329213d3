"""A motion played through the exported model: C MuJoCo, float64, every step."""

from dataclasses import dataclass

import mujoco
import numpy as np

from jcodesign.export.links import MOUNT, TCP
from jcodesign.export.mjcf import LEAST_MASS, robot_xml
from jcodesign.geometry.pose import Pose
from jcodesign.kit.design import Design
from jcodesign.task.task import Task
from jcodesign.verification.verdict import Loads


@dataclass(frozen=True, eq=False)
class Replay:
    """Frames and the Jacobian are in the world frame."""

    origins: dict[str, np.ndarray]  # (steps, 3) for each link, by name
    rotations: dict[str, np.ndarray]  # (steps, 3, 3) likewise
    jacobian: np.ndarray  # (steps, 6, joints) of the tool centre: linear, then angular
    loads: Loads


def rates(time: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Velocities and accelerations by central differences. The arm is at rest before the start."""
    dt = (time[-1] - time[0]) / (len(time) - 1)
    acceleration = np.diff(positions, 2, axis=0, prepend=positions[:1]) / dt**2
    return np.gradient(positions, dt, axis=0), np.vstack([acceleration, acceleration[-1:]])


def exported_model(task: Task, design: Design) -> mujoco.MjModel:
    return mujoco.MjModel.from_xml_string(robot_xml(task, design))


def set_payload(model: mujoco.MjModel, mass: float) -> None:
    model.body(TCP).mass = max(mass, LEAST_MASS)
    mujoco.mj_setConst(model, mujoco.MjData(model))


def replay(task: Task, design: Design, positions: np.ndarray) -> Replay:
    """Kinematics and inverse dynamics, with the payload and the wrench on the tool."""
    reference, steps = task.reference, len(positions)
    model = exported_model(task, design)
    data = mujoco.MjData(model)
    mount, tcp = model.body(MOUNT).id, model.body(TCP).id
    velocity, acceleration = rates(reference.time, positions)
    origins, rotations = np.empty((steps, model.nbody, 3)), np.empty((steps, model.nbody, 9))
    jacobian, torque = np.empty((steps, 6, model.nv)), np.empty((steps, model.nv))
    support, centre = np.empty((steps, 6)), np.empty((steps, 3))
    payload = None
    for step in range(steps):
        if payload != reference.payload[step]:
            payload = reference.payload[step]
            set_payload(model, payload)
        data.qpos, data.qvel, data.qacc = positions[step], velocity[step], acceleration[step]
        mujoco.mj_kinematics(model, data)
        mujoco.mj_comPos(model, data)
        mujoco.mj_comVel(model, data)
        mujoco.mj_rne(model, data, 1, torque[step])
        mujoco.mj_rnePostConstraint(model, data)
        mujoco.mj_jacBody(model, data, jacobian[step, :3], jacobian[step, 3:], tcp)
        origins[step], rotations[step] = data.xpos, data.xmat
        support[step], centre[step] = data.cfrc_int[mount], data.subtree_com[mount]

    torque -= np.einsum("sij,si->sj", jacobian, np.hstack([reference.force, reference.torque]))
    # `support` is what holds the arm up: a moment about its centre of mass, then a force.
    base = Pose.from_rpy(design.mount.position, design.mount.rpy)
    force = reference.force - support[:, 3:]
    moment = reference.torque + np.cross(origins[:, tcp] - base.position, reference.force)
    moment -= support[:, :3] + np.cross(centre - base.position, support[:, 3:])
    names = {model.body(body).name: body for body in range(model.nbody)}
    return Replay(
        origins={name: origins[:, body] for name, body in names.items()},
        rotations={name: rotations[:, body].reshape(-1, 3, 3) for name, body in names.items()},
        jacobian=jacobian,
        loads=Loads(torque, np.hstack([force @ base.rotation, moment @ base.rotation])),
    )
