"""Finalists of a self-timed task: each one's schedule, made into a trajectory."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from jcodesign.evaluation.problem import Setup
from jcodesign.export.links import TCP
from jcodesign.finalists.joint_moves import at_rest
from jcodesign.finalists.programs import Finalist, TrackingJob, track_all
from jcodesign.finalists.schedule import TimedJointMove, TimedLeg, Visit
from jcodesign.kit.design import Design
from jcodesign.paths.reference import own_reference, path_reference
from jcodesign.paths.timing import ToolMotion
from jcodesign.paths.trajectory import Trajectory
from jcodesign.planning.joint import spline
from jcodesign.task.task import Task


class _Stretch(NamedTuple):
    """Steps of a trajectory, both ends included."""

    position: Float[np.ndarray, "steps 3"]
    quaternion: Float[np.ndarray, "steps 4"]
    q: Float[np.ndarray, "steps joints"]
    arrivals: dict[int, float]  # for waypoints, by index: the step


def plan_on_own_clock(
    setup: Setup, plans: Sequence[tuple[Design, Finalist, list[Visit]]]
) -> list[Trajectory]:
    """Each station's legs go through the MPC at their new pace, and the joint moves join them."""
    task = setup.task
    guides = [
        [_joined([*map(_sampled, visit.legs)]) for visit in visits if visit.legs]
        for *_, visits in plans
    ]
    jobs = [
        _job(task, finalist, guide)
        for (_, finalist, _), own in zip(plans, guides, strict=True)
        for guide in own
        if len(guide.q) > 1
    ]
    tracked = iter(track_all(setup, jobs))
    trajectories = []
    for (design, _, visits), own in zip(plans, guides, strict=True):
        done = [guide._replace(q=next(tracked)) if len(guide.q) > 1 else guide for guide in own]
        trajectories.append(_trajectory(task, _joined([*_in_turn(task, design, visits, done)])))
    return trajectories


def _sampled(leg: TimedLeg) -> _Stretch:
    reference, arrivals = leg.move.reference, leg.move.arrivals
    if leg.path is None or leg.progress is None:
        steps = np.interp([*arrivals.values()], reference.time, range(len(reference.time)))
        return _Stretch(
            reference.position,
            reference.quaternion,
            leg.guide,
            dict(zip(arrivals, steps, strict=True)),
        )
    s, passes = leg.path.with_arrivals(leg.progress.at_steps(leg.steps), [*arrivals.values()])
    return _Stretch(*leg.path.poses(s), leg.path(s).q, dict(zip(arrivals, passes, strict=True)))


def _joined(stretches: Sequence[_Stretch]) -> _Stretch:
    starts = np.cumsum([0, *(len(stretch.q) - 1 for stretch in stretches)])
    columns = zip(*(stretch[:3] for stretch in stretches), strict=True)
    position, quaternion, q = (
        np.vstack([parts[0][:1], *(p[1:] for p in parts)]) for parts in columns
    )
    flips = np.sum(quaternion[:-1] * quaternion[1:], 1) < 0
    quaternion[1:] *= np.where(flips, -1, 1).cumprod()[:, None]
    arrivals = {
        index: start + step
        for start, stretch in zip(starts, stretches, strict=False)
        for index, step in stretch.arrivals.items()
    }
    return _Stretch(position, quaternion, q, arrivals)


def _job(task: Task, finalist: Finalist, guide: _Stretch) -> TrackingJob:
    ends, unloaded = np.array([0, len(guide.q) - 1]), np.zeros(3)
    motion = ToolMotion(np.arange(len(guide.q)) * task.planner.dt, *guide[:2], ends, ends)
    return TrackingJob(
        finalist.arm, path_reference(motion, task.tracking, unloaded, unloaded, 0), guide.q, True
    )


def _in_turn(
    task: Task, design: Design, visits: list[Visit], done: list[_Stretch]
) -> Iterator[_Stretch]:
    for number, visit in enumerate(visits):
        if visit.arrival:
            yield _joint_move(
                task, design, visit.arrival, done[number - 1], done[number % len(done)]
            )
        if visit.legs:
            yield done[number]


def _joint_move(
    task: Task, design: Design, timed: TimedJointMove, before: _Stretch, after: _Stretch
) -> _Stretch:
    """The MPC ends a hair's breadth from its guide. The move takes that up along its way."""
    s = timed.progress.at_steps(timed.steps)
    phase = np.linspace(0, 1, len(s))[:, None]
    late = phase**2 * (3 - 2 * phase)
    q = spline.along(timed.points, s)[0]
    q += (1 - late) * (before.q[-1] - q[0]) + late * (after.q[0] - q[-1])
    frames = at_rest(task, design, q)
    position = frames.origins[TCP].copy()
    quaternion = Rotation.from_matrix(frames.rotations[TCP]).as_quat(scalar_first=True)
    if np.isfinite([task.path.max_speed, task.path.max_acceleration]).any():
        # A step from the tool's own position to the waypoint's would count against those limits.
        position += (1 - late) * (before.position[-1] - position[0]) + late * (
            after.position[0] - position[-1]
        )
    position[-1], quaternion[-1] = after.position[0], after.quaternion[0]
    return _Stretch(
        position, quaternion, q, {timed.move.goal: timed.steps} if timed.move.goal else {}
    )


def _trajectory(task: Task, whole: _Stretch) -> Trajectory:
    dt = task.planner.dt
    time = np.round(np.arange(len(whole.q)) * dt, 12)
    times = tuple(
        round(float(whole.arrivals.get(k, 0)) * dt, 12) for k in range(len(task.waypoints))
    )
    return Trajectory(
        own_reference(task, time, whole.position, whole.quaternion, times), whole.q, times
    )
