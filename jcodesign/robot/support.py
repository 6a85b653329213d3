"""How deep the mount's origin lies inside the obstacle that it is bolted to, traced."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jcodesign.geometry.distance import point_distance
from jcodesign.runtime.vector import Array, floats
from jcodesign.task.task import Task

NODES = 33  # along each axis of the mount's bounds
ROUNDING = 5e-7  # m of depth that count as none


class Support(NamedTuple):
    """The signed distance to `mount.on`, on a grid over the mount's bounds.

    A mesh's distance field cannot tell its surface from its inside, and a mount is on the surface.
    """

    low: Float[Array, "3"]
    spacing: Float[Array, "3"]
    distances: Float[Array, "nodes nodes nodes"]

    def depth(self, position: Float[Array, "3"]) -> Float[Array, ""]:
        """Return how far inside the position is, in metres. It is negative outside."""
        cells = (position - self.low) / self.spacing
        weights = jnp.maximum(1 - jnp.abs(cells[:, None] - floats(np.arange(NODES))), 0)
        distance = self.distances
        for along_axis in weights:
            distance = jnp.tensordot(along_axis, distance, 1)
        return -distance - ROUNDING


def build_support(task: Task, origin: Float[np.ndarray, "3"]) -> Support | None:
    """Return None if no allowed mount is inside `mount.on`. Positions count from `origin`."""
    obstacle = next((each for each in task.obstacles if each.name == task.mount.on), None)
    if obstacle is None:
        return None
    low, high = task.mount.low[:3], task.mount.high[:3]
    counts = np.where(high > low, NODES, 1)
    axes = [np.linspace(*bounds) for bounds in zip(low, high, counts, strict=True)]
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), -1)
    distances = point_distance(obstacle.shape, obstacle.pose, nodes)
    if distances.min() >= -ROUNDING:
        return None
    spacing = np.where(high > low, (high - low) / (NODES - 1), 1.0)
    everywhere = np.broadcast_to(distances, (NODES,) * 3)
    return Support(floats(low - origin), floats(spacing), floats(everywhere))
