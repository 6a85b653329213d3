"""The report's two views of the arm: a still picture, and the data that the playback needs."""

import base64
import io
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jcodesign.geometry.shapes import Mesh
from jcodesign.model import palette
from jcodesign.model.links import Link
from jcodesign.output.drawing.animation import Animation, tinting_joints
from jcodesign.output.drawing.picture import (
    AMBIENT,
    GHOST,
    LIGHT,
    ColouredCapsule,
    Painter,
    Polyline,
)
from jcodesign.output.drawing.scenery import ColouredMesh

WIDTH, HEIGHT = 1200, 800  # pixels: about twice the size at which it is shown
PATH_RADIUS = 2.2  # pixels
LABEL_WIDTH = 36  # pixels
MOST_LOAD = 1e4  # JSON has no infinity


class Picture(NamedTuple):
    """An image to embed, and where on it each module is."""

    source: str  # a data URL
    width: int
    height: int
    labels: list[tuple[int, float, float]]  # a module's number; per cent from the left and top


def still_picture(animation: Animation) -> Picture:
    """The arm in its scene, with its paths."""
    painter = Painter(animation.camera, WIDTH, HEIGHT)
    ends, step = animation.ends[animation.still_frame], animation.frames[animation.still_frame]
    arm = [
        ColouredCapsule(start, end, radius, animation.colour(link, step))
        for (start, end), radius, link in zip(ends, animation.radii, animation.links, strict=True)
    ]
    paths = [
        Polyline(animation.reference, PATH_RADIUS / 2, palette.REFERENCE),
        Polyline(animation.traced, PATH_RADIUS, palette.TRACED),
    ]
    bare = [each for each, link in zip(arm, animation.links, strict=True) if not link.meshes]
    frame = animation.still_frame
    meshes = [
        ColouredMesh(
            mesh.vertices @ rotations[frame].T + origins[frame],
            mesh.faces,
            animation.colour(link, step),
        )
        for link, mesh, origins, rotations in animation.meshes
    ]
    file = io.BytesIO()
    painter.paint(animation.scenery, bare, meshes, arm, paths).save(
        file, "webp", quality=88, method=1
    )

    source = "data:image/webp;base64," + base64.b64encode(file.getvalue()).decode()
    return Picture(source, WIDTH, HEIGHT, _labels(animation, painter))


def _labels(animation: Animation, painter: Painter) -> list[tuple[int, float, float]]:
    """A number in the middle of each module, unless the number of a nearer one is there."""
    ends = animation.ends[animation.still_frame]
    parts = np.array([link.part.index for link in animation.links])
    bulk = animation.radii**2 * (
        np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) + animation.radii / 4
    )
    middles = {
        part + 1: painter.project(np.average(ends.mean(1), 0, (bulk + 1e-12) * (parts == part)))
        for part in np.unique(parts).tolist()
    }
    placed: dict[int, np.ndarray] = {}
    for number, middle in sorted(middles.items(), key=lambda item: -item[1][2]):
        if all(np.linalg.norm(middle[:2] - other) > LABEL_WIDTH for other in placed.values()):
            placed[number] = middle[:2]
    return [
        (number, round(100 * x / WIDTH, 1), round(100 * y / HEIGHT, 1))
        for number, (x, y) in placed.items()
    ]


def playback_data(animation: Animation, time: Float[np.ndarray, " steps"]) -> dict[str, Any]:
    """What page/playback.js reads. It holds numbers alone, and none of the user's text."""
    camera, scenery = animation.camera, animation.scenery
    return {
        "time": time[animation.frames].tolist(),
        "loads": np.minimum(animation.loads[animation.frames], MOST_LOAD).round(3).tolist(),
        "capsules": [
            {"radius": radius, "hidden": bool(link.meshes)} | _tint(link)
            for link, radius in zip(animation.links, animation.radii.tolist(), strict=True)
        ],
        "meshes": [
            # A link's frame is its origin and the tips of its three axes.
            {"frames": _packed(np.hstack([origins[:, None], origins[:, None] + rotations.mT]))}
            | _triangles(mesh)
            | _tint(link)
            for link, mesh, origins, rotations in animation.meshes
        ],
        "ends": _packed(animation.ends),
        "reference": _packed(animation.reference),
        "traced": _packed(animation.traced),
        "solids": [_triangles(solid) | {"colour": solid.colour} for solid in scenery.solids],
        "ground": scenery.ground,
        "grid": scenery.grid.round(4).tolist(),
        "camera": {
            "centre": camera.centre.tolist(),
            "azimuth": camera.azimuth,
            "elevation": camera.elevation,
            "halfWidth": camera.half_width,
            "halfHeight": camera.half_height,
        },
        "style": {
            "light": LIGHT,
            "ambient": AMBIENT,
            "ghost": GHOST,
            "loadStops": palette.LOAD_STOPS,
            "loadColours": palette.LOAD_COLOURS,
            "reference": palette.REFERENCE,
            "traced": palette.TRACED,
            "background": palette.css(palette.BACKGROUND),
            "grid": palette.css(palette.GRID),
            "shadow": palette.css(palette.SHADOW),
        },
    }


def _tint(link: Link) -> dict[str, Any]:
    return {"colour": palette.KINDS[link.kind], "joints": tinting_joints(link)}


def _triangles(mesh: Mesh | ColouredMesh) -> dict[str, Any]:
    return {"vertices": _packed(mesh.vertices), "faces": mesh.faces.tolist()}


def _packed(points: np.ndarray) -> dict[str, Any]:
    """Points as 16-bit steps from a corner of their bounding box."""
    points = points.reshape(-1, 3)
    origin, step = points.min(0), max(np.ptp(points, axis=0).max(), 1e-9) / 65535
    steps = np.rint((points - origin) / step).astype("<u2")
    encoded = base64.b64encode(steps.tobytes()).decode()
    return {"bytes": encoded, "origin": origin.tolist(), "step": float(step)}
