"""Whether two timings of the tool follow one path, wherever in time each gets there."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from jcodesign.geometry.polyline import arc_lengths, polyline_offsets
from jcodesign.task.moves import Reference
from jcodesign.verification.discrepancy import Discrepancy

PATH_PROGRESS = 0.02  # the share of its length by which matching points may be out of order
ROUNDING = 1e-9  # within which two paths are one


class TimedPath(NamedTuple):
    """Poses of the tool centre at even times, in the world frame."""

    time: Float[np.ndarray, " steps"]
    position: Float[np.ndarray, "steps 3"]
    quaternion: Float[np.ndarray, "steps 4"]

    @staticmethod
    def of(reference: Reference, steps: slice = slice(None)) -> "TimedPath":
        """Take those steps of a reference."""
        return TimedPath(
            reference.time[steps], reference.position[steps], reference.quaternion[steps]
        )

    @staticmethod
    def joined(references: list[Reference]) -> "TimedPath":
        """Put references end to end. Each starts where the last one ends."""
        poses = [np.hstack([each.position, each.quaternion]) for each in references]
        rows = np.vstack([poses[0][:1], *(part[1:] for part in poses)])
        return TimedPath(np.arange(len(rows)) * references[0].time[1], rows[:, :3], rows[:, 3:])

    def equals(self, other: "TimedPath") -> bool:
        """Tell whether the two have the same poses at the same times, but for rounding."""
        return len(self.time) == len(other.time) and all(
            np.allclose(own, theirs, ROUNDING, ROUNDING)
            for own, theirs in zip(self, other, strict=True)
        )


class Agreement(NamedTuple):
    """How closely one path must follow another."""

    distance: float  # m; infinite if only the orientations are compared
    angle: float  # rad
    spins: bool  # whether the tool may turn about its z axis
    same_times: bool  # whether it must also get there within a step of the same time


def path_discrepancies(
    path: TimedPath, asked: TimedPath, agreement: Agreement
) -> Iterator[Discrepancy]:
    """Measure how far each path strays from the other."""
    if path.equals(asked):
        return
    distance, angle = agreement.distance, agreement.angle

    def features(path: TimedPath) -> np.ndarray:
        """Return position, tool axes and progress, each in units of what is allowed."""
        rotation = Rotation.from_quat(path.quaternion, scalar_first=True).as_matrix()
        axes = rotation.mT[:, [2] if agreement.spins else [2, 0]]
        pose = np.hstack([path.position / distance, axes.reshape(len(axes), -1) / angle])
        if agreement.same_times:
            return np.column_stack([pose, (path.time - path.time[0]) / asked.time[1]])
        length = arc_lengths(pose)
        return np.column_stack([pose, length / (PATH_PROGRESS * length[-1] + 1)])

    found, wanted = features(path), features(asked)
    for one, other, what in ((found, wanted, "stray from"), (wanted, found, "miss of")):
        offsets = polyline_offsets(one, other)
        time = np.interp(one[:, -1], found[:, -1], path.time)
        if np.isfinite(distance):
            gap = distance * np.linalg.norm(offsets[:, :3], axis=-1)
            yield Discrepancy(f"{what} the task's path", time, gap, "m", distance)
        turn = angle * np.linalg.norm(offsets[:, 3:-1].reshape(len(time), -1, 3), axis=-1).max(1)
        yield Discrepancy(f"{what} the task's orientation", time, turn, "rad", angle)
        order = np.abs(offsets[:, -1])
        yield Discrepancy(f"{what} the task's order", time, order, "", 1.0 + 1e-6)
