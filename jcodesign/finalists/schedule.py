"""A finalist's moves in the order of its visits, each with its path and its time."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jcodesign.evaluation.problem import Setup
from jcodesign.finalists.joint_moves import shapes_to_try, time_joint_move
from jcodesign.finalists.programs import Finalist
from jcodesign.finalists.task_clock import guide_positions
from jcodesign.geometry.vector import floats
from jcodesign.kit.design import Design
from jcodesign.planning.itinerary import Station, inherits_payload, stations, time_budgets
from jcodesign.planning.joint.spline import ControlPoints
from jcodesign.planning.timing.leg import LegPath
from jcodesign.planning.timing.limits import Usable, time_path
from jcodesign.planning.timing.time_optimal import PathTiming
from jcodesign.robot.dynamics import ToolLoad
from jcodesign.task.moves import JointMove, TrackedMove
from jcodesign.task.task import Task

FEWEST_STEPS = 2  # of a move


class Caution(NamedTuple):
    """What a plan keeps in hand. The MPC needs some of the joints' rates to correct with."""

    tracked: Usable
    joint: Usable
    clearance: float  # m beyond the safety margin, on joint moves


@dataclass
class TimedLeg:
    """A tracked move of one finalist."""

    move: TrackedMove
    guide: Float[np.ndarray, "steps joints"]  # on the reference's clock
    path: LegPath | None = None  # with `progress`, unless it keeps that clock
    progress: PathTiming | None = None
    steps: int = 0


@dataclass
class TimedJointMove:
    """A joint move of one finalist."""

    move: JointMove
    points: ControlPoints
    progress: PathTiming
    steps: int = 0


class Visit(NamedTuple):
    """The move to a station, and the legs there. The move that closes a cycle has none."""

    arrival: TimedJointMove | None
    legs: list[TimedLeg]


def schedule(
    setup: Setup, design: Design, finalist: Finalist, caution: Caution, detours: bool, seed: int
) -> list[Visit]:
    """Each move as fast as it can be made, or in the time that the task gives it."""
    task, found, random = setup.task, stations(setup.task), np.random.default_rng(seed)
    first_leg = np.cumsum([0, *(len(station.legs) for station in found)])
    order = np.argsort(finalist.ranks)[: len(found)].tolist() or [0]
    visits, payload = list[Visit](), task.payload

    def arrive(index: int, end: np.ndarray) -> TimedJointMove:
        move, itinerary = found[index].arrival, setup.problem.itinerary
        assert move is not None
        load = ToolLoad(itinerary.force[index], itinerary.torque[index], floats(payload))
        ends, swerves = (
            np.array([visits[-1].legs[-1].guide[-1], end]),
            finalist.swerves[index, :, : len(end)],
        )
        shapes = shapes_to_try(
            setup,
            finalist,
            ends,
            np.asarray(swerves, float),
            load,
            caution.clearance,
            detours,
            random,
        )
        timed = (
            TimedJointMove(move, s, time_joint_move(task, design, s, load, caution.joint))
            for s in shapes
        )
        return min(timed, key=lambda each: each.progress.times[-1])

    for index in order:
        station = found[index]
        legs = [
            _time_leg(setup, design, finalist, station, k, first_leg[index] + k, payload, caution)
            for k in range(len(station.legs))
        ]
        visits.append(Visit(arrive(index, legs[0].guide[0]) if visits else None, legs))
        for waypoint in (task.waypoints[number] for number in sorted(station.waypoints)):
            payload = payload if waypoint.payload is None else waypoint.payload
    if task.cycle.closed:
        visits.append(Visit(arrive(0, visits[0].legs[0].guide[0]), []))
    _count_steps(task, [move for visit in visits for move in (visit.arrival, *visit.legs) if move])
    return visits


def _time_leg(
    setup: Setup,
    design: Design,
    finalist: Finalist,
    station: Station,
    place: int,
    number: int,
    payload: float,
    caution: Caution,
) -> TimedLeg:
    move, grid = station.legs[place], setup.problem.grid
    guide = guide_positions(setup, finalist, number, move.reference)
    if move.duration is not None:
        return TimedLeg(move, guide, steps=len(guide) - 1)
    carried = np.where(inherits_payload(setup.task, station, move), payload, move.reference.payload)
    knots = grid.knots.step[(grid.knots.leg == number) & grid.real_knots]
    path = LegPath(replace(move.reference, payload=carried), knots, guide[knots])
    return TimedLeg(
        move, guide, path, time_path(setup.task, design, path.grid, path, caution.tracked)
    )


def _count_steps(task: Task, moves: list[TimedLeg | TimedJointMove]) -> None:
    """Moves that share a time take it in proportion to what they need, be it too little."""
    budgets, groups, dt = time_budgets(task), defaultdict(list), task.planner.dt
    for timed in moves:
        if timed.progress is not None:
            timed.steps = max(math.ceil(timed.progress.times[-1] / dt), FEWEST_STEPS)
            if timed.move in budgets:
                groups[budgets[timed.move]].append(timed)
    for (_, seconds), group in groups.items():
        needed = np.cumsum([0, *(timed.steps for timed in group)])
        for timed, steps in zip(
            group, np.diff(np.round(needed / needed[-1] * seconds / dt)), strict=True
        ):
            timed.steps = max(int(steps), 1)
