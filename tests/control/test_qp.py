"""Both QP back ends against DAQP, on the Jacobians of random morphologies."""

import jax
import numpy as np
import pytest
from robots import on_each, random_designs, run
from system_programs import need_pinocchio

import jcodesign
from jcodesign.control import mpc, qp
from jcodesign.robot.arm import kinematics
from jcodesign.runtime.batching import map_population
from jcodesign.runtime.vector import orthonormal_rows
from jcodesign.screening.problem import set_up

need_pinocchio()
import baseline  # noqa: E402

COUNT, MOVES = 32, 10


@pytest.fixture(scope="module")
def problems():
    setup, random = set_up(jcodesign.load_task("pick-and-place")), np.random.default_rng(0)
    designs = random_designs(setup, COUNT, fewest_joints=5)
    q = random.uniform(-2, 2, (COUNT, 10))
    q[::2] *= 0.01  # nearly straight, so nearly singular
    jacobians = on_each(setup, designs, lambda _, arm, __, q: kinematics(arm, q).jacobian, q)
    assert np.linalg.svd(jacobians[::2, :3], compute_uv=False)[:, -1].min() < 0.02
    ramp = np.linspace(1, 0.6, MOVES)[:, None] * random.normal(0, 0.35, (COUNT, 1, 10))
    wanted = ramp @ jacobians.mT + random.normal(0, 0.02, (COUNT, MOVES, 6))
    high = random.uniform(0.1, 0.5, (COUNT, 10))
    factor, _ = baseline.time_matrices(setup.task)
    modes = mpc.make_gains(setup.task.planner, setup.task.planner.dt).modes
    return modes, factor, 2 * jacobians, 2 * wanted, high


@pytest.mark.parametrize("secondary", [False, True])
@pytest.mark.parametrize("solver", ["structured", "jaxopt"])
def test_it_agrees_with_daqp(problems, solver, secondary):
    modes, factor, jacobians, wanted, highs = problems
    levels, answers = [], []
    for jacobian, goal, high in zip(np.float64(jacobians), wanted, highs, strict=True):
        held, answer = np.zeros((0, 10)), np.zeros((MOVES, 10))
        for rows in (slice(0, 3), slice(3, 6))[: 1 + secondary]:
            level = qp.Level(
                jacobian[rows], goal[:, rows], high / 9, 1e-3, -high, high, held, answer
            )
            answer = baseline.solve_level(factor.T @ factor, *level)
            held = np.float64(orthonormal_rows(np.float32(level.rows)))
        levels.append(level)
        answers.append(answer)
    assert sum(touches(a, h) for a, h in zip(answers, highs, strict=True)) > 16

    def solve(_, level):
        return mpc.find_solver(solver)(modes, level, qp.cold(MOVES, 10), np.int32(1000))[0]

    batch = jax.tree.map(lambda *rows: np.float32(rows), *levels)
    ours = run(lambda batch: map_population(solve, None, batch), batch)
    apart = []
    for level, answer, x in zip(levels, answers, ours, strict=True):
        z = np.clip(x, level.low, level.high)
        np.testing.assert_allclose(x @ level.held.T, level.anchor @ level.held.T, atol=1e-4)
        apart.append([np.abs((z - answer) @ level.rows.T).max(), np.abs(z - answer).max()])
        if not touches(level.anchor, level.high):
            assert cost(factor, level, z) == pytest.approx(cost(factor, level, answer), rel=0.01)
            assert apart[-1][0] < 0.01 and np.abs(x - z).max() < 1e-3
    # A saturated high level can leave the low one no interior. There ADMM is slow, DAQP itself
    # may fail, and the planner keeps to the high level's answer: the median speaks for those.
    assert (np.median(apart, 0) < [1e-3, 1e-2]).all()


def touches(x, high):
    return np.isclose(np.abs(x), high).any()


def cost(factor, level, x):
    missed, pulled = factor @ (x @ level.rows.T - level.wanted), factor @ (x - level.pull)
    return np.sum(missed**2) + level.damping * np.sum(pulled**2)
