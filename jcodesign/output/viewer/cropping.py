"""Cutting floors and walls down, so that several scenes fit beside each other."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jcodesign.geometry.pose import Pose
from jcodesign.geometry.shapes import Box
from jcodesign.output.drawing.scenery import MESH_TRIANGLES, triangles
from jcodesign.task.task import Obstacle

# Both are shares of the longest extent of the motion.
LONGEST_WHOLE = 1.4  # a longer side of a box is cut
SURROUNDINGS = 0.1  # what stays of it beyond the motion


def cropped(obstacle: Obstacle, action: Float[np.ndarray, "points 3"]) -> Obstacle:
    """Cut the long sides of a box to the part that lies nearest to the points of `action`."""
    if not isinstance(obstacle.shape, Box):
        return obstacle
    extent = np.ptp(action, axis=0).max()
    local = obstacle.pose.inverse().apply(action)
    half = obstacle.shape.size / 2
    margin = SURROUNDINGS * extent
    is_long = obstacle.shape.size > LONGEST_WHOLE * extent
    low = np.where(is_long, np.clip(local.min(0) - margin, -half, half - margin), -half)
    high = np.where(is_long, np.clip(local.max(0) + margin, margin - half, half), half)
    return replace(obstacle, shape=Box(high - low), pose=obstacle.pose @ Pose((low + high) / 2))


def outline(obstacles: Sequence[Obstacle]) -> Float[np.ndarray, "points 3"]:
    """Return points on the obstacles' surfaces, which bound them from any side."""
    points = [each.pose.apply(triangles(each.shape, MESH_TRIANGLES).vertices) for each in obstacles]
    return np.vstack([np.empty((0, 3)), *points])
