"""How far a task's reference strays from the tool path or the surface that it was laid along."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from jcodesign.geometry.distance import point_distance
from jcodesign.geometry.polyline import arc_lengths, interpolate, polyline_offsets
from jcodesign.task.reference.toolpath.curve import ON_ROW, ON_ROW_TURN
from jcodesign.task.reference.toolpath.spin import Z
from jcodesign.task.task import Task

LONGEST_SIDE = 0.001  # m: the moves between the rows are cut this fine, and measured at each cut


class Deviation(NamedTuple):
    """The most by which the reference and the input differ."""

    distance: float  # m
    tilt: float | None  # rad between the tool's axes; a surface's input has none


def deviation(task: Task) -> Deviation | None:
    """Measure it against the input. Return None for waypoints, which are passed exactly."""
    given = task.given_path
    if given is None:
        return None
    position = np.vstack([move.reference.position for move in task.tracked])
    if given.surface:
        distances = point_distance(given.surface.shape, given.surface.pose, position)
        return Deviation(distance=float(np.abs(distances).max()), tilt=None)

    assert given.rows
    quaternion = np.vstack([move.reference.quaternion for move in task.tracked])
    z_axis = Rotation.from_quat(quaternion, scalar_first=True).apply(Z)
    lever = ON_ROW / ON_ROW_TURN
    laid = np.hstack([position, lever * z_axis])
    drawn = _finer(np.hstack([given.rows.position, lever * given.rows.z_axis]))
    drawn[:, 3:] *= lever / np.maximum(np.linalg.norm(drawn[:, 3:], axis=1, keepdims=True), 1e-12)
    offsets = np.vstack([polyline_offsets(laid, drawn), polyline_offsets(drawn, laid)])
    distance, tilt = np.linalg.norm(offsets.reshape(-1, 2, 3), axis=2).max(0)
    return Deviation(float(distance), float(tilt / lever))


def _finer(polyline: Float[np.ndarray, "corners 6"]) -> Float[np.ndarray, "more 6"]:
    sites = arc_lengths(polyline)
    return interpolate(np.union1d(sites, np.arange(0, sites[-1], LONGEST_SIDE)), sites, polyline)
