"""The assist branch: the paper's mechanism, its SQP against SciPy's, and its smoothing."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.optimize import minimize
from trunk_elbow import ELBOW, INPUTS

import jcodesign
from jcodesign.evaluation import trial
from jcodesign.evaluation.problem import set_up
from jcodesign.planning import assist
from jcodesign.planning.tracked.curves import Motion, b_spline
from jcodesign.robot import collision
from jcodesign.robot.arm import ToolLoad, read_arm
from jcodesign.robot.padded import build
from jcodesign.runtime.devices import compiler_options
from jcodesign.verification.replay import replay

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
    finding = trial.examine(set_up(result.task), result.design, result.positions)
    assert trial.without_idle_assist(set_up(result.task), finding) is finding


def test_an_assist_branch_that_helps_nothing_is_taken_off(result):
    """With nothing to carry, and the branch upright over the trunk, it only adds weight."""
    setup = set_up(jcodesign.load_task(INPUTS / "trunk-elbow.toml", {"payload": 0}))
    positions = result.positions.copy()
    positions[:, ASSIST] = [1.0, 0]
    bare = trial.without_idle_assist(setup, trial.examine(setup, result.design, positions))
    assert bare.verdict.feasible and not bare.design.assist and bare.positions.shape[1] == 4


def test_the_planned_motion_costs_less_than_the_best_fixed_posture(task, result):
    def squared_torque(positions):
        return np.mean(np.sum(replay(task, result.design, positions).loads.torque ** 2, -1))

    def held(posture):
        positions = result.positions.copy()
        positions[:, ASSIST] = posture
        return squared_torque(positions)

    scan = [(held([angle, 0]), angle) for angle in np.linspace(-2.4, 2.4, 13)]
    best = minimize(held, [min(scan)[1], 0], bounds=[(-2.4, 2.4)] * 2, options={"maxiter": 8})
    start = (*result.design.start[:4], *best.x)
    setup = set_up(task)
    attempts = trial.attempt(setup, [replace(result.design, start=start)], [True])
    motions = [trial.conclude(setup, attempt).positions for attempt in attempts]
    still, moving = sorted(motions, key=lambda positions: np.ptp(positions[:, 4]))
    assert np.ptp(moving[:, 4]) > 0.2 and squared_torque(still) == pytest.approx(best.fun, rel=1e-3)
    assert squared_torque(moving) < 0.99 * best.fun


def test_the_sqp_agrees_with_scipys(task, result):
    setup = set_up(task)
    loading, candidate = setup.problem.loading, setup.codec.candidate(result.design)

    def residuals(q, moment, x):
        robot = build(setup.shape.stock, candidate)
        arm, nothing = read_arm(robot), np.zeros(3, np.float32)
        collider = collision.prepare(
            setup.shape.stock, robot.shapes, setup.problem.scene, arm.mount
        )
        wrench, limits = (
            ToolLoad(nothing, nothing, np.float32(8)),
            loading._replace(mount_moment=moment),
        )
        return assist.residuals(arm, collider, limits, Motion(q, 0 * q, 0 * q), wrench, x)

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
    motion = jax.vmap(lambda time: b_spline(points, np.float32(18), time))(times)
    for order, rows in enumerate(motion):
        np.testing.assert_allclose(rows, exact(times, order), atol=1e-5)
        assert np.abs(rows).max() <= np.abs(np.diff(points, order, axis=0)).max() / 2**order + 1e-6


@pytest.mark.parametrize("fraction", [0.7, 0.8, 0.84, 0.88, 1.0])
def test_smoothing_never_leaves_a_limit_broken_unnoticed(task, result, fraction):
    """As the limits close in, the rollout's own checks fail just when MuJoCo's do."""
    setup = set_up(replace(task, limits=replace(task.limits, torque_fraction=fraction)))
    for attempt in trial.attempt(setup, [result.design], [True]):
        verdict = trial.conclude(setup, attempt).verdict
        assert bool(attempt.evaluation.feasible) == verdict.feasible
        assert {margin.kind for margin in verdict.margins if margin.slack < 0} <= {"torque"}
        assert not (verdict.feasible and fraction == 0.7)
