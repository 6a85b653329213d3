"""How long each move of a trajectory takes."""

from typing import NamedTuple

import numpy as np

from jcodesign.result import Result
from jcodesign.verification.move_spans import MoveSpan, move_spans


class MoveTime(NamedTuple):
    """One move of the motion, in the order of the visits."""

    name: str  # such as "1 to 2"
    kind: str  # "joint", "line", "free", "pause" or "path"
    start: float  # s
    seconds: float
    given: bool  # whether the task gives that time


def move_times(result: Result) -> list[MoveTime]:
    """List each move between waypoints, or a surface or a tool path that the design times."""
    task, time = result.task, result.time
    if not task.waypoints:
        if not task.self_timed or task.moves[0].duration is not None:
            return []
        return [MoveTime("start to end", "path", start=0.0, seconds=float(time[-1]), given=False)]
    rows = []
    for span in move_spans(task, result.trajectory):
        steps = slice(span.first, span.last + 1)
        poses = np.hstack([result.reference.position[steps], result.reference.quaternion[steps]])
        is_pause = np.ptp(poses, axis=0).max() < 1e-9
        row = MoveTime(
            name=f"{span.origin + 1} to {span.goal + 1}",
            kind="pause" if is_pause else span.move,
            start=float(time[span.first]),
            seconds=float(time[span.last] - time[span.first]),
            given=_is_given(result, span),
        )
        rows.append(row)
    return rows


def _is_given(result: Result, span: MoveSpan) -> bool:
    task, goal = result.task, result.task.waypoints[span.goal]
    fixed = [move for move in task.tracked if task.self_timed and move.duration is not None]
    stated = goal.time is not None or goal.duration is not None
    return span.goal > 0 and (stated or any(span.goal in move.arrivals for move in fixed))
