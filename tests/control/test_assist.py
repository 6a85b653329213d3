"""The assist branch: the paper's mechanism, its SQP against SciPy's, and its smoothing."""

from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.optimize import minimize

import jcodesign
from jcodesign.control import assist
from jcodesign.control.curves import b_spline
from jcodesign.model.replay import replay
from jcodesign.model.trajectory import on_task_clock
from jcodesign.planning.balancing import with_moving_assist
from jcodesign.planning.finalists import ATTEMPTS, plan_and_verify, without_idle_assist
from jcodesign.planning.first_plans import Planner
from jcodesign.planning.refining import Request
from jcodesign.planning.trajectories import make_trajectories
from jcodesign.result import verified
from jcodesign.robot import collision
from jcodesign.robot.arm import Motion
from jcodesign.robot.dynamics import ToolLoad
from jcodesign.robot.padded import build
from jcodesign.runtime.compiling import compiler_options
from jcodesign.screening.problem import set_up

INPUTS = Path(__file__).parents[2] / "experiments"
ELBOW = 1  # the trunk's second joint
ASSIST = slice(4, 6)


@pytest.fixture(scope="module")
def task():
    return jcodesign.load_task(INPUTS / "trunk-elbow.toml")


@pytest.fixture(scope="module")
def result(task):
    return jcodesign.evaluate(task, jcodesign.load_design(INPUTS / "trunk-elbow.json"))


def test_the_trunks_elbow_is_overloaded_without_the_assist_branch(result):
    assert result.feasible
    assert np.abs(result.loads.torque[:, ELBOW]).max() < 120
    assert np.abs(result.loads_without_assist.torque[:, ELBOW]).max() > 140
    assert without_idle_assist(result) is result


def test_an_assist_branch_that_helps_nothing_is_taken_off(result):
    """With nothing to carry, and the branch upright over the trunk, it only adds weight."""
    task = jcodesign.load_task(INPUTS / "trunk-elbow.toml", {"payload": 0})
    positions = result.positions.copy()
    positions[:, ASSIST] = [1.0, 0]
    bare = without_idle_assist(verified(task, result.design, on_task_clock(task, positions)))
    assert bare.verdict.feasible and not bare.design.assist and bare.joints == 4


def test_the_planned_motion_costs_less_than_the_best_fixed_posture(task, result):
    def squared_torque(positions):
        return np.mean(
            np.sum(
                replay(task, result.design, on_task_clock(task, positions)).loads.torque ** 2, -1
            )
        )

    def planned(start):
        design = replace(result.design, start=start)
        plans = Planner(setup).from_candidates([setup.codec.candidate(design)])
        [variants] = with_moving_assist(plans, [make_trajectories(plans, ATTEMPTS[0].timing)])
        return [each.positions for each in variants]

    setup = set_up(task)
    unrefined, _ = planned(result.design.start)

    def held(posture):
        positions = unrefined.copy()
        positions[:, ASSIST] = posture
        return squared_torque(positions)

    scan = [(held([angle, 0]), angle) for angle in np.linspace(-2.4, 2.4, 13)]
    best = minimize(held, [min(scan)[1], 0], bounds=[(-2.4, 2.4)] * 2, options={"maxiter": 8})
    still, moving = planned((*result.design.start[:4], *best.x))
    assert np.ptp(moving[:, 4]) > 0.2 and squared_torque(still) == pytest.approx(best.fun, rel=1e-3)
    assert squared_torque(moving) < 0.99 * best.fun


def test_the_sqp_agrees_with_scipys(task, result):
    setup = set_up(task)
    layout, stock, scene = setup.shape.layout, setup.problem.stock, setup.problem.scene
    design = setup.codec.candidate(result.design).design

    def residuals(q, moment, x):
        robot = build(layout, stock, design)
        arm = robot.arm._replace(arm_bounds=robot.arm.arm_bounds | {"mount_moment": moment})
        load = ToolLoad(np.zeros(3, np.float32), np.zeros(3, np.float32), np.float32(8))
        collider = collision.prepare(layout, stock, robot, scene)
        return assist.residuals(arm, collider, Motion(q, 0 * q, 0 * q), load, x)

    def solve(q, moment, low, high):
        return assist.sqp(lambda x: residuals(q, moment, x), q, low, high, iterations=12)

    solve, residuals_at = (
        jax.jit(f, compiler_options=compiler_options()) for f in (solve, residuals)
    )
    for step, moment, reach in [(0, 1e9, 1), (600, 1e9, 1), (1200, 1e9, 0.1), (1200, 70, 1)]:
        q, moment = np.float32(result.positions[step]), np.float32(moment)
        q[ASSIST] = [-0.2, 0.3]
        room = np.float32([0] * 4 + [reach] * 2)

        def cost(x, q=q, moment=moment):
            return np.sum(np.float64(residuals_at(q, moment, np.float32([*q[:4], *x]))) ** 2) / 1e4

        ours = np.asarray(solve(q, moment, q - room, q + room))
        bounds = [*zip((q - room)[ASSIST], (q + room)[ASSIST], strict=True)]
        theirs = minimize(cost, q[ASSIST], method="SLSQP", bounds=bounds, options={"eps": 1e-3})
        np.testing.assert_array_equal(ours[:4], q[:4])
        assert cost(ours[ASSIST]) == pytest.approx(theirs.fun, rel=2e-3)
        assert ours[4] == pytest.approx(theirs.x[0], abs=0.03)


def test_the_b_spline_agrees_with_scipys_and_keeps_within_its_points():
    points = np.float32(np.random.default_rng(0).uniform(-0.3, 0.3, (12, 2)).cumsum(0))
    times, exact = np.float32(np.linspace(0, 18, 181)), BSpline(2.0 * np.arange(-3, 13), points, 3)
    motion = jax.vmap(lambda time: b_spline(points, np.int32(9), np.float32(18), time))(times)
    for order, rows in enumerate(motion):
        np.testing.assert_allclose(rows, exact(times, order), atol=1e-5)
        assert np.abs(rows).max() <= np.abs(np.diff(points, order, axis=0)).max() / 2**order + 1e-6


@pytest.mark.parametrize(("fraction", "feasible"), [(0.7, False), (0.9, True), (1.0, True)])
@pytest.mark.unoptimised
def test_the_full_rate_objective_balances_the_branch_and_agrees_with_mujoco(
    task, result, fraction, feasible
):
    task = replace(task, limits=replace(task.limits, torque_fraction=fraction))
    objective = jcodesign.build_objective(task, full_rate=True)
    found = objective(objective.encode(result.design)[None])
    setup = set_up(task, keep=result.design)
    [plan] = Planner(setup).from_candidates([setup.codec.candidate(result.design)])
    [again] = plan_and_verify([Request(plan)], schedule=None)
    assert bool(found.feasible[0]) == again.feasible == feasible
    assert {margin.kind for margin in again.verdict.margins if margin.slack < 0} <= {"torque"}
    assert found.metrics["cycle_time"][0] == pytest.approx(again.metrics["cycle_time"])
    assert found.effort[0] == pytest.approx(again.metrics["effort"], rel=0.1)
