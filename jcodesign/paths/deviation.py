"""How far a task's reference strays from the tool path or the surface that it was laid along."""

import io
import tomllib
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from jcodesign.files.units import LENGTH_UNITS
from jcodesign.geometry.distance import point_distance
from jcodesign.paths.smoothing import arc_lengths, interpolate
from jcodesign.paths.toolpath.angles import rotations
from jcodesign.paths.toolpath.columns import POSITION
from jcodesign.paths.toolpath.curve import ON_ROW, ON_ROW_TURN
from jcodesign.paths.toolpath.spin import Z
from jcodesign.task.task import Task

LONGEST_SIDE = 0.001  # m: a polyline is cut this fine, so that its nearest corners find its side
NEIGHBOURS = 4


class Deviation(NamedTuple):
    """The most by which the reference and the input differ."""

    distance: float  # m
    tilt: float | None  # rad between the tool's axes; a surface's input has none


def deviation(task: Task) -> Deviation | None:
    """Measured afresh from the bundled input. None for waypoints, which are passed exactly."""
    if task.waypoints:
        return None
    document = tomllib.loads(task.files["task.toml"].decode())
    position = np.vstack([move.reference.position for move in task.tracked])
    if surface := document.get("surface"):
        part = next(o for o in task.obstacles if o.name == surface["obstacle"])
        return Deviation(float(np.abs(point_distance(part.shape, part.pose, position)).max()), None)

    header, _, body = task.files["toolpath.csv"].decode().partition("\n")
    columns = dict(
        zip(header.split(","), np.loadtxt(io.StringIO(body), delimiter=",").T, strict=True)
    )
    points = np.column_stack([columns[name] for name in POSITION])
    points *= LENGTH_UNITS[document["toolpath"]["units"]]
    quaternion = np.vstack([move.reference.quaternion for move in task.tracked])
    lever = ON_ROW / ON_ROW_TURN
    axes = (rotations(columns), Rotation.from_quat(quaternion, scalar_first=True))
    drawn, laid = (
        np.hstack([where, lever * frames.apply(Z)])
        for where, frames in zip((points, position), axes, strict=True)
    )
    drawn, laid = _finer(drawn), laid[np.append(True, np.diff(laid, axis=0).any(1))]
    drawn[:, 3:] *= lever / np.maximum(np.linalg.norm(drawn[:, 3:], axis=1, keepdims=True), 1e-12)
    offsets = np.vstack([_offsets(laid, drawn), _offsets(drawn, _finer(laid))])
    distance, tilt = np.linalg.norm(offsets.reshape(-1, 2, 3), axis=2).max(0)
    return Deviation(float(distance), float(tilt / lever))


def _finer(polyline: Float[np.ndarray, "corners 6"]) -> Float[np.ndarray, "more 6"]:
    sites = arc_lengths(polyline)
    return interpolate(np.union1d(sites, np.arange(0, sites[-1], LONGEST_SIDE)), sites, polyline)


def _offsets(
    points: Float[np.ndarray, "points 6"], polyline: Float[np.ndarray, "corners 6"]
) -> Float[np.ndarray, "points 6"]:
    """From the polyline to each point."""
    least = np.full_like(points, np.inf)
    near = KDTree(polyline).query(points, NEIGHBOURS)[1].clip(0, len(polyline) - 1)
    for start in np.hstack([near, near - 1]).clip(0).T:
        side = polyline[np.minimum(start + 1, len(polyline) - 1)] - polyline[start]
        offset = points - polyline[start]
        share = np.vecdot(side, offset) / np.maximum(np.vecdot(side, side), 1e-300)
        offset -= share.clip(0, 1)[:, None] * side
        nearer = np.vecdot(offset, offset) < np.vecdot(least, least)
        least[nearer] = offset[nearer]
    return least
