"""The MPC along whole paths, against the Pinocchio and DAQP planner and against its limits."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest
from motions import DATA, follow
from robots import on_each, random_designs, stack, track
from scipy.spatial.transform import Rotation
from system_programs import need_pinocchio

import jcodesign
from jcodesign.control import coarse, mpc
from jcodesign.kit.design import Design
from jcodesign.model.trajectory import on_task_clock
from jcodesign.robot.arm import kinematics
from jcodesign.robot.padded import build
from jcodesign.runtime.batching import vectorise
from jcodesign.runtime.compiling import compiler_options, for_platform
from jcodesign.screening.evaluate import plan_coarsely
from jcodesign.screening.problem import set_up
from jcodesign.verification.verify import verify

need_pinocchio()
import baseline  # noqa: E402

ARM = Design(
    trunk=("straight-160", "elbow-160", "link-300", "straight-120", "elbow-160", "link-400"),
    main=("straight-120", "elbow-120", "straight-120"),
    start=(0.0, 0.6, 0.3, -1.2, 0.2, 1.1, 0.0),
)
ALL = {"priority": ["x", "y", "z"]}
SPIN = {"frame": "tool", "priority": ["x", "y", "z", "rx", "ry"], "free": ["rz"]}


def judge(task, design, positions):
    return verify(task, design, on_task_clock(task, positions))


def line_task(tracking, move=(0.0, 0.25, -0.1), turn=0.3, **joint):
    """A line of 3 s from where ARM's tool starts, with each joint's limits changed by `joint`."""
    start = {"time": 0, "position": [0.5, 0, 0.5], "rpy": [0, 0, 0]}
    overrides = {
        "obstacle": None,
        "limits": None,
        "payload": 0,
        "mount": None,
        "tracking": tracking,
    }
    task = jcodesign.load_task(
        "palletising", overrides | {"waypoint": [start, start | {"time": 0.02}]}
    )
    verdict = judge(
        replace(task, tracking=replace(task.tracking, frame="world", free=())),
        ARM,
        np.tile(ARM.start, (3, 1)),
    )
    point, pose = verdict.tool_position[0], Rotation.from_rotvec(verdict.error[0, 3:])
    ends = [(0, point, pose), (3, point + move, Rotation.from_rotvec([turn, 0, 0]) * pose)]
    waypoints = [
        {"time": t, "position": p, "rpy": r.as_euler("xyz"), "move": "line"} for t, p, r in ends
    ]
    del waypoints[0]["move"]
    return with_joints(
        jcodesign.load_task("palletising", overrides | {"waypoint": waypoints}), **joint
    )


def with_joints(task, **changes):
    modules = {
        name: replace(module, joints=tuple(replace(joint, **changes) for joint in module.joints))
        for name, module in task.catalogue.modules.items()
    }
    return replace(task, catalogue=replace(task.catalogue, modules=modules))


def broken(task, design, positions):
    kinds = {m.kind for m in judge(task, design, positions).margins if m.slack < 0}
    return kinds & {"tracking", "position", "velocity", "acceleration"}


def both(task, design):
    ours = track(set_up(task), design)
    theirs = baseline.plan(task, design, np.array(design.start))
    errors = [judge(task, design, positions).error for positions in (ours, theirs)]
    apart = np.abs(errors[0] - errors[1]) / task.reference.tube
    return ours, theirs, apart.max()


@pytest.mark.parametrize("tracking", [ALL, SPIN])
def test_a_path_that_daqp_follows_with_saturated_joints_is_followed(tracking):
    wanted = (
        np.abs(
            np.diff(baseline.plan(line_task(tracking), ARM, np.array(ARM.start)), 2, axis=0)
        ).max()
        / 1e-4
    )
    task = line_task(tracking, max_acceleration=0.88 * wanted)
    ours, theirs, apart = both(task, ARM)
    saturated = np.abs(np.diff(theirs, 2, axis=0)).max(1) / 1e-4 > 0.97 * 0.88 * wanted
    assert saturated.sum() > 30
    assert not broken(task, ARM, theirs) and not broken(task, ARM, ours)
    assert apart < 0.1


def test_an_arm_driven_at_its_limits_brakes_in_time():
    task = line_task(ALL, move=(-0.3, 0.5, -0.6), turn=2.0, range=(-1.3, 1.3), max_velocity=0.3)
    positions = track(set_up(task), ARM)
    assert np.abs(positions).max() > 1.29 and np.abs(np.diff(positions, axis=0)).max() > 0.0029
    assert broken(task, ARM, positions) == {"tracking"}


def test_five_joints_hold_six_directions_when_the_path_allows():
    task, design = (
        jcodesign.load_task("palletising"),
        jcodesign.load_design(DATA / "palletising-design.json"),
    )
    design = replace(design, start=tuple(follow(task, design)[0]))
    ours, _, apart = both(task, design)
    assert judge(task, design, ours).feasible and apart < 0.1


def test_the_secondary_task_never_disturbs_the_primary_one():
    setup, random = set_up(line_task(ALL)), np.random.default_rng(1)
    gains, directions = mpc.make_gains(setup.task.planner, 0.01), setup.shape.directions

    def tool_accelerations(robot, arm, seed, dq, wanted):
        posture = kinematics(arm, seed)
        twist = (posture.jacobian * dq).sum(1)
        goal = mpc.Setpoint(
            posture.tool, np.ones(6, np.float32), twist, wanted * np.ones((10, 1), np.float32), -dq
        )
        results = []
        for each in (directions, directions._replace(free=(3, 4, 5))):
            state = mpc.rest(each, gains, seed)._replace(dq=dq)
            _, ddq = mpc.step(each, mpc.qp.solve, gains, arm, posture, goal, state)
            results += [(posture.jacobian * ddq).sum(1), ddq]
        return results

    designs = random_designs(setup, 48, fewest_joints=4)
    rows = random.normal(0, 0.05, (48, 10)), random.normal(0, [0.1] * 3 + [0.5] * 3, (48, 6))
    two_levels, ddq, one_level, _ = on_each(setup, designs, tool_accelerations, *rows)
    np.testing.assert_allclose(two_levels[:, :3], one_level[:, :3], atol=1e-4)
    assert np.median(np.abs(two_levels - one_level)[:, 3:].max(1)) > 0.05
    assert 0.485 < np.abs(ddq).max() <= 0.5


@pytest.mark.parametrize(
    "tracking",
    [
        SPIN,
        {"priority": ["z", "rx", "ry"], "free": ["x", "rz"]},
        {"priority": ["y"], "free": ["rx", "ry"]},
    ],
)
def test_any_choice_of_axes_is_followed_from_inverse_kinematics(tracking):
    task = line_task(tracking)
    setup, rough = set_up(task), replace(ARM, start=tuple(np.add(ARM.start, 0.25)))

    def knots(robot, arm, seed):
        return coarse.follow(arm, setup.shape.directions, setup.problem.grid, seed[None])

    design = replace(ARM, start=tuple(on_each(setup, [rough], knots)[0, 0, :7].tolist()))
    assert not broken(task, design, track(setup, design))


def test_the_coarse_planner_gives_the_same_in_its_form_for_a_gpu():
    setup = set_up(line_task(SPIN))
    rough = [replace(ARM, start=tuple(np.add(ARM.start, k / 20))) for k in range(4)]
    quick = compiler_options() | {"xla_backend_optimization_level": 0}

    def plan(platform):
        def one(candidate):
            robot = build(setup.shape.layout, setup.problem.stock, candidate.design)
            return plan_coarsely(setup.shape, setup.problem, robot, candidate.motion).q

        batched = partial(for_platform, platform, lambda batch: vectorise(one)(batch))
        return jax.jit(batched, compiler_options=quick)(stack(setup, rough))

    cpu, gpu = plan("cpu"), plan("gpu")
    assert np.ptp(cpu, axis=1).max() > 0.1
    np.testing.assert_allclose(gpu, cpu, atol=1e-3)


def test_a_free_spin_keeps_joints_inside_their_range():
    """The reference spins the tool by more than its last joint can turn."""
    task = line_task(SPIN, move=(0, 0.1, 0), turn=0.0, range=(-1.3, 1.3))
    spin = Rotation.from_rotvec(
        np.outer(2.5 * np.sin(task.reference.time * np.pi / 6) ** 2, [0, 0, 1])
    )
    turned = Rotation.from_quat(task.reference.quaternion, scalar_first=True) * spin
    spun = replace(task.reference, quaternion=turned.as_quat(scalar_first=True))
    task = replace(task, moves=(replace(task.moves[0], reference=spun),))
    assert not broken(task, ARM, track(set_up(task), ARM))


def test_screening_sees_a_load_on_both_sides_of_its_jump():
    """At the bottom of each hole the thrust ends, and the moment on the mount is then greatest."""
    grid = set_up(jcodesign.load_task("drilling")).problem.grid
    at_the_bottom = (grid.knots.step[grid.samples.knot] == 5100) & grid.real_samples
    thrust = np.linalg.norm(grid.samples.reference.load.force[at_the_bottom], axis=-1)
    assert thrust == pytest.approx([40, 0])
    assert grid.real_samples.sum() == grid.real_knots.sum() + 11
