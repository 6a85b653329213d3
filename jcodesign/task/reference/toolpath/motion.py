"""A smooth motion through the rows of a table, with a stop at each sharp corner."""

import warnings
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float
from scipy.interpolate import PchipInterpolator

from jcodesign.errors import InputError, InputWarning
from jcodesign.geometry.polyline import arc_lengths
from jcodesign.task.reference import stroke_speeds as timing
from jcodesign.task.reference.smoothing import smooth_curve
from jcodesign.task.reference.stroke_speeds import Pause, PoseCurve, ToolMotion
from jcodesign.task.reference.toolpath.angles import rotations
from jcodesign.task.reference.toolpath.corners import JITTER
from jcodesign.task.reference.toolpath.curve import (
    ON_ROW,
    ON_ROW_TURN,
    SCALE,
    FittedRows,
    fit_rows,
    with_samples_between,
)
from jcodesign.task.reference.toolpath.spin import Z, continuous, without_spin
from jcodesign.task.reference.toolpath.table import Toolpath
from jcodesign.task.task import Tracking

SAME = 1e-7  # m: rows this near are one pose
LONGEST = 500.0  # m of path
SHORTEST_PAUSE = 0.1  # s; a pose repeated for less is only the rounding of slow motion
TIME_SMOOTHING = 0.2  # s
HARSH = 3.0  # times the least peak acceleration: beyond it, the rows' own times are given up


def toolpath_poses(
    toolpath: Toolpath, tracking: Tracking, loads: Sequence[Sequence[float]]
) -> Float[np.ndarray, "rows 7"]:
    """Position and quaternion. Spin about the tool's axis is left out where it means nothing.

    It means something if a load or a tolerance that turns with the tool differs between x and y.
    """
    frames = rotations(toolpath.columns)
    spins = {axis for axis in tracking.free if axis >= 3}
    if tracking.frame == "tool":
        sides = [(axis in tracking.free, tracking.tolerance[axis]) for axis in range(6)]
        free = 5 in spins and sides[0] == sides[1] and sides[3] == sides[4]
    else:  # the world's axis must be the tool's too
        along = np.abs(frames.apply(Z)).min(0) > np.cos(ON_ROW_TURN)
        free = len(spins) == 3 or (len(spins) == 1 and along[min(spins) - 3])
    if free and not np.array(loads)[:, :2].any():
        frames = without_spin(frames)
    return np.hstack([toolpath.position, continuous(frames)])


def toolpath_motion(
    toolpath: Toolpath,
    poses: Float[np.ndarray, "rows 7"],
    tolerance: float | None,
    duration: float | None,
    dt: float,
    max_speed: float,
    max_acceleration: float,
    source: str,
) -> ToolMotion:
    """Along the straight moves between `poses`, at the rows' times or else within `duration`."""
    path, times = toolpath.path, toolpath.times
    where = f"{source}: toolpath.file: {path}"
    if times is not None and duration is not None and abs(duration - times[-1]) > dt:
        raise InputError(
            f"{source}: toolpath.duration: is {duration:g} s, but the time column of {path} ends "
            f"at {times[-1]:g} s. Give only one of them."
        )
    points = poses * SCALE
    first = np.flatnonzero(np.linalg.norm(np.diff(points, axis=0, prepend=np.inf), axis=1) > SAME)
    if len(first) < 2:
        raise InputError(f"{where}: every row has the same pose")
    if (length := arc_lengths(points)[-1]) > LONGEST:
        raise InputError(f"{where}: the path is {length:.0f} m long, and the limit is {LONGEST:g}")
    limits = (dt, max_speed, max_acceleration)
    if times is None:
        strokes = [PoseCurve(fit.curve) for fit in fit_rows(points[first], [], tolerance, where)]
        return timing.timed_motion(strokes, duration, *limits, f"{source}: toolpath.duration")

    timing.check_steps(times[-1], dt, where)
    arrive, leave = times[first], times[np.append(first[1:], len(times)) - 1]
    waits = _pauses(points[first], leave - arrive)
    arrive, leave = np.where(waits, [arrive, leave], (arrive + leave) / 2)
    # The arm starts at the first pose at time 0, and waits there until that row's time.
    waits[0], arrive[0] = leave[0] >= SHORTEST_PAUSE, 0
    leave[0] *= waits[0]
    arrive[-1], leave[-1] = arrive[-1] if waits[-1] else times[-1], times[-1]
    pieces = fit_rows(points[first], np.flatnonzero(waits).tolist(), tolerance, where)
    return _keep_times(pieces, poses[first], arrive, leave, limits, f"{where}: column time")


def _pauses(
    points: Float[np.ndarray, "rows 7"], dwell: Float[np.ndarray, " rows"]
) -> Bool[np.ndarray, " rows"]:
    """Which poses are waited at. Slow motion, once rounded, also repeats each of its poses."""
    close = np.diff(arc_lengths(points)) < JITTER
    nearby = np.maximum(np.append(0, dwell[:-1] * close), np.append(dwell[1:] * close, 0))
    nearby[[0, -1]] = 0
    return dwell >= np.maximum(SHORTEST_PAUSE, 2 * nearby)


def _keep_times(
    pieces: list[FittedRows],
    poses: Float[np.ndarray, "rows 7"],
    arrive: Float[np.ndarray, " rows"],
    leave: Float[np.ndarray, " rows"],
    limits: tuple[float, float, float],
    where: str,
) -> ToolMotion:
    """Pass each row at its time or, if that takes a jolt, keep only the pauses and the total."""
    dt, max_speed, max_acceleration = limits
    last_step = int(leave[-1] / dt + 1e-6)
    arrive_step, leave_step = np.minimum(np.round(np.array([arrive, leave]) / dt), last_step)
    strokes, runs = list[PoseCurve | Pause](), list[np.ndarray]()

    def wait(row: int) -> None:
        if steps := int(leave_step[row] - arrive_step[row]):
            strokes.append(Pause(poses[row], steps * dt))
            runs.append(np.tile(poses[row], (steps + 1, 1)))

    wait(0)
    for rows, sites, curve in pieces:
        times = np.append(leave[rows][0], arrive[rows][1:])
        steps = int(arrive_step[rows][-1] - leave_step[rows][0])
        strokes.append(PoseCurve(curve))
        runs.append(curve(_progress(times, sites, max(steps, 1))))
        wait(rows.stop - 1)

    own = timing.joined(runs, dt)
    allowed = len(own.time) == last_step + 1 and timing.keeps_limits(own, *limits[1:])
    jolt = timing.peak(own, 2, timing.LEVER)
    if allowed and jolt <= 2 * timing.EASY_ACCELERATION:
        return own
    try:
        gentle = timing.timed_motion(strokes, leave[-1], dt, max_speed, max_acceleration, where)
    except InputError:
        if allowed:
            return own
        raise
    least = timing.peak(gentle, 2, timing.LEVER)
    if allowed and jolt <= HARSH * least:
        return own
    warnings.warn(
        f"{where}: passing each row at its time, from rest and with a stop at each corner, takes "
        f"{jolt:.2g} m/s^2 and {timing.peak(own, 1):.2g} m/s. The rows were retimed to "
        f"{least:.2g} m/s^2, keeping the pauses and the total of {leave[-1]:g} s.",
        InputWarning,
        stacklevel=2,
    )
    return gentle


def _progress(
    times: Float[np.ndarray, " rows"], sites: Float[np.ndarray, " rows"], steps: int
) -> Float[np.ndarray, " samples"]:
    """How far along the curve the tool is at `steps + 1` even times, from rest to rest."""
    span = max(TIME_SMOOTHING / 10, (times[-1] - times[0]) / 50 / len(times))
    samples, weights, is_row = with_samples_between(times, span)
    wanted = PchipInterpolator(times, sites)(samples)[:, None]
    # Between rows the tool may be anywhere from one to the next.
    earliest = sites[np.searchsorted(times, samples, "right") - 1]
    latest = np.where(is_row, earliest, sites[np.searchsorted(times, samples)])
    progress = smooth_curve(
        samples,
        wanted,
        weights,
        span=span,
        smoothing=max(TIME_SMOOTHING, 10 * span),
        excess=lambda fitted: np.maximum(earliest - fitted[:, 0], fitted[:, 0] - latest) / ON_ROW,
        ends=wanted[[0, -1]],
        at_rest=True,
    )
    return progress(np.linspace(times[0], times[-1], steps + 1))[:, 0].clip(sites[0], sites[-1])
