"""A trajectory cut at its waypoints, so that each instant can be named."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jcodesign.model.trajectory import Trajectory
from jcodesign.task.moves import MoveKind
from jcodesign.task.task import Task


class MoveSpan(NamedTuple):
    """The steps from one visit of a waypoint to the next."""

    origin: int  # the waypoints' indices
    goal: int
    move: MoveKind
    first: int
    last: int

    @property
    def name(self) -> str:
        """The move, as messages call it."""
        return f"the move {'back ' * (self.goal == 0)}to waypoint {self.goal + 1}"


def move_spans(task: Task, trajectory: Trajectory) -> list[MoveSpan]:
    """In the order of the visits, and with a closed cycle's return. None without waypoints."""
    if not trajectory.waypoint_times:
        return []
    end = len(trajectory.time) - 1
    steps = np.rint(np.divide(trajectory.waypoint_times, trajectory.time[1])).clip(0, end)
    step, order = steps.astype(int).tolist(), trajectory.order
    spans = [MoveSpan(a, b, task.waypoints[b].move, step[a], step[b]) for a, b in pairwise(order)]
    if task.cycle.closed:
        spans.append(MoveSpan(order[-1], order[0], task.return_move, step[order[-1]], end))
    return spans


def moment(spans: list[MoveSpan], instant: float) -> str:
    """At which waypoint or in which move an instant is, counted in steps. Empty if in none."""
    if spans and instant <= spans[0].first:
        return f"at waypoint {spans[0].origin + 1}"
    for span in spans:
        if instant <= span.last:
            return f"at waypoint {span.goal + 1}" if instant == span.last else f"in {span.name}"
    return ""
