"""Finalists' tracked moves through the MPC, at every step."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jcodesign.control import mpc
from jcodesign.control.sampled import rates, sample
from jcodesign.planning.programs import LANES, in_lanes
from jcodesign.robot.arm import Arm, Motion, kinematics
from jcodesign.runtime.batching import vectorise
from jcodesign.runtime.compiling import compiled
from jcodesign.runtime.vector import Array, floats, row_of
from jcodesign.screening.problem import ProgramShape, Setup
from jcodesign.task.moves import Reference

STEPS = 256  # of the MPC in one call


class TrackingJob(NamedTuple):
    """A reference for the MPC to follow, from rest at the first row of `planned`."""

    arm: Arm
    reference: Reference
    planned: Float[np.ndarray, "steps joints"]  # the assist branch moves as it does here
    guided: bool  # whether the null space does too; if not, it is kept still


class _Rows(NamedTuple):
    """What the MPC reads at each step of one job."""

    target: Float[Array, "*rows 3 4"]
    tube: Float[Array, "*rows 6"]
    twist: Float[Array, "*rows 6"]
    acceleration: Float[Array, "*rows 6"]
    planned: Motion


class _Lane(NamedTuple):
    """One job, for one call."""

    arm: Arm
    guided: Bool[Array, "*lanes"]
    state: mpc.MpcState
    rows: _Rows  # STEPS of them, and a horizon more


def track_all(
    setup: Setup, jobs: Sequence[TrackingJob]
) -> list[Float[np.ndarray, "_steps _joints"]]:
    """Return the joint positions of each job."""
    batches = (jobs[first : first + LANES] for first in range(0, len(jobs), LANES))
    return [positions for batch in batches for positions in _track_batch(setup, batch)]


def _track_batch(setup: Setup, jobs: Sequence[TrackingJob]) -> list[np.ndarray]:
    settings = setup.task.planner
    calls = -(-max(len(job.planned) for job in jobs) // STEPS)
    rows = in_lanes([_rows(setup, job, calls * STEPS + settings.horizon) for job in jobs])
    arms = in_lanes([job.arm for job in jobs])
    guided = in_lanes([np.bool_(job.guided) for job in jobs])
    gains = mpc.make_gains(settings, settings.dt)
    state = _rest(setup.shape, gains, rows.planned.q[:, 0])
    velocities = []
    for first in range(0, calls * STEPS, STEPS):
        window = row_of(rows, np.s_[:, first : first + STEPS + settings.horizon])
        state, found = _track(setup.shape, gains, _Lane(arms, guided, state, window))
        velocities.append(found)
    by_job = np.concatenate(velocities, 1)
    return [_integrated(job, by_job[lane], settings.dt) for lane, job in enumerate(jobs)]


def _rows(setup: Setup, job: TrackingJob, count: int) -> _Rows:
    """Tabulate a job for that many steps. After its end, the arm holds still."""
    dt = setup.task.planner.dt
    steps, joints = job.planned.shape
    held = np.minimum(np.arange(count), steps - 1)
    q = np.pad(job.planned[held], ((0, 0), (0, setup.shape.layout.slots - joints)))
    dq = np.diff(q, axis=0, prepend=q[:1]) / dt
    ddq = np.diff(dq, axis=0, append=dq[-1:]) / dt
    wanted = sample(job.reference, setup.codec.origin, held)
    twist, acceleration = rates(job.reference, dt)
    return _Rows(
        target=wanted.target,
        tube=wanted.tube,
        twist=np.pad(twist, ((0, count - steps), (0, 0))),
        acceleration=np.pad(acceleration, ((0, count - steps), (0, 0))),
        planned=Motion(floats(q), floats(dq), floats(ddq)),
    )


def _integrated(job: TrackingJob, velocity: np.ndarray, dt: float) -> np.ndarray:
    """Sum the velocities in float64. Differences of float32 positions would be noise."""
    steps, joints = job.planned.shape
    moves = dt * np.nan_to_num(np.asarray(velocity[: steps - 1, :joints], float))
    tracked = np.vstack([floats(job.planned[0]), moves]).cumsum(0)
    return np.where(job.arm.assist[:joints], job.planned, tracked)


@compiled
def _rest(shape: ProgramShape, gains: mpc.Gains, starts: Array) -> mpc.MpcState:
    return jax.vmap(partial(mpc.rest, shape.directions, gains))(starts)


@compiled
def _track(shape: ProgramShape, gains: mpc.Gains, lanes: _Lane) -> tuple[mpc.MpcState, Array]:
    solver = mpc.find_solver(shape.solver)
    horizon = len(gains.response)

    def one(lane: _Lane) -> tuple[mpc.MpcState, Array]:
        def step(state: mpc.MpcState, entry: tuple[Array, _Rows]) -> tuple[mpc.MpcState, Array]:
            index, row = entry
            setpoint = mpc.Setpoint(
                target=row.target,
                tube=row.tube,
                twist=row.twist,
                accelerations=jax.lax.dynamic_slice_in_dim(lane.rows.acceleration, index, horizon),
                pull=mpc.preference(state, row.planned, lane.guided),
            )
            placed = kinematics(lane.arm, state.q, assist=False)
            after, _ = mpc.step(shape.directions, solver, gains, lane.arm, placed, setpoint, state)
            return after, after.dq

        entries = (np.arange(STEPS, dtype=np.int32), row_of(lane.rows, slice(STEPS)))
        return jax.lax.scan(step, lane.state, entries)

    return vectorise(one, shape.backend)(lanes)
