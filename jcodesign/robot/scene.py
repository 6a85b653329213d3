"""The obstacles as arrays, and traced squared distances to them: zero inside, never too large."""

from itertools import pairwise, product
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from chex import Array

from jcodesign.geometry.field import distance_field
from jcodesign.geometry.pose import Pose
from jcodesign.geometry.shapes import Box, Cylinder, Mesh, Sphere
from jcodesign.geometry.vector import compose, dot, floats, norm
from jcodesign.robot.stock import matrix
from jcodesign.task.task import Obstacle, Task


class Cuboid(NamedTuple):
    half: Array

    def squared_distance(self, x: Array, y: Array, z: Array) -> Array:
        return sum(_outside(v, self.half[k]) for k, v in enumerate((x, y, z)))


class Ball(NamedTuple):
    radius: Array

    def squared_distance(self, x: Array, y: Array, z: Array) -> Array:
        return _outside(jnp.sqrt(x * x + y * y + z * z + 1e-12), self.radius)


class Drum(NamedTuple):
    radius: Array
    half_height: Array

    def squared_distance(self, x: Array, y: Array, z: Array) -> Array:
        radial = jnp.sqrt(x * x + y * y + 1e-12)
        return _outside(radial, self.radius) + _outside(z, self.half_height)


class Field(NamedTuple):
    spacing: Array
    nodes: Array  # squared distances, on a grid that starts at the origin

    def squared_distance(self, x: Array, y: Array, z: Array) -> Array:
        """A squared distance less |point|^2 is concave, so interpolating that never overestimates,
        however thin the part. Lookups are most of the cost: a tetrahedron needs four of them."""
        spacing, nodes = self
        index, shares, correction = 0, [], 0.0
        for value, size in zip((x, y, z), nodes.shape, strict=True):
            cells = value / spacing
            inside = jnp.clip(cells, 0, size - 1.001)
            share = inside - jnp.floor(inside)
            index = index * size + inside.astype(jnp.int32)
            shares.append(share)
            correction += (cells - inside) ** 2 - share * (1 - share)
        # From the cell's first corner to its last, along the axes in the order of their shares.
        (a, b, c), strides = shares, (nodes.shape[1] * nodes.shape[2], nodes.shape[2], 1)
        most, least = jnp.maximum(jnp.maximum(a, b), c), jnp.minimum(jnp.minimum(a, b), c)
        first = jnp.where((a >= b) & (a >= c), strides[0], jnp.where(b >= c, strides[1], 1))
        last = jnp.where((c <= b) & (c <= a), 1, jnp.where(b <= a, strides[1], strides[0]))
        values = [
            jnp.ravel(nodes)
            .at[index + corner]
            .get(mode="promise_in_bounds", wrap_negative_indices=False)
            for corner in (0, first, sum(strides) - last, sum(strides))
        ]
        weights = (most, a + b + c - most - least, least)
        rise = sum(w * (q - p) for w, (p, q) in zip(weights, pairwise(values), strict=True))
        return jnp.maximum(values[0] + rise + correction * spacing**2, 0)


class Solid(NamedTuple):
    shape: Cuboid | Ball | Drum | Field
    frame: Array  # (3, 4)
    touchable: Array  # by the tool
    supports: Array  # the first module and the platform may touch it

    def squared_distance(self, points: Array) -> Array:
        """For points (3, count)."""
        frame = self.frame
        offset = [points[i] - frame[i, 3] for i in range(3)]
        local = (sum(frame[i, k] * offset[i] for i in range(3)) for k in range(3))
        return self.shape.squared_distance(*local)


class Scene(NamedTuple):
    solids: tuple[Solid, ...]
    platform: Solid | None  # in the mount's frame
    safety_margin: Array

    def around(self, mount: Array) -> tuple[Solid, ...]:
        """All that the arm on this mount must clear."""
        if self.platform is None:
            return self.solids
        return (*self.solids, self.platform._replace(frame=compose(mount, self.platform.frame)))


def build_scene(task: Task, origin: np.ndarray) -> Scene:
    world, mount = Pose(-origin), task.mount
    solids = tuple(_solid(o, world @ o.pose, o.name == mount.on) for o in task.obstacles)
    platform = _solid(mount.platform, mount.platform.pose, True) if mount.platform else None
    return Scene(solids, platform, np.float32(task.safety_margin))


def platform_depth(scene: Scene, mount: Array, cushion: Array) -> Array:
    """How far the platform reaches into the obstacles' margins, in metres.

    Its nearest point to each obstacle is found on a lattice that shrinks about its best point.
    """
    if scene.platform is None:
        return jnp.zeros(())
    platform = scene.around(mount)[-1]
    assert isinstance(platform.shape, Cuboid)
    lattice = floats([*product(np.linspace(-1, 1, 7), repeat=3)]).T
    turn, depth = platform.frame[:, :3] * platform.shape.half, jnp.zeros(())
    for solid in scene.solids:
        centre, deepest = jnp.zeros((3, 1)), jnp.zeros(())
        for scale in (1, 1 / 6):
            local = jnp.clip(centre + scale * lattice, -1, 1)
            points = jnp.sum(turn[..., None] * local, 1) + platform.frame[:, 3:]
            squared = solid.squared_distance(points)
            nearest = squared == squared.min()
            centre = dot(local, nearest)[:, None] / nearest.sum()
            short = jnp.maximum(scene.safety_margin + cushion - jnp.sqrt(squared + 1e-12), 0)
            # The share of the lattice that is too near shows the way out of an obstacle.
            deepest += short.max() + jnp.mean(short > 0) * norm(platform.shape.half) * (scale == 1)
        depth += jnp.where(solid.supports, 0, deepest)
    return depth


def _outside(value: Array, bound: Array) -> Array:
    return jnp.maximum(jnp.abs(value) - bound, 0) ** 2


def _solid(obstacle: Obstacle, pose: Pose, supports: bool) -> Solid:
    shape: Cuboid | Ball | Drum | Field
    match obstacle.shape:
        case Box(size):
            shape = Cuboid(np.float32(size / 2))
        case Sphere(radius):
            shape = Ball(np.float32(radius))
        case Cylinder(radius, height):
            shape = Drum(np.float32(radius), np.float32(height / 2))
        case Mesh():
            grid = distance_field(obstacle.shape)
            # From the grid's corner, since the mesh's own origin may be far away.
            pose = pose @ Pose(grid.origin)
            shape = Field(np.float32(grid.spacing), grid.squared)
    return Solid(shape, np.float32(matrix(pose)), np.bool_(obstacle.touchable), np.bool_(supports))
