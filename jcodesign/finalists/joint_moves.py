"""A finalist's joint move: the search's own, made finer, or else a detour; and its timing."""

from functools import partial

import numpy as np
from jaxtyping import Float

from jcodesign.evaluation.problem import Setup
from jcodesign.export.links import TCP
from jcodesign.finalists.programs import Finalist, posture_faults
from jcodesign.kit.design import Design
from jcodesign.planning.joint import spline
from jcodesign.planning.joint.detour import find_detour
from jcodesign.planning.joint.smoothing import improve
from jcodesign.planning.joint.spline import ControlPoints
from jcodesign.planning.joint.swerve import control_points
from jcodesign.planning.timing.limits import PathPoints, Usable, time_path
from jcodesign.planning.timing.time_optimal import PathTiming
from jcodesign.robot.dynamics import ToolLoad
from jcodesign.task.task import Task
from jcodesign.verification.replay import Replay, inverse_dynamics

PIECES = 16  # twice the search's
ROUNDS = 30  # of improvement, and ten times as many for a detour


def shapes_to_try(
    setup: Setup,
    finalist: Finalist,
    ends: Float[np.ndarray, "2 joints"],
    swerves: Float[np.ndarray, "3 joints"],
    load: ToolLoad,
    reserve: float,
    detours: bool,
    random: np.random.Generator,
) -> list[ControlPoints]:
    """Clear moves that keep `reserve` beyond the safety margin; the search's own if none is found.
    The load is given in the tool frame."""
    joints, drives = ends.shape[1], finalist.arm.drives
    own = control_points(ends[0], np.vstack([ends[1] - ends[0], swerves]), PIECES)
    for room in (reserve, 0.001, 0.0):  # no move can have more room than its ends
        faults = partial(posture_faults, setup, finalist, load, room)
        if not faults(ends).any():
            break
    else:
        return [own]
    rates = np.asarray([drives.velocity, drives.acceleration], float)[:, :joints]
    finer, clear = improve(own, rates, faults, random, ROUNDS)
    if clear:
        return [finer] if finer is own or faults(spline.postures(own)).any() else [own, finer]
    low, high = np.asarray([drives.low, drives.high], float)[:, :joints]
    bounds = np.clip([ends.min(0) - 2 * np.pi, ends.max(0) + 2 * np.pi], low, high)
    corners = find_detour(ends[0], ends[1], bounds, faults, random) if detours else None
    if corners is None:
        return [own]
    return [improve(spline.through_corners(corners), rates, faults, random, 10 * ROUNDS)[0]]


def time_joint_move(
    task: Task, design: Design, points: ControlPoints, load: ToolLoad, usable: Usable
) -> PathTiming:
    """As fast as the arm can make it."""

    def path(s: np.ndarray) -> PathPoints:
        q, tangent, curvature = spline.along(points, s)
        pushes = np.zeros((2, len(q), 3))
        if np.any(load[:2]):
            pushes = np.einsum("pij,kj->kpi", at_rest(task, design, q).rotations[TCP], load[:2])
        return PathPoints(
            q, tangent, curvature, pushes[0], pushes[1], np.full(len(q), float(load.payload))
        )

    return time_path(task, design, spline.timing_grid(points), path, usable)


def at_rest(task: Task, design: Design, q: Float[np.ndarray, "postures joints"]) -> Replay:
    """The unloaded arm in those postures."""
    nothing = np.zeros((len(q), 3))
    return inverse_dynamics(task, design, q, 0 * q, 0 * q, nothing, nothing, nothing[:, 0])
