"""A task's motion in one order of visits, cut into segments from rest to rest, on the host."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from itertools import pairwise

import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from jcodesign.control.grid import Grid
from jcodesign.control.stations import (
    Station,
    TimeBudget,
    inherits_payload,
    payload_left_with,
    stations,
    time_budgets,
)
from jcodesign.task.moves import JointMove, Reference, TrackedMove
from jcodesign.task.task import Task

JOINT_PIECES = 16  # of a joint move's spline; a multiple of the search's eight
LINE_PIECES = 8  # of a short line's
CURVE_PIECES = 4  # at least
LINE_STRIDE = 0.015  # m, and
LINE_TURN = 0.04  # rad for each piece of a longer line
MOST_LINE_PIECES = 64
STILL = 1e-6  # m or rad of motion that count as none


class Kind(Enum):
    """What the tool does in a segment."""

    JOINT = "joint"  # any clear way
    LINE = "line"  # a straight line, at any pace along it
    CURVE = "curve"  # the reference, at its own pace or evenly sped up; the MPC will follow it
    PAUSE = "pause"


@dataclass(frozen=True, eq=False)
class Segment:
    """One stretch of the motion, from rest to rest."""

    kind: Kind
    station: int  # at which it ends
    move: JointMove | TrackedMove  # that it is, or is a part of
    pieces: int  # of its spline
    budget: TimeBudget | None  # the time that the task gives it
    payload: float  # kg that the arm arrived at the station with, or carries in a joint move

    # Of a tracked move: its number on the grid, its reference, and the steps of that which it has.
    # The reference has the payloads of this order of visits.
    number: int = 0
    reference: Reference | None = None
    first: int = 0
    last: int = 0

    @property
    def tracked(self) -> Reference:
        """The reference, of a segment that must have one."""
        assert self.reference is not None
        return self.reference

    @property
    def goal(self) -> int:
        """The waypoint at which a joint move ends."""
        assert isinstance(self.move, JointMove)
        return self.move.goal

    @property
    def steps(self) -> slice:
        """The steps of the reference that it has, with both ends."""
        return slice(self.first, self.last + 1)

    def steps_at(self, phase: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
        """Return the steps of the reference at those phases. They need not be whole."""
        return self.first + phase * (self.last - self.first)


def list_segments(task: Task, grid: Grid, order: Sequence[int]) -> list[Segment]:
    """Cut the motion that visits the stations in that order. `grid` sets a curve's pieces."""
    found = stations(task)
    first_number = np.cumsum([0, *(len(station.segments) for station in found)])
    budgets = time_budgets(task)
    segments: list[Segment] = []
    payload = task.payload

    def arrive(index: int) -> None:
        move = found[index].arrival
        assert move is not None
        segments.append(Segment(Kind.JOINT, index, move, JOINT_PIECES, budgets.get(move), payload))

    for index in order:
        station = found[index]
        if index:
            arrive(index)
        for number, move in enumerate(station.segments, first_number[index]):
            carried = np.where(
                inherits_payload(task, station, move), payload, move.reference.payload
            )
            whole = Segment(
                kind=Kind.CURVE,
                station=index,
                move=move,
                pieces=0,
                budget=budgets.get(move),
                payload=payload,
                number=int(number),
                reference=replace(move.reference, payload=carried),
            )
            segments += _cut(whole, grid, straight=_only_lines(task, station))
        left_with = payload_left_with(task, station)
        payload = payload if left_with is None else left_with
    if task.cycle.closed:
        arrive(0)
    return segments


def _only_lines(task: Task, station: Station) -> bool:
    """Tell whether a station has only lines and pauses, on a clock that each design sets.

    Its refined spline is then the motion itself. Any other station goes through the MPC.
    """

    def is_straight(move: TrackedMove) -> bool:
        lines = [task.waypoints[index].move == "line" for index in move.arrivals]
        return lines == [True] or not _extent(move.reference, 0, len(move.reference.time) - 1).any()

    return task.self_timed and all(map(is_straight, station.segments))


def line_twist(segment: Segment) -> Float[np.ndarray, "6"]:
    """Return the way and the turn, as a rotation vector, from a segment's start to its end."""
    position = segment.tracked.position[segment.steps]
    rotation = Rotation.from_quat(segment.tracked.quaternion[segment.steps], scalar_first=True)
    turn = (rotation[1:] * rotation[:-1].inv()).as_rotvec().sum(0)
    return np.concatenate([position[-1] - position[0], turn])


def _cut(whole: Segment, grid: Grid, straight: bool) -> Iterator[Segment]:
    """Cut a tracked move at its stops. One that only holds a pose gives no segment."""
    reference = whole.tracked
    knots = np.asarray(grid.knots.step)[grid.knots_of(whole.number)]
    for first, last in pairwise(np.unique(reference.stops).tolist()):
        part = replace(whole, first=first, last=last)
        if whole.move.duration is not None:  # each part keeps its own time
            seconds = float(reference.time[last] - reference.time[first])
            part = replace(part, budget=TimeBudget(group=-1, seconds=seconds))
        length, angle = _extent(reference, first, last)
        if not length and not angle:
            yield replace(part, kind=Kind.PAUSE, pieces=1)
        elif straight:
            wanted = max(length / LINE_STRIDE, angle / LINE_TURN, LINE_PIECES)
            pieces = min(2 * math.ceil(wanted / 2 - 1e-6), MOST_LINE_PIECES)
            yield replace(part, kind=Kind.LINE, pieces=pieces)
        else:
            spans = int(((knots > first) & (knots <= last)).sum())
            yield replace(part, pieces=max(spans, CURVE_PIECES))


def _extent(reference: Reference, first: int, last: int) -> Float[np.ndarray, "2"]:
    """Return how far the tool travels and turns over those steps, or zero for next to nothing."""
    steps = slice(first, last + 1)
    length = np.linalg.norm(np.diff(reference.position[steps], axis=0), axis=1).sum()
    angle = 2 * np.linalg.norm(np.diff(reference.quaternion[steps], axis=0), axis=1).sum()
    extent = np.array([length, angle])
    return np.where(extent > STILL, extent, 0)
