"""One candidate, from its arrays to its cost: build, plan, time, measure, judge. All traced."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jcodesign.evaluation import cost, timing
from jcodesign.evaluation.cost import Evaluation, Totals
from jcodesign.evaluation.measures import DEPTH_UNIT, LOAD_UNIT, Measurer, Reading, metric_values
from jcodesign.evaluation.problem import Problem, ProgramShape
from jcodesign.evaluation.timing import Tour
from jcodesign.geometry.vector import Array, dot, matmul, matvec
from jcodesign.metrics import METRICS, Sample
from jcodesign.planning.joint.swerve import SwervedMove
from jcodesign.planning.tracked import coarse
from jcodesign.planning.tracked.curves import Motion, differentiate
from jcodesign.planning.tracked.grid import Probes
from jcodesign.planning.tracked.sampled import SampledReference
from jcodesign.robot import collision
from jcodesign.robot.arm import Arm, Posture, kinematics, read_arm
from jcodesign.robot.dynamics import ToolLoad
from jcodesign.robot.encoding import Candidate, signature
from jcodesign.robot.padded import Robot, build
from jcodesign.robot.scene import platform_depth
from jcodesign.runtime.padding import map_real

INSTANTS = 6  # at which one evaluation checks a joint move: one in each equal part of it
PHASES = 8  # evaluations that check it in full, each at other instants
JOINT_MOVE_IMPORTANCE = 0.5  # of a violation on the way, which a swerve may mend
_BROKEN_RULE = 5.0  # the violation for each rule of the search that a design breaks


class Outline(NamedTuple):
    """A robot, and its coarse plan on the nominal clock."""

    robot: Robot
    arm: Arm
    guide: Motion  # at the grid's knots


class LegMeter(NamedTuple):
    """Measures an instant of a leg, given on the nominal clock, at the candidate's own pace."""

    measurer: Measurer
    pace: Float[Array, " legs"]  # how many times as fast as nominal
    arrives_with: Float[Array, " legs"]  # kg of payload at the leg's station

    def __call__(self, posture: Posture, motion: Motion, probe: Probes) -> Float[Array, " figures"]:
        """The packed reading."""
        wanted = probe.reference
        if self.measurer.self_timed:
            pace = self.pace[probe.leg]
            motion = Motion(motion.q, pace * motion.dq, pace**2 * motion.ddq)
            payload = jnp.where(probe.inherits, self.arrives_with[probe.leg], wanted.load.payload)
            wanted = wanted._replace(load=wanted.load._replace(payload=payload))
        return self.measurer.measure(posture, motion, wanted).packed()


# The means and the peaks (legs, figures) of the packed readings along the tracked moves.
MeasureLegs = Callable[[Problem, Outline, LegMeter], tuple[Array, Array]]


def evaluate(
    shape: ProgramShape,
    problem: Problem,
    candidate: Candidate,
    instants: Float[Array, "joint_moves instants"],
    measure_legs: MeasureLegs,
) -> tuple[Evaluation, Float[Array, "stations stock_joints"]]:
    """The candidate's cost, and its postures as inverse kinematics left them. Its joint moves are
    checked at `instants`, which are phases from 0 to 1."""
    itinerary = problem.itinerary
    robot, arm, guide = plan = outline(shape, problem, candidate)
    measurer, ends = _measurer(shape, problem, plan), guide.q[problem.grid.ends]
    durations, carried, tour = itinerary.nominal, jnp.zeros(len(itinerary.nominal)), None
    if shape.self_timed:
        durations = timing.leg_times(itinerary, problem.grid, arm.drives, guide, problem.margins)
        if shape.joint_moves:
            swerves = robot.in_slots(candidate.swerves)
            tour = timing.plan_tour(itinerary, ends, swerves, candidate.visits)
            durations = jnp.append(durations, timing.joint_move_times(itinerary, tour, arm.drives))
            carried = tour.payload[itinerary.station]
        durations /= jnp.clip(timing.budget_use(itinerary, durations), 1e-9, 1)

    legs = len(itinerary.nominal)
    pace = itinerary.nominal / jnp.maximum(durations[:legs], 1e-6)
    totals, contacts = measure_legs(problem, plan, LegMeter(measurer, pace, carried)), instants
    if tour is not None:
        readings = _measure_tour(problem, measurer, tour, durations[legs:], instants)
        totals = (
            jnp.vstack([totals[0], readings.mean(1)]),
            jnp.vstack([totals[1], readings.max(1)]),
        )
        contacts = Reading.unpack(readings).violations.sum(-1)

    moved = ends[:, 0] - robot.in_slots(candidate.postures)
    postures = candidate.postures + matmul(moved, robot.takes.astype(moved.dtype))
    verdict = _judge(
        shape,
        problem,
        candidate,
        robot,
        measurer,
        tour,
        Totals(*map(Reading.unpack, totals)),
        durations,
    )
    return verdict._replace(contacts=contacts), postures


def outline(shape: ProgramShape, problem: Problem, candidate: Candidate) -> Outline:
    """Build the candidate, and follow each station's legs from its posture."""
    robot = build(shape.encoding.stock, candidate)
    arm, grid = read_arm(robot, shape.backend), problem.grid
    q = coarse.follow(arm, shape.directions, grid, robot.in_slots(candidate.postures))
    return Outline(robot, arm, differentiate(grid.knots, q))


def screen_legs(problem: Problem, plan: Outline, meter: LegMeter) -> tuple[Array, Array]:
    """A `MeasureLegs` that reads the coarse plan at the grid's probes."""
    probes, real = problem.grid.probes, problem.grid.real_probes

    @jax.checkpoint
    def read(row: tuple[Motion, Probes]) -> Array:
        return meter(kinematics(plan.arm, row[0].q), *row)

    readings = map_real(read, (Motion(*(rows[probes.knot] for rows in plan.guide)), probes), real)
    own = (probes.leg == np.arange(len(meter.pace))[:, None]) & real
    return matmul(own * probes.weight, readings), jnp.where(own[..., None], readings, 0).max(1)


def _measurer(shape: ProgramShape, problem: Problem, plan: Outline) -> Measurer:
    stock, (robot, arm, _) = shape.encoding.stock, plan
    joints, zero = jnp.zeros(stock.slots), jnp.zeros(())
    constants = Sample(
        time=zero,
        velocity=joints,
        torque=joints,
        bending=joints,
        deflection=zero,
        manipulability=zero,
        mass=dot(stock.items.mass, robot.shapes.used),
        price=dot(stock.items.price, robot.shapes.used),
        joints=robot.joints,
        squared_effort=problem.preferences.squared_effort,
    )
    collider = collision.prepare(stock, robot.shapes, problem.scene, arm.mount)
    limits = problem.load_limits, problem.path_limits, problem.margins
    return Measurer(shape.directions, shape.self_timed, arm, collider, *limits, constants)


def _measure_tour(
    problem: Problem, measurer: Measurer, tour: Tour, durations: Array, instants: Array
) -> Array:
    """The packed readings (joint moves, instants, figures)."""
    itinerary, count = problem.itinerary, instants.shape[1]

    @jax.checkpoint
    def read(row: tuple) -> Array:
        move, phase = row
        duration = jnp.maximum(durations[move], timing.SHORTEST_MOVE)
        motion = SwervedMove(*(part[move] for part in tour.moves)).at(phase, duration)
        posture = kinematics(measurer.arm, motion.q)
        pushes = (jnp.asarray(push)[move] for push in (itinerary.force, itinerary.torque))
        force, torque = (matvec(posture.tool[:, :3], push) for push in pushes)
        load = ToolLoad(force, torque, tour.payload[move])
        wanted = SampledReference(posture.tool, jnp.zeros(6), load)
        return measurer.measure(posture, motion, wanted, duration / (INSTANTS * PHASES)).packed()

    move = np.repeat(np.arange(len(instants), dtype=np.int32), count)
    readings = map_real(read, (move, instants.ravel()), jnp.asarray(itinerary.driven)[move])
    return readings.reshape(*instants.shape, -1)


def _judge(
    shape: ProgramShape,
    problem: Problem,
    candidate: Candidate,
    robot: Robot,
    measurer: Measurer,
    tour: Tour | None,
    totals: Totals,
    durations: Array,
) -> Evaluation:
    itinerary, preferences, rules = problem.itinerary, problem.preferences, problem.rules
    by_move, slowdown = cost.move_violations(totals), jnp.ones_like(durations)
    if shape.self_timed:
        slowdown = cost.slowdowns(preferences, totals)
        late = jnp.maximum(timing.budget_use(itinerary, durations * slowdown) - 1.001, 0)
        by_move += jnp.log1p(late / LOAD_UNIT)
    legs, stations = len(itinerary.nominal), np.arange(len(candidate.postures))
    faults = matvec(itinerary.station == stations[:, None], by_move[:legs])
    violation = faults.sum()
    if tour is not None:
        underway = JOINT_MOVE_IMPORTANCE * by_move[legs:]
        violation, faults = (
            violation + underway.sum(),
            faults + underway + matvec(tour.leaves.T, underway),
        )

    at_end = metric_values(measurer.constants._replace(time=dot(durations, slowdown)))
    values = cost.total_metrics(totals, durations, slowdown, at_end)
    broken = jnp.maximum(rules.fewest_joints - robot.main_joints, 0)
    broken += ~candidate.morphology.buildable * 10 + (rules.assisted & ~robot.assisted)
    depth = platform_depth(problem.scene, measurer.arm.mount, problem.margins.obstacle_clearance)
    violation += _BROKEN_RULE * broken + jnp.log1p(depth / DEPTH_UNIT)
    violation += cost.bound_violation(preferences, values, shape.self_timed)

    metrics = dict(zip(METRICS, values, strict=True))
    modules, error = robot.shapes.used.sum() - 1, totals.means.error.sum()
    score, objectives, merit, feasible_cost = cost.appraise(preferences, metrics, modules, error)
    sound = jnp.isfinite(violation + score + merit + values.sum())
    feasible = sound & (violation == 0)
    graded = jnp.where(sound, cost.INFEASIBLE + violation, cost.WORST)
    return Evaluation(
        cost=jnp.where(feasible, feasible_cost, graded),
        feasible=feasible,
        score=score,
        effort=metrics["effort"],
        manipulability=metrics["manipulability"],
        violation=jnp.where(sound, violation, cost.WORST),
        joints=robot.joints,
        assisted=robot.assisted,
        signature=jnp.where(rules.keeps, -2, signature(shape.encoding.stock, candidate.morphology)),
        metrics=metrics,
        objectives=objectives,
        merit=jnp.where(sound, merit, 0),
        faults=jnp.where(sound, faults, 0),
        contacts=jnp.zeros((0, 0)),
    )
