"""Whether two timings of the tool follow one path, wherever in time each gets there."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from jcodesign.task.task import Tracking

PATH_DISTANCE = 0.001  # m from the task's path, or the tolerance if that is less
PATH_ANGLE = 0.01  # rad, likewise
PATH_PROGRESS = 0.02  # the share of its length by which matching points may be out of order
MOST_POINTS = 50_000  # that are added along a path, to find its nearest side


class TimedPath(NamedTuple):
    """Poses of the tool centre at even times, in the world frame."""

    time: Float[np.ndarray, " steps"]
    position: Float[np.ndarray, "steps 3"]
    quaternion: Float[np.ndarray, "steps 4"]


class Discrepancy(NamedTuple):
    """One way in which a path can differ from what is asked, at each of some times."""

    what: str
    time: Float[np.ndarray, " points"]
    values: Float[np.ndarray, " points"]
    unit: str
    allowed: float


def path_discrepancies(
    tracking: Tracking, path: TimedPath, asked: TimedPath, same_times: bool
) -> Iterator[Discrepancy]:
    """How far each strays from the other. With `same_times`, in time too, by at most a step."""
    distance = min(PATH_DISTANCE, tracking.tolerance[:3].min())
    angle = min(PATH_ANGLE, tracking.tolerance[3:].min())
    spins = tracking.frame == "tool" and 5 in tracking.free

    def features(path: TimedPath) -> np.ndarray:
        """Position, tool axes and progress, each in units of what is allowed."""
        rotation = Rotation.from_quat(path.quaternion, scalar_first=True).as_matrix()
        axes = rotation.mT[:, [2] if spins else [2, 0]]
        pose = np.hstack([path.position / distance, axes.reshape(len(axes), -1) / angle])
        length = _lengths(pose)
        progress = length / (PATH_PROGRESS * length[-1] + 1)
        return np.column_stack([pose, path.time / asked.time[1] if same_times else progress])

    found, wanted = features(path), features(asked)
    for one, other, what in ((found, wanted, "stray from"), (wanted, found, "miss of")):
        offsets, time = _offsets(one, other), np.interp(one[:, -1], found[:, -1], path.time)
        gap = distance * np.linalg.norm(offsets[:, :3], axis=-1)
        turn = angle * np.linalg.norm(offsets[:, 3:-1].reshape(len(gap), -1, 3), axis=-1).max(1)
        yield Discrepancy(f"{what} the task's path", time, gap, "m", distance)
        yield Discrepancy(f"{what} the task's orientation", time, turn, "rad", angle)
        yield Discrepancy(f"{what} the task's order", time, np.abs(offsets[:, -1]), "", 1.0)


def _lengths(points: np.ndarray) -> np.ndarray:
    return np.linalg.norm(np.diff(points, axis=0, prepend=points[:1]), axis=-1).cumsum()


def _offsets(points: np.ndarray, polyline: np.ndarray) -> np.ndarray:
    """From the polyline to each point, by the sides that meet at its nearest corner."""
    # Long sides are cut, or the nearest corner could be on another pass over the same ground.
    length = _lengths(polyline)
    cuts = np.union1d(length, np.linspace(0, length[-1], int(min(length[-1], MOST_POINTS))))
    cuts = cuts[np.append(True, np.diff(cuts) > 1e-6)]
    polyline = np.column_stack([np.interp(cuts, length, column) for column in polyline.T])
    nearest = KDTree(polyline, balanced_tree=False).query(points)[1]
    neighbours = np.clip([nearest - 1, nearest + 1], 0, len(polyline) - 1)
    sides, offset = polyline[neighbours] - polyline[nearest], points - polyline[nearest]
    share = np.vecdot(sides, offset) / np.maximum(np.vecdot(sides, sides), 1e-18)
    before, after = offset - np.clip(share, 0, 1)[..., None] * sides
    return np.where((np.vecdot(before, before) < np.vecdot(after, after))[:, None], before, after)
