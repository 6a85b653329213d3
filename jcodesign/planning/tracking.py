"""Run the MPC along the finalists' tracked moves, to get the joint positions at every step.

The compiled program always takes `LANES` jobs through `STEPS` steps, so the number and the lengths
of the jobs cause no new compilation. The host pads the jobs to that size, carries the MPC's state
from one call to the next, and integrates the velocities that the calls return.
"""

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

STEPS = 256  # the steps of the MPC in one call of the compiled program


class TrackingJob(NamedTuple):
    """A reference for one arm's tool to follow, and the joint positions that were planned for it.

    The arm starts at rest, at the first row of `planned`. The MPC moves only the joints that carry
    the tool. The assist branch keeps its planned motion.
    """

    arm: Arm
    reference: Reference
    planned: Float[np.ndarray, "steps joints"]  # a row for each step of the reference
    guided: bool  # whether motion in the null space follows `planned`, or is damped to rest


class _Rows(NamedTuple):
    """What the MPC reads at each step of one job."""

    target: Float[Array, "*rows 3 4"]
    tube: Float[Array, "*rows 6"]
    twist: Float[Array, "*rows 6"]
    acceleration: Float[Array, "*rows 6"]
    planned: Motion


class _Lane(NamedTuple):
    """What one call of `_track` is given for one job."""

    arm: Arm
    guided: Bool[Array, "*lanes"]
    state: mpc.MpcState
    rows: _Rows  # `STEPS` rows, and a horizon more for the last steps to look ahead


def track_all(
    setup: Setup, jobs: Sequence[TrackingJob]
) -> list[Float[np.ndarray, "_steps _joints"]]:
    """Track every job, and return its joint positions at each step, in the order of the jobs."""
    batches = (jobs[first : first + LANES] for first in range(0, len(jobs), LANES))
    return [positions for batch in batches for positions in _track_batch(setup, batch)]


def _track_batch(setup: Setup, jobs: Sequence[TrackingJob]) -> list[np.ndarray]:
    """Track up to `LANES` jobs side by side, with as many calls as the longest needs."""
    settings = setup.task.planner
    calls = -(-max(len(job.planned) for job in jobs) // STEPS)  # the division rounds up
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
    """Tabulate a job for `count` steps. Past its end, the target and the plan stand still."""
    dt = setup.task.planner.dt
    steps, joints = job.planned.shape
    held = np.minimum(np.arange(count), steps - 1)  # the step to read: the last one repeats
    q = np.pad(job.planned[held], ((0, 0), (0, setup.shape.layout.slots - joints)))
    # The MPC integrates dq += dt ddq, and then q += dt dq. To match it, dq is the velocity that led
    # to a step, and ddq is the acceleration that leaves it.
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
    """Integrate the MPC's velocities to joint positions, and drop the padding.

    The sum is in float64 because verification takes differences of the positions, which would
    magnify the rounding of float32 into false accelerations.
    """
    steps, joints = job.planned.shape
    # If the MPC gave NaN, the joint stands still, and verification judges that motion.
    moves = dt * np.nan_to_num(np.asarray(velocity[: steps - 1, :joints], float))
    # The sum begins where the MPC began: at the first planned posture, rounded to float32.
    tracked = np.vstack([floats(job.planned[0]), moves]).cumsum(0)
    return np.where(job.arm.assist[:joints], job.planned, tracked)


@compiled
def _rest(shape: ProgramShape, gains: mpc.Gains, starts: Array) -> mpc.MpcState:
    """Return the MPC's state for each lane, at rest in its starting posture."""
    return jax.vmap(partial(mpc.rest, shape.directions, gains))(starts)


@compiled
def _track(shape: ProgramShape, gains: mpc.Gains, lanes: _Lane) -> tuple[mpc.MpcState, Array]:
    """Advance each lane by `STEPS` steps. Return its last state, and its velocity after each."""
    solver = mpc.find_solver(shape.solver)
    horizon = len(gains.response)  # it has a row for each step that the MPC looks ahead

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
            # The MPC needs only the tool's pose and Jacobian, so the assist branch is skipped.
            placed = kinematics(lane.arm, state.q, assist=False)
            after, _ = mpc.step(shape.directions, solver, gains, lane.arm, placed, setpoint, state)
            return after, after.dq

        entries = (np.arange(STEPS, dtype=np.int32), row_of(lane.rows, slice(STEPS)))
        return jax.lax.scan(step, lane.state, entries)

    return vectorise(one, shape.backend)(lanes)
