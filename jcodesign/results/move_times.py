"""How long each move of a trajectory takes, and which limit keeps it from being faster."""

from typing import NamedTuple

import numpy as np

from jcodesign.results.solution import Solution
from jcodesign.verification.conformance import path_rates
from jcodesign.verification.move_spans import MoveSpan, move_spans
from jcodesign.verification.replay import joint_values, rates
from jcodesign.verification.verify import until_diverged

BINDING = 0.9  # the share of a limit from which it counts as reached
GIVEN = "the task's time"


class MoveTime(NamedTuple):
    """One move of the motion, in the order of the visits."""

    name: str  # such as "1 to 2"
    kind: str  # "joint", "line", "free", "pause" or "path"
    start: float  # s
    seconds: float
    set_by: str


def move_times(result: Solution) -> list[MoveTime]:
    """A row for each move between waypoints, or one for a surface or a tool path that is timed."""
    task, time = result.task, result.time
    used = _limits_used(result) if task.self_timed else {}
    if not task.waypoints:
        if not task.self_timed or task.moves[0].duration is not None:
            return []
        return [MoveTime("start to end", "path", 0.0, float(time[-1]), _binding(used, slice(None)))]
    rows = []
    for span in move_spans(task, result.trajectory):
        steps = slice(span.first, span.last + 1)
        start, end = time[[span.first, span.last]].tolist()
        if _is_given(result, span):
            set_by = GIVEN
        else:
            set_by = _binding(used, steps) if task.self_timed else "the path's own timing"
        still = np.ptp(result.reference.quaternion[steps], axis=0).max() < 1e-9
        still &= np.ptp(result.reference.position[steps], axis=0).max() < 1e-9
        name, kind = f"{span.origin + 1} to {span.goal + 1}", "pause" if still else span.move
        rows.append(MoveTime(name, kind, start, end - start, set_by))
    return rows


def _is_given(result: Solution, span: MoveSpan) -> bool:
    task, goal = result.task, result.task.waypoints[span.goal]
    fixed = [move for move in task.tracked if task.self_timed and move.duration is not None]
    stated = goal.time is not None or goal.duration is not None
    return span.goal > 0 and (stated or any(span.goal in move.arrivals for move in fixed))


def _limits_used(result: Solution) -> dict[str, np.ndarray]:
    """For each limit that going faster would press on, the share in use at each step."""
    task, assembly, loads = result.task, result.assembly, result.loads
    velocity, acceleration = rates(result.time, until_diverged(result.positions))
    bounds = task.limits.metrics
    bearings = np.minimum(joint_values(assembly, "max_bending"), bounds.get("peak_bending", np.inf))
    shares = {
        "speed": velocity / joint_values(assembly, "max_velocity"),
        "acceleration": acceleration / joint_values(assembly, "max_acceleration"),
        "torque": loads.torque / result.torque_limits,
        "bending": loads.bending_moment / bearings,
    }
    used = {
        f"{name} of {label}": np.abs(column)
        for name, block in shares.items()
        for label, column in zip(assembly.joint_labels, block.T, strict=True)
    }
    used |= {name: values / limit for name, values, limit, _ in path_rates(task, result.reference)}
    used["tipping moment"] = loads.mount_moment / task.limits.mount_moment
    used["deflection"] = np.linalg.norm(loads.sag, axis=1) / bounds.get("deflection", np.inf)
    return used


def _binding(used: dict[str, np.ndarray], steps: slice) -> str:
    """The limit that is the fullest, and reached, for most of the move."""
    names, shares = list(used), np.nan_to_num([values[steps] for values in used.values()])
    fullest, reached = shares.argmax(0), shares.max(0) >= BINDING
    if reached.any():
        return names[np.bincount(fullest[reached]).argmax()]
    return f"none: {names[shares.max(1).argmax()]} comes nearest, at {shares.max():.0%}"
