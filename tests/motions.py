"""Motions for tests, from plain inverse kinematics, so that they need no planner."""

from pathlib import Path

import mujoco
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from jcodesign.export.mjcf import robot_xml
from jcodesign.kit.design import Design, Mount
from jcodesign.kit.design_file import load_design
from jcodesign.loading.task_file import load_task
from jcodesign.paths.trajectory import on_task_clock
from jcodesign.result import Result
from jcodesign.verification.verify import verify

DATA = Path(__file__).parent / "data"
HOSTILE = '<b>Prüfstand & "A"</b>'
WORKSHOP_ARM = Design(
    trunk=("column", "stage"),
    splitter="fork",
    main=('<b>Gelenk & "Ü"</b>',),
    assist=("swing", "weight"),
    mount=Mount((0.0, 0.0, 0.0), (0.0, 0.0, 0.1)),
    start=(0.0, 0.0, 0.0, -0.1, 0.0, 0.0, 0.0, -0.5),
)
# The probe points along x. It moves aside freely, then goes 0.2 m straight on against a force.
WORKSHOP_TASK = f"""
format = 1
name = '{HOSTILE}'
modules = "workshop-kit.toml"
tool = "probe"
payload = 0.5

[mount]
x = [-0.5, 0.5]
yaw = [-1.0, 1.0]
on = "floor"

[[obstacle]]
name = "floor"
shape = "box"
size = [4.0, 4.0, 0.2]
position = [0.0, 0.0, -0.1]

[[waypoint]]
time = 0.0
position = [0.9, -0.1, 0.6]
rpy = [0.0, 1.5707963267948966, 0.0]

[[waypoint]]
time = 1.5
position = [0.9, 0.0, 0.7]
rpy = [0.0, 1.5707963267948966, 0.0]

[[waypoint]]
time = 3.0
position = [1.1, 0.0, 0.7]
rpy = [0.0, 1.5707963267948966, 0.0]
move = "line"
force = [3.0, 0.0, -20.0]
"""


def workshop_task(folder, extra="", overrides=None, text=WORKSHOP_TASK):
    """Write the task and its kit to the folder and load them. `extra` is appended to the task."""
    (folder / "workshop-kit.toml").write_bytes((DATA / "workshop-kit.toml").read_bytes())
    (folder / "workshop.toml").write_text(text + extra, encoding="utf-8")
    return load_task(folder / "workshop.toml", overrides)


def example_result(name):
    return followed(load_task(name), load_design(DATA / f"{name}-design.json"))


def followed(task, design):
    trajectory = on_task_clock(task, follow(task, design))
    return Result(task, design, trajectory, verify(task, design, trajectory), {"seed": 0})


def follow(task, design, stride=4):
    """Least-squares inverse kinematics from the design's start, and a spline through it."""
    model = mujoco.MjModel.from_xml_string(robot_xml(task, design))
    data, tcp, reference = mujoco.MjData(model), model.site("tcp").id, task.reference
    rotations = Rotation.from_quat(reference.quaternion, scalar_first=True).as_matrix()
    rows = [axis for axis in range(6) if axis not in task.tracking.free]
    steps = np.unique(np.linspace(0, len(rotations) - 1, len(rotations) // stride).round())
    data.qpos, jacobian, knots = design.start, np.zeros((6, model.nv)), []
    for step in steps.astype(int):
        wanted = rotations[step]
        for _ in range(3 if step else 30):
            mujoco.mj_kinematics(model, data)
            mujoco.mj_comPos(model, data)
            mujoco.mj_jacSite(model, data, jacobian[:3], jacobian[3:], tcp)
            actual = data.site_xmat[tcp].reshape(3, 3)
            turns = np.cross(actual.T, wanted.T)
            turn = turns[2] if 5 in task.tracking.free else turns.sum(0) / 2
            error = np.concatenate([reference.position[step] - data.site_xpos[tcp], turn])
            frame = np.kron(np.eye(2), wanted.T if task.tracking.frame == "tool" else np.eye(3))
            data.qpos += np.linalg.lstsq((frame @ jacobian)[rows], (frame @ error)[rows], 1e-6)[0]
        knots.append(data.qpos.copy())
    return CubicSpline(reference.time[steps.astype(int)], knots, bc_type="clamped")(reference.time)
