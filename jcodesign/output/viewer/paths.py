"""Drawing a path into a MuJoCo scene, with few enough pieces to do so in every frame."""

from itertools import pairwise

import mujoco
import numpy as np
from jaxtyping import Float, Int

from jcodesign.geometry.polyline import segment_offsets
from jcodesign.model import palette


def corners(points: Float[np.ndarray, "points 3"], tolerance: float) -> Int[np.ndarray, " kept"]:
    """Pick the points whose polyline stays within `tolerance` of all, by Douglas and Peucker."""
    kept = {0, len(points) - 1}
    stretches = [(0, len(points) - 1)]
    while stretches:
        first, last = stretches.pop()
        offsets = segment_offsets(points[first : last + 1], points[first], points[last])
        distances = np.linalg.norm(offsets, axis=1)
        if distances.max() > tolerance:
            farthest = first + int(distances.argmax())
            kept.add(farthest)
            stretches += [(first, farthest), (farthest, last)]
    return np.array(sorted(kept))


def add_path(
    scene: mujoco.MjvScene,
    points: Float[np.ndarray, "points 3"],
    colour: palette.Colour,
    radius: float,
) -> None:
    """Add a rod from each point to the next, as far as the scene has room."""
    rgba = palette.rgba(colour)
    rod = mujoco.mjtGeom.mjGEOM_CYLINDER
    for start, end in pairwise(points[: scene.maxgeom - scene.ngeom + 1]):
        geom = scene.geoms[scene.ngeom]
        scene.ngeom += 1
        mujoco.mjv_initGeom(geom, rod, np.zeros(3), np.zeros(3), np.zeros(9), rgba)
        mujoco.mjv_connector(geom, rod, radius, start, end)
        geom.type = mujoco.mjtGeom.mjGEOM_BOX  # as good at this width, and far cheaper
        geom.category = mujoco.mjtCatBit.mjCAT_DECOR
        geom.emission = 0.4
