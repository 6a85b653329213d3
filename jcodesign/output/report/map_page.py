"""map.html: a heat map of the objective over the mount's bounds, as one page with no scripts."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from jcodesign.geometry.shapes import Mesh
from jcodesign.metrics import sign_of
from jcodesign.model import palette
from jcodesign.output import wording
from jcodesign.output.drawing.scenery import triangles
from jcodesign.output.drawing.ticks import round_ticks
from jcodesign.output.mount_map import Cell, MountMap
from jcodesign.output.report.document import template
from jcodesign.result import Result
from jcodesign.task.task import Task
from jcodesign.verification.margins import MOUNT_AXES

WIDTH = 1000  # of the drawing's own units
RAMP = ((253, 231, 37), (94, 201, 98), (33, 145, 140), (59, 82, 139))  # from the best to the worst
WORST_SHOWN = 95  # the percentile at which the colours end, so one slow cell cannot flatten them
MESH_TRIANGLES = 1500


class Frame(NamedTuple):
    """From the two mount coordinates to the drawing, whose second axis points down."""

    low: np.ndarray
    high: np.ndarray
    height: float

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Points (..., 2) in the drawing's units."""
        shares = (points - self.low) / (self.high - self.low)
        return np.round(shares * [WIDTH, -self.height] + [0, self.height], 1)


def map_html(found: MountMap, result: Result) -> str:
    """If both axes are lengths, the obstacles and the tool's path are drawn over the cells."""
    task, axes, name = found.task, list(found.axes), wording.objectives(found.task)[0]
    chosen = result.design.mount
    low, high, in_space = task.mount.low[axes], task.mount.high[axes], max(axes) < 3
    size = np.where(high > low, (high - low) / [found.columns, found.rows], (high - low)[0] / 16)
    seen = np.vstack([low - size, high + size, task.points[:, axes] if in_space else low])
    room = 0.06 * np.ptp(seen, axis=0).max() * in_space
    extent = np.ptp(seen, axis=0) + 2 * room
    frame = Frame(
        seen.min(0) - room, seen.max(0) + room, WIDTH * (extent[1] / extent[0] if in_space else 0.7)
    )

    values = np.array([cell.objective for cell in found.cells])
    sign = sign_of(name)
    good = sign * values[np.isfinite(values)]
    best, worst = (
        (sign * np.percentile(good, [0, WORST_SHOWN])).tolist() if len(good) else (0.0, 0.0)
    )
    corners = np.array([cell.mount[axes] for cell in found.cells])[:, None] + size * [
        [-0.5, 0.5],
        [0.5, -0.5],
    ]
    return template("map.html").render(
        task=task,
        name=name,
        unchecked=result.verdict.unchecked,
        unchecked_headline=wording.unchecked_headline(result),
        width=WIDTH,
        height=round(frame.height),
        labels=[f"{MOUNT_AXES[axis]}, {'m' if axis < 3 else 'rad'}" for axis in axes],
        cells=[
            (
                *start,
                *(end - start),
                _colour((cell.objective - best) / (worst - best or 1)),
                cell.status,
                _describe(task, name, cell),
            )
            for cell, (start, end) in zip(found.cells, frame(corners), strict=True)
        ],
        counts=Counter(cell.status for cell in found.cells),
        scale=(best, worst) if len(good) else None,
        ramp=RAMP,
        outlines=[
            (o.name, _outline(frame, o.pose.apply(mesh.vertices)[:, axes], mesh, o.shape))
            for o in task.obstacles * in_space
            for mesh in [triangles(o.shape, MESH_TRIANGLES)]
        ],
        paths=[frame(move.reference.position[::10, axes]) for move in task.tracked * in_space],
        waypoints=[frame(waypoint.pose.position[axes]) for waypoint in task.waypoints * in_space],
        chosen=frame(np.array([*chosen.position, *chosen.rpy])[axes]),
        ticks=[
            [
                (f"{tick:g}", round(100 * (tick - start) / (end - start), 2))
                for tick in round_ticks(start, end, 8)
            ]
            for start, end in zip(frame.low, frame.high, strict=True)
        ],
        top=sorted(
            (cell for cell in found.cells if cell.status == "verified"),
            key=lambda cell: sign * cell.objective,
        )[:10],
    )


def _colour(share: float) -> str | None:
    stops = np.linspace(0, 1, len(RAMP))
    return (
        palette.css([np.interp(share, stops, c) for c in np.array(RAMP).T])
        if np.isfinite(share)
        else None
    )


def _describe(task: Task, name: str, cell: Cell) -> str:
    if not np.isfinite(cell.objective):
        return "nothing found" if cell.status == "none" else "rejected by MuJoCo"
    value = wording.metric_text(task, name, cell.objective)
    return f"{value}, {cell.status}, at {wording.triple(cell.mount, 3)}"


def _outline(frame: Frame, points: np.ndarray, mesh: Mesh, shape: object) -> tuple[bool, str]:
    """Whether it is a mesh, and an SVG path: a primitive's hull, or a mesh's triangles."""
    flat, is_mesh = frame(points), isinstance(shape, Mesh)
    polygons = (
        flat[mesh.faces] if is_mesh else [flat[ConvexHull(flat, qhull_options="QJ").vertices]]
    )
    return is_mesh, "".join(
        "M" + " ".join(f"{x:g},{y:g}" for x, y in polygon) + "z" for polygon in polygons
    )
