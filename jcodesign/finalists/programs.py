"""The compiled programs that plan finalists. Each has one size, so it compiles once for any task
of a size class; and each runs on one device, since finalists are too few to share out."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jcodesign.evaluation.pipeline import outline
from jcodesign.evaluation.problem import Problem, ProgramShape, Setup
from jcodesign.evaluation.timing import visit_ranks
from jcodesign.geometry.vector import Array, floats, matvec
from jcodesign.planning import assist
from jcodesign.planning.tracked import mpc
from jcodesign.planning.tracked.curves import Motion
from jcodesign.planning.tracked.sampled import rates, sample
from jcodesign.robot import collision
from jcodesign.robot.arm import Arm, kinematics
from jcodesign.robot.dynamics import ToolLoad, statics
from jcodesign.robot.encoding import Candidate
from jcodesign.robot.padded import CollisionShapes
from jcodesign.runtime.devices import compiled, vectorise
from jcodesign.task.moves import Reference

LANES = 16  # finalists at a time
STEPS = 256  # of the MPC in one call
POSTURES = 128  # that one call checks


class Finalist(NamedTuple):
    """A candidate's arm, and its coarse plan on the fine grid."""

    arm: Arm
    shapes: CollisionShapes
    joints: Int[Array, ""]
    guide: Motion  # at the knots, on the nominal clock
    swerves: Float[Array, "joint_moves 3 slots"]
    ranks: Int[Array, " joint_moves"]  # when each station is visited


class TrackingJob(NamedTuple):
    """A reference for the MPC to follow, from rest at the guide's first row."""

    arm: Arm
    reference: Reference
    guide: Float[np.ndarray, "steps joints"]  # the assist branch moves as it does here
    guided: bool  # so does the null space; else that is kept still


def outline_all(setup: Setup, candidates: Sequence[Candidate]) -> list[Finalist]:
    """`setup` has the fine grid."""
    return _in_batches(partial(_outline, setup.shape, setup.problem), candidates)


def plan_assist_branches(
    setup: Setup, knots: assist.AssistKnots, finalists: Sequence[Finalist]
) -> list[Float[np.ndarray, "points slots"]]:
    """The control points of each one's assist branch."""
    return _in_batches(partial(_balance, setup.shape, (setup.problem, knots)), finalists)


def track_all(setup: Setup, jobs: Sequence[TrackingJob]) -> list[Float[np.ndarray, "steps joints"]]:
    """The joint positions of each job."""
    batches = (jobs[first : first + LANES] for first in range(0, len(jobs), LANES))
    return [positions for batch in batches for positions in _track_batch(setup, batch)]


def posture_faults(
    setup: Setup,
    finalist: Finalist,
    load: ToolLoad,
    reserve: float,
    postures: Float[np.ndarray, "postures joints"],
) -> Float[np.ndarray, " postures"]:
    """How far each posture breaks a joint's range, a clearance widened by `reserve`, or a limit on
    loads at rest. The load is given in the tool frame."""
    count, joints = postures.shape
    rows = np.pad(
        floats(postures), ((0, -count % POSTURES), (0, len(finalist.arm.slides) - joints))
    )
    problem = setup.problem
    shared = (
        problem.scene,
        problem.load_limits,
        finalist.arm,
        finalist.shapes,
        load,
        np.float32(reserve),
    )
    found = [_faults(setup.shape, shared, batch) for batch in np.split(rows, len(rows) // POSTURES)]
    return np.concatenate(found)[:count]


def _stacked(rows: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *x: np.stack(x), *rows, *[rows[0]] * (LANES - len(rows)))


def _in_batches(program: Callable[[Any], Any], rows: Sequence[Any]) -> list:
    results = []
    for first in range(0, len(rows), LANES):
        batch = rows[first : first + LANES]
        found = jax.device_get(program(_stacked(batch)))
        results += [jax.tree.map(itemgetter(k), found) for k in range(len(batch))]
    return results


def _track_batch(setup: Setup, jobs: Sequence[TrackingJob]) -> list[np.ndarray]:
    """Velocities are integrated here, in float64: differences of float32 positions are noise."""
    settings, slots = setup.task.planner, setup.codec.stock.slots
    calls, dt = -(-max(len(job.guide) for job in jobs) // STEPS), settings.dt

    def table(job: TrackingJob) -> tuple:
        beyond = calls * STEPS + settings.horizon - len(job.guide)
        held = np.minimum(np.arange(len(job.guide) + beyond), len(job.guide) - 1)
        q = np.pad(job.guide[held], ((0, 0), (0, slots - job.guide.shape[1])))
        dq = np.diff(q, axis=0, prepend=q[:1]) / dt
        guide = Motion(*map(floats, (q, dq, np.diff(dq, axis=0, append=dq[-1:]) / dt)))
        twists = (np.pad(rows, ((0, beyond), (0, 0))) for rows in rates(job.reference, dt))
        return *sample(job.reference, setup.codec.origin, held)[:2], *twists, guide

    tables, gains = _stacked([table(job) for job in jobs]), mpc.make_gains(settings, dt)
    lanes = _stacked([(job.arm, np.bool_(job.guided)) for job in jobs])
    state = _rest(setup.shape, gains, tables[-1].q[:, 0])
    velocities = []
    for first in range(0, calls * STEPS, STEPS):
        rows = jax.tree.map(itemgetter(np.s_[:, first : first + STEPS + settings.horizon]), tables)
        state, found = _track(setup.shape, gains, (*lanes, state, rows))
        velocities.append(found)

    def positions(job: TrackingJob, velocity: np.ndarray) -> np.ndarray:
        steps, joints = job.guide.shape
        moves = dt * np.nan_to_num(np.asarray(velocity[: steps - 1, :joints], float))
        tracked = np.vstack([floats(job.guide[0]), moves]).cumsum(0)
        return np.where(job.arm.assist[:joints], job.guide, tracked)

    return list(map(positions, jobs, np.concatenate(velocities, 1)))


@compiled
def _outline(shape: ProgramShape, problem: Problem, candidates: Candidate) -> Finalist:
    def one(candidate: Candidate) -> Finalist:
        robot, arm, guide = outline(shape, problem, candidate)
        ranks = visit_ranks(problem.itinerary, candidate.visits)
        return Finalist(
            arm, robot.shapes, robot.joints, guide, robot.in_slots(candidate.swerves), ranks
        )

    return vectorise(one, shape.backend == "mjx")(candidates)


@compiled
def _balance(
    shape: ProgramShape, inputs: tuple[Problem, assist.AssistKnots], finalists: Finalist
) -> Array:
    problem, knots = inputs

    def one(finalist: Finalist) -> Array:
        arm = finalist.arm
        collider = collision.prepare(
            shape.encoding.stock, finalist.shapes, problem.scene, arm.mount
        )
        return assist.plan(arm, collider, problem.load_limits, knots, problem.grid, finalist.guide)

    return vectorise(one, shape.backend == "mjx")(finalists)


@compiled
def _rest(shape: ProgramShape, gains: mpc.Gains, starts: Array) -> mpc.MpcState:
    return jax.vmap(partial(mpc.rest, shape.directions, gains))(starts)


@compiled
def _track(shape: ProgramShape, gains: mpc.Gains, lanes: tuple) -> tuple[mpc.MpcState, Array]:
    solver = mpc.find_solver(shape.solver)

    def one(lane: tuple) -> tuple[mpc.MpcState, Array]:
        arm, guided, state, (targets, tubes, twists, accelerations, guide) = lane

        def step(state: mpc.MpcState, row: tuple) -> tuple[mpc.MpcState, Array]:
            index, (target, tube, twist, toward) = row
            ahead = jax.lax.dynamic_slice_in_dim(accelerations, index, len(gains.response))
            setpoint = mpc.Setpoint(
                target, tube, twist, ahead, mpc.preference(state, toward, guided)
            )
            posture = kinematics(arm, state.q, assist=False)
            after, _ = mpc.step(shape.directions, solver, gains, arm, posture, setpoint, state)
            return after, after.dq

        rows = jax.tree.map(itemgetter(slice(STEPS)), (targets, tubes, twists, guide))
        return jax.lax.scan(step, state, (np.arange(STEPS, dtype=np.int32), rows))

    return vectorise(one, shape.backend == "mjx")(lanes)


@compiled
def _faults(shape: ProgramShape, shared: tuple, postures: Array) -> Array:
    scene, limits, arm, shapes, load, reserve = shared
    collider = collision.prepare(shape.encoding.stock, shapes, scene, arm.mount)

    def one(q: Array) -> Array:
        posture = kinematics(arm, q)
        force, torque = (matvec(posture.tool[:, :3], push) for push in load[:2])
        borne = statics(arm, posture, 0 * q, limits.gravity, ToolLoad(force, torque, load.payload))
        overload = jnp.maximum(borne.magnitudes / limits.of(arm) - 0.995, 0).sum()
        beyond = jnp.maximum(jnp.maximum(arm.drives.low - q, q - arm.drives.high) + 1e-3, 0).sum()
        return (
            collision.depths(collider, posture.frames, jnp.full(2, reserve)).sum()
            + overload
            + beyond
        )

    return vectorise(one, shape.backend == "mjx")(postures)
