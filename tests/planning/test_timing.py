"""Joint moves' shapes and times, against their definitions, toppra and MuJoCo."""

from dataclasses import replace

import jax
import numpy as np
import pytest
import toppra

import jcodesign
from jcodesign.finalists.joint_moves import at_rest, time_joint_move
from jcodesign.planning.joint import spline
from jcodesign.planning.joint.swerve import SwervedMove, control_points, fit_swerves
from jcodesign.planning.timing.limits import Usable
from jcodesign.robot.dynamics import ToolLoad
from jcodesign.robot.stock import IDLE_DRIVE, Drives
from jcodesign.verification.replay import inverse_dynamics, rates

ARM = jcodesign.Design(
    main=("straight-160", "elbow-160", "link-300", "elbow-160", "straight-120", "elbow-120")
)
LOAD = ToolLoad(np.zeros(3), np.zeros(3), np.array(2.0))
ALL = Usable(1.0, 1.0)


def random_move(seed):
    random = np.random.default_rng(seed)
    terms = random.normal(0, [[0.8], [0.15], [0.03], [0.03]], (4, 5))
    return random.uniform(-0.5, 0.5, 5), terms


def task_with(overrides=None, **joint):
    task = jcodesign.load_task(
        "tending", {"limits": None, "obstacle": None, "mount": None} | (overrides or {})
    )
    modules = {
        name: replace(module, joints=tuple(replace(j, **joint) for j in module.joints))
        for name, module in task.catalogue.modules.items()
    }
    return replace(task, catalogue=replace(task.catalogue, modules=modules))


def played(task, points):
    progress = time_joint_move(task, ARM, points, LOAD, ALL)
    steps = int(np.ceil(progress.times[-1] / 0.002))
    q = spline.along(points, progress.at_steps(steps))[0]
    dq, ddq = rates(np.arange(steps + 1) * 0.002, q)
    nothing = np.zeros((len(q), 3))
    loads = inverse_dynamics(task, ARM, q, dq, ddq, nothing, nothing, np.full(len(q), 2.0)).loads
    return progress.times[-1], q, dq, ddq, loads


def test_a_swerved_move_is_its_spline_and_fills_its_shortest_time():
    start, terms = random_move(0)
    move, phases = (
        SwervedMove(np.float32(start), np.float32(terms)),
        np.float32(np.linspace(0.001, 0.999, 400)),
    )
    drives = Drives(*np.tile(IDLE_DRIVE, (5, 1)).T)._replace(
        velocity=np.full(5, 9.0), acceleration=np.full(5, 0.5)
    )
    duration = move.shortest_times(drives).max()
    motion, curve = (
        jax.vmap(lambda phase: move.at(phase, duration))(phases),
        spline.curve(control_points(start, terms, 16)),
    )
    for order, rows in enumerate(motion):
        np.testing.assert_allclose(rows, curve(phases, order) / duration**order, atol=1e-5)
    np.testing.assert_allclose(curve([0, 1]), [start, start + terms[0]], atol=1e-12)
    assert np.abs(motion.ddq).max() == pytest.approx(0.5, rel=1e-4)
    np.testing.assert_allclose(fit_swerves(curve(np.linspace(0, 1, 99))), terms[1:], atol=1e-6)


def test_a_direct_move_that_cruises_takes_the_trapezoids_time():
    terms = np.float32([[3, 0, 0, 0, 0], *np.zeros((3, 5))])
    drives = Drives(*np.tile(IDLE_DRIVE, (5, 1)).T)._replace(
        velocity=np.full(5, 0.6), acceleration=np.full(5, 0.5)
    )
    trapezoid = 3 / 0.6 + 0.6 / 0.5
    assert SwervedMove(np.zeros(5, np.float32), terms).shortest_times(drives)[0] == pytest.approx(
        trapezoid
    )
    points = control_points(np.zeros(5), np.float64(terms), 16)
    assert played(task_with(max_velocity=0.6), points)[0] == pytest.approx(trapezoid, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "limits",
    [
        {},
        {"max_velocity": 0.5},
        {"max_acceleration": 15.0, "max_velocity": 9.0, "max_torque": 130.0},
    ],
)
def test_the_time_along_a_path_is_toppras(seed, limits):
    task, points = task_with(**limits), control_points(*random_move(seed), 16)
    joint = task.catalogue.modules["elbow-120"].joints[0]
    grid = spline.direct(np.linspace(0, 1, 300))
    path = toppra.SplineInterpolator(grid, spline.along(points, grid)[0])
    constraints = [
        toppra.constraint.JointVelocityConstraint(np.full(5, joint.max_velocity)),
        toppra.constraint.JointAccelerationConstraint(np.full(5, joint.max_acceleration)),
    ]
    if "max_torque" in limits:

        def torque(*state):
            nothing = np.zeros((1, 3))
            rows = (row[None] for row in state)
            return inverse_dynamics(
                task, ARM, *rows, nothing, nothing, np.array([2.0])
            ).loads.torque[0]

        bounds = np.tile([-130.0, 130.0], (5, 1))
        constraints.append(toppra.constraint.JointTorqueConstraint(torque, bounds, np.zeros(5)))
    theirs = toppra.algorithm.TOPPRA(constraints, path, grid, parametrizer="ParametrizeConstAccel")
    ours, _, dq, ddq, loads = played(task, points)
    assert ours == pytest.approx(theirs.compute_trajectory().duration, rel=0.02)
    assert (
        np.abs(dq).max() < 1.002 * joint.max_velocity
        and np.abs(ddq).max() < 1.004 * joint.max_acceleration
    )
    assert np.abs(loads.torque).max() < 1.004 * max(
        joint.max_torque, 160 * ("max_torque" not in limits)
    )


@pytest.mark.parametrize("kind", ["bending", "tipping", "deflection", "friction", "tool"])
def test_each_other_limit_slows_a_move_until_it_is_just_kept(kind):
    points, quick = (
        control_points(*random_move(1), 16),
        {"max_acceleration": 15.0, "max_velocity": 9.0, "max_torque": 1e3, "stiffness": 2e4},
    )

    def peak(q, loads):
        tool = at_rest(task_with(), ARM, q).origins["tcp"]
        return {
            "bending": loads.bending_moment.max(),
            "tipping": loads.mount_moment.max(),
            "deflection": np.linalg.norm(loads.sag, axis=1).max(),
            "friction": np.abs(loads.torque).max(),
            "tool": np.linalg.norm(np.diff(tool, 2, axis=0), axis=1).max() / 0.002**2,
        }[kind]

    quick |= {"damping": 40.0, "friction": 3.0, "armature": 1.0} if kind == "friction" else {}
    fast, q, _, _, loads = played(task_with(**quick), points)
    limit = 0.75 * peak(q, loads) + 0.25 * peak(q, at_rest(task_with(**quick), ARM, q).loads) * (
        kind != "tool"
    )
    key = {
        "bending": "limits.peak_bending",
        "tipping": "limits.mount_moment",
        "deflection": "limits.deflection",
        "tool": "path.max_acceleration",
    }
    task = (
        task_with({key[kind]: limit}, **quick)
        if kind in key
        else task_with(**quick | {"max_torque": limit})
    )
    slow, q, _, _, loads = played(task, points)
    assert slow > 1.005 * fast and peak(q, loads) == pytest.approx(limit, rel=0.01)
