"""Tracked moves through the MPC at every step, traced: the paper's evaluation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jcodesign.evaluation.measures import FIGURES
from jcodesign.evaluation.pipeline import LegMeter, Outline
from jcodesign.evaluation.problem import Problem, ProgramShape
from jcodesign.geometry.vector import Array, floats
from jcodesign.planning import assist
from jcodesign.planning.itinerary import inherits_payload, stations
from jcodesign.planning.tracked import mpc
from jcodesign.planning.tracked.curves import Motion, b_spline, hermite
from jcodesign.planning.tracked.grid import Grid, Probes, joined, locate
from jcodesign.planning.tracked.sampled import rates, sample
from jcodesign.robot.arm import kinematics
from jcodesign.runtime.padding import scan_real
from jcodesign.task.task import Task

SMALLEST_CLASS = 2048  # of steps


class Steps(NamedTuple):
    """Every step of every leg, on the nominal clock."""

    probes: Probes
    time: Float[Array, "*steps"]  # s since the leg began
    offset: Float[Array, "*steps"]  # s since the probe's knot
    twist: Float[Array, "*steps 6"]
    acceleration: Float[Array, "*steps 6"]


class FullRate(NamedTuple):
    """The numbers that the MPC needs beside the problem's."""

    steps: Steps
    real: Bool[Array, " steps"]
    gains: mpc.Gains
    assist_knots: assist.AssistKnots
    guided: Bool[Array, ""]  # the null space follows the coarse plan; else it is kept still


def lay_full_rate(task: Task, grid: Grid, origin: Float[np.ndarray, "3"], guided: bool) -> FullRate:
    """For the coarse plan on that grid."""
    tables: list[Steps] = []
    found = stations(task)
    dt = next((move.reference.time[1] for move in task.tracked), task.planner.dt)
    for station in found:
        for leg in station.legs:
            reference, number = leg.reference, len(tables)
            steps = np.arange(len(reference.time))
            knot, offset = locate(grid, number, reference, steps)
            legs, weight = np.full(len(steps), number), np.full(len(steps), 1 / len(steps))
            inherits = inherits_payload(task, station, leg)
            probes = Probes(sample(reference, origin, steps), knot, legs, weight, inherits)
            tables.append(Steps(probes, reference.time, offset, *rates(reference, dt)))
    table, real = joined(tables, SMALLEST_CLASS)
    knots = assist.lay_knots(found[0].legs[0].reference, grid)
    return FullRate(table, real, mpc.make_gains(task.planner, dt), knots, np.bool_(guided))


def roll_out_legs(
    shape: ProgramShape, full: FullRate, problem: Problem, plan: Outline, meter: LegMeter
) -> tuple[Array, Array]:
    """A `MeasureLegs` that runs the MPC. On the task's own clock the assist branch is planned too;
    in a self-timed task it holds its station's posture."""
    (_, arm, guide), grid, knots = plan, problem.grid, full.assist_knots
    balances = bool(shape.encoding.stock.splitters) and not shape.self_timed
    still = points = jnp.tile(guide.q[0], (len(knots.real) + 3, 1))
    if balances:
        inputs = (arm, meter.measurer.collider, problem.load_limits, knots, grid, guide)
        if shape.backend == "mjx":  # plain vmap would then run the loop's padding too
            points = assist.plan(*inputs)
        else:
            points = jax.lax.cond(arm.assist.any(), lambda: assist.plan(*inputs), lambda: still)
    horizon, solver = len(full.gains.response), mpc.find_solver(shape.solver)
    coming = jnp.pad(full.steps.acceleration * full.real[:, None], ((0, horizon), (0, 0)))
    legs = np.arange(len(meter.pace))[:, None]

    def step(carry: tuple, row: tuple[Array, Steps]) -> tuple:
        (state, means, peaks), (index, (probe, time, offset, twist, _)) = carry, row
        toward = aside = hermite(grid.knots, guide, probe.knot, offset)
        if shape.self_timed:
            resting = mpc.rest(shape.directions, full.gains, toward.q)
            state = jax.tree.map(lambda a, b: jnp.where(time == 0, a, b), resting, state)
        if balances:
            aside = b_spline(points, knots.spans, knots.duration, time)
        posture = kinematics(arm, jnp.where(arm.assist, aside.q, state.q))
        ahead = jax.lax.dynamic_slice_in_dim(coming, index, horizon)
        pull = mpc.preference(state, toward, full.guided)
        setpoint = mpc.Setpoint(*probe.reference[:2], twist, ahead, pull)
        after, ddq = mpc.step(shape.directions, solver, full.gains, arm, posture, setpoint, state)
        planned = Motion(state.q, (state.dq + after.dq) / 2, ddq)
        motion = Motion(*(jnp.where(arm.assist, *x) for x in zip(aside, planned, strict=True)))
        reading = jnp.where(probe.leg == legs, meter(posture, motion, probe), 0)
        return (after, means + probe.weight * reading, jnp.maximum(peaks, reading)), None

    nothing = floats(np.zeros((len(legs), FIGURES)))
    carry = (mpc.rest(shape.directions, full.gains, guide.q[0]), nothing, nothing)
    rows = (np.arange(len(full.real), dtype=np.int32), full.steps)
    return scan_real(step, carry, rows, full.real)[0][1:]
