"""One candidate, from its arrays to its cost: build, plan, measure, judge. Pure and traced."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from chex import Array

from jcodesign.evaluation.cost import Evaluation, judge
from jcodesign.evaluation.measures import NO_CUSHION, Gauge, Totals
from jcodesign.evaluation.problem import FullRate, Problem, Shape
from jcodesign.geometry.vector import vecmat
from jcodesign.planning import assist, coarse, mpc
from jcodesign.planning.curves import Motion, b_spline, differentiate, hermite
from jcodesign.robot import collision
from jcodesign.robot.arm import Arm, Posture, kinematics, read_arm
from jcodesign.robot.encoding import Candidate
from jcodesign.robot.padded import Robot, build
from jcodesign.robot.scene import platform_depth

_BROKEN_RULE = 5.0  # the violation for each rule of the search that a design breaks


class Manner(NamedTuple):
    """How one candidate is planned at the full rate."""

    guided: Array  # the null space follows the coarse plan; else it is kept still
    balancing: Array  # the assist branch moves; else it holds its start


class Trace(NamedTuple):
    start: Array  # (slots,)
    velocities: Array  # (steps, slots): from each step to the next


def screen(shape: Shape, problem: Problem, candidate: Candidate) -> tuple[Evaluation, Array]:
    """The cost on the problem's grid, and the candidate's `start` as inverse kinematics left it."""
    robot, gauge = _build(shape, problem, candidate)
    grid, probes, probed = problem.grid
    motion = differentiate(grid, coarse.follow(gauge.arm, shape.directions, grid, robot.seed))

    @jax.checkpoint
    def step(totals: Totals, entry: tuple) -> tuple[Totals, None]:
        motion, knot, weight = entry
        measures = gauge.measure(kinematics(gauge.arm, motion.q), motion, knot)
        return totals.add(measures, weight), None

    spans = jnp.diff(probes.time) / (2 * grid.time[-1])
    weights = jnp.pad(spans, (1, 0)) + jnp.pad(spans, (0, 1))
    sampled = Motion(*(rows[probed] for rows in motion))
    totals, _ = jax.lax.scan(step, Totals.empty(), (sampled, probes, weights))
    start = candidate.start + vecmat(motion.q[0] - robot.seed, robot.takes)
    return _judge(problem, candidate, robot, gauge, totals), start


def roll_out(
    shape: Shape, problem: Problem, full: FullRate, candidate: Candidate, manner: Manner
) -> tuple[Evaluation, Trace]:
    """The cost at the full rate, and the motion. A caller that drops the trace never stores it."""
    robot, gauge = _build(shape, problem._replace(cushion=NO_CUSHION), candidate)
    arm, grid, duration = gauge.arm, problem.grid.knots, full.course.time[-1]
    guide = differentiate(grid, coarse.follow(arm, shape.directions, grid, robot.seed))
    start = guide.q[0]
    points = jnp.tile(start, (len(full.assist_knots.time) + 2, 1))

    def balance() -> Array:
        main = jax.lax.map(lambda time: hermite(grid.time, guide, time), full.assist_knots.time)
        return assist.plan(arm, gauge.collider, problem.loading, full.assist_knots, main)

    if shape.stock.splitters:
        points = jax.lax.cond(manner.balancing & arm.assist.any(), balance, lambda: points)

    def step(carry: tuple, index: Array) -> tuple:
        state, totals = carry
        knot = jax.tree.map(lambda rows: jnp.asarray(rows)[index], full.course)
        aside = b_spline(points, duration, knot.time)
        posture = kinematics(arm, jnp.where(arm.assist, aside.q, state.q))
        pull = mpc.preference(state, hermite(grid.time, guide, knot.time), manner.guided)
        after, ddq = advance(shape, full, arm, posture, pull, state, index)
        planned = Motion(state.q, (state.dq + after.dq) / 2, ddq)
        motion = Motion(*(jnp.where(arm.assist, *x) for x in zip(aside, planned, strict=True)))
        totals = totals.add(gauge.measure(posture, motion, knot), 1 / len(steps))
        halfway = aside.dq + aside.ddq * full.gains.dt / 2
        return (after, totals), jnp.where(arm.assist, halfway, after.dq)

    steps = np.arange(len(full.course.time), dtype=np.int32)
    carry = (mpc.rest(shape.directions, full.gains, start), Totals.empty())
    velocities: Array
    (_, totals), velocities = jax.lax.scan(step, carry, steps)
    return _judge(problem, candidate, robot, gauge, totals), Trace(start, velocities)


def advance(
    shape: Shape,
    full: FullRate,
    arm: Arm,
    posture: Posture,
    pull: Array,
    state: mpc.State,
    index: Array,
) -> tuple[mpc.State, Array]:
    """One step of the MPC along the reference."""
    target, tube, twist = (
        jnp.asarray(rows)[index] for rows in (full.course.target, full.course.tube, full.twist)
    )
    ahead = jax.lax.dynamic_slice_in_dim(full.acceleration, index, len(full.gains.response))
    goal, solver = mpc.Goal(target, tube, twist, ahead, pull), mpc.find_solver(shape.solver)
    return mpc.step(shape.directions, solver, full.gains, arm, posture, goal, state)


def _build(shape: Shape, problem: Problem, candidate: Candidate) -> tuple[Robot, Gauge]:
    robot = build(shape.stock, candidate)
    arm = read_arm(robot)
    collider = collision.prepare(shape.stock, robot.shell, problem.scene, arm.mount)
    return robot, Gauge(shape.directions, arm, collider, problem.loading, problem.cushion)


def _judge(
    problem: Problem, candidate: Candidate, robot: Robot, gauge: Gauge, totals: Totals
) -> Evaluation:
    rules = problem.rules
    broken = jnp.maximum(rules.fewest_joints - robot.main_joints, 0)
    broken += ~candidate.morphology.buildable * 10 + (rules.assisted & ~robot.assisted)
    depth = platform_depth(problem.scene, gauge.arm.mount, gauge.cushion.obstacle_clearance)
    faults = _BROKEN_RULE * broken + jnp.log1p(depth / 0.03)
    modules = robot.shell.used.sum() - 1
    return judge(problem.preferences, totals, faults, modules, robot.joints, robot.assisted)
