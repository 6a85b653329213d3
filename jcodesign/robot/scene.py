"""The obstacles as arrays, and traced distances to them (equation 17).

A distance is given squared outside an obstacle, where it is never too large. Inside a primitive it
is minus the depth, which shows a buried arm the way out.
"""

from collections.abc import Callable
from functools import reduce
from itertools import pairwise, product
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jcodesign.geometry.distance import point_distance
from jcodesign.geometry.field import distance_field
from jcodesign.geometry.pose import Pose
from jcodesign.geometry.shapes import Box, Cylinder, Mesh, Sphere
from jcodesign.geometry.vector import Array, compose, dot, floats, norm
from jcodesign.kit.rules import reach
from jcodesign.robot.stock import matrix
from jcodesign.runtime.padding import map_real, padded, scan_real, size_class
from jcodesign.task.task import Obstacle, Task

GROUP = 4  # primitives in one kernel
FAR = 1e6  # m^2


class Primitive(NamedTuple):
    """A box, a cylinder or a sphere, in one formula so that one loop serves them all."""

    half: Float[Array, "3"]  # the first is the radius of what is round; then the others are far
    round: Float[Array, "2"]  # 1 where y, or z, counts toward the radius

    def distance(self, x: Array, y: Array, z: Array) -> Array:
        """For points in its own frame."""
        radial = jnp.sqrt(x * x + self.round[0] * y * y + self.round[1] * z * z + 1e-12)
        u, v, w = radial - self.half[0], jnp.abs(y) - self.half[1], jnp.abs(z) - self.half[2]
        inside = jnp.minimum(jnp.maximum(jnp.maximum(u, v), w), 0)
        return sum(jnp.maximum(excess, 0) ** 2 for excess in (u, v, w)) + inside


class Field(NamedTuple):
    """A mesh, as its distance on a grid."""

    spacing: Float[Array, ""]
    nodes: Float[Array, "nx ny nz"]  # squared distances, on a grid that starts at the origin

    def distance(self, x: Array, y: Array, z: Array) -> Array:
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
        looked_up = [
            jnp.ravel(nodes)
            .at[index + corner]
            .get(mode="promise_in_bounds", wrap_negative_indices=False)
            for corner in (0, first, sum(strides) - last, sum(strides))
        ]
        # Fused with the lookups, the arithmetic would not be vectorised on a CPU.
        values = jax.lax.optimization_barrier(looked_up)
        weights = (most, a + b + c - most - least, least)
        rise = sum(w * (q - p) for w, (p, q) in zip(weights, pairwise(values), strict=True))
        return jnp.maximum(values[0] + rise + correction * spacing**2, 0)


class Solid(NamedTuple):
    """An obstacle in its place."""

    shape: Primitive | Field
    frame: Float[Array, "3 4"]  # T_world_obstacle
    touchable: Bool[Array, ""]  # by the tool
    supports: Bool[Array, ""]  # the first module and the platform may touch it

    def distance(self, points: Float[Array, "3 points"]) -> Float[Array, " points"]:
        """For points in the world frame."""
        frame = self.frame
        offset = [points[i] - frame[i, 3] for i in range(3)]
        return self.shape.distance(
            *(sum(frame[i, k] * offset[i] for i in range(3)) for k in range(3))
        )


class Scene(NamedTuple):
    """All that the arm must clear."""

    primitives: Solid  # in groups: each array starts with the axes (groups, GROUP)
    real: Bool[Array, "groups 4"]  # false for padding
    meshes: tuple[Solid, ...]
    platform: Solid | None  # in the mount's frame
    safety_margin: Float[Array, ""]

    def platform_at(self, mount: Float[Array, "3 4"]) -> Solid | None:
        """The platform in the world frame."""
        return self.platform and self.platform._replace(frame=compose(mount, self.platform.frame))

    def least(self, measure: Callable[[Solid], Array], start: Array) -> Array:
        """The least of `start` and of each obstacle's measure."""

        def group(least: Array, solids: Solid) -> tuple[Array, None]:
            each = (measure(jax.tree.map(itemgetter(k), solids)) for k in range(GROUP))
            # Fused into an update in place, this kernel would not be vectorised on a CPU.
            nearest = jax.lax.optimization_barrier(reduce(jnp.minimum, each))
            return jnp.minimum(least, nearest), None

        start = reduce(jnp.minimum, map(measure, self.meshes), start)
        if len(self.real) == 1:
            return group(start, jax.tree.map(itemgetter(0), self.primitives))[0]
        return scan_real(group, start, self.primitives, self.real[:, 0])[0]


def build_scene(task: Task, origin: Float[np.ndarray, "3"]) -> Scene:
    """With positions counted from `origin`. What no allowed mount can reach is left out."""
    world, mount = Pose(-origin), task.mount
    solids = [_solid(o, world @ o.pose, o.name == mount.on) for o in _within_reach(task)]
    primitives = [solid for solid in solids if isinstance(solid.shape, Primitive)]
    nowhere = _solid(Obstacle("", Sphere(0.0), Pose()), Pose(np.full(3, FAR**0.5)), True)
    size = size_class(len(primitives), GROUP, 4)
    table = padded(jax.tree.map(lambda *rows: np.stack(rows), *primitives, nowhere), size)
    return Scene(
        primitives=jax.tree.map(lambda rows: rows.reshape(-1, GROUP, *rows.shape[1:]), table),
        real=(np.arange(size) < len(primitives)).reshape(-1, GROUP),
        meshes=tuple(solid for solid in solids if isinstance(solid.shape, Field)),
        platform=_solid(mount.platform, mount.platform.pose, True) if mount.platform else None,
        safety_margin=np.float32(task.safety_margin),
    )


def platform_depth(scene: Scene, mount: Float[Array, "3 4"], reserve: Array) -> Float[Array, ""]:
    """How far the platform reaches into the obstacles' margins, widened by `reserve`, in metres.

    Its nearest point to each obstacle is found on a lattice that shrinks about its best point.
    """
    if (platform := scene.platform_at(mount)) is None:
        return jnp.zeros(())
    assert isinstance(platform.shape, Primitive)
    lattice = floats([*product(np.linspace(-1, 1, 7), repeat=3)]).T
    turn, size = platform.frame[:, :3] * platform.shape.half, norm(platform.shape.half)

    def depth(solid: Solid) -> Array:
        centre, deepest = jnp.zeros((3, 1)), jnp.zeros(())
        for scale in (1, 1 / 6):
            local = jnp.clip(centre + scale * lattice, -1, 1)
            points = jnp.sum(turn[..., None] * local, 1) + platform.frame[:, 3:]
            # Fused into each of its reductions, this would not be vectorised on a CPU.
            squared = jax.lax.optimization_barrier(jnp.maximum(solid.distance(points), 0))
            nearest = squared == squared.min()
            centre = dot(local, nearest)[:, None] / nearest.sum()
            short = jnp.maximum(scene.safety_margin + reserve - jnp.sqrt(squared + 1e-12), 0)
            # The share of the lattice that is too near shows the way out of an obstacle.
            deepest += short.max() + jnp.mean(short > 0) * size * (scale == 1)
        return jnp.where(solid.supports, 0, deepest)

    primitives = jax.tree.map(lambda rows: rows.reshape(-1, *rows.shape[2:]), scene.primitives)
    return map_real(depth, primitives, scene.real.ravel()).sum() + sum(map(depth, scene.meshes))


def _within_reach(task: Task) -> list[Obstacle]:
    mount, (low, high) = task.mount, (task.mount.low[:3], task.mount.high[:3])
    extent = reach(task.catalogue, task.tool) + np.linalg.norm(high - low) / 2 + task.safety_margin
    bodies = [b for m in (task.tool, *task.catalogue.modules.values()) for b in m.bodies]
    capsules = [c for body in bodies for c in body.capsules] + [task.payload_capsule]
    extent += 2 * max((np.abs([c.start, c.end]).max() + c.radius for c in capsules if c), default=0)
    if mount.platform and isinstance(box := mount.platform.shape, Box):
        extent += np.linalg.norm(box.size) + np.linalg.norm(mount.platform.pose.position)
    return [o for o in task.obstacles if point_distance(o.shape, o.pose, (low + high) / 2) < extent]


def _solid(obstacle: Obstacle, pose: Pose, supports: bool) -> Solid:
    shape: Primitive | Field
    match obstacle.shape:
        case Box(size):
            shape = Primitive(floats(size / 2), floats([0, 0]))
        case Sphere(radius):
            shape = Primitive(floats([radius, FAR, FAR]), floats([1, 1]))
        case Cylinder(radius, height):
            shape = Primitive(floats([radius, FAR, height / 2]), floats([1, 0]))
        case Mesh():
            grid = distance_field(obstacle.shape)
            # From the grid's corner, since the mesh's own origin may be far away.
            pose = pose @ Pose(grid.origin)
            shape = Field(np.float32(grid.spacing), grid.squared)
    return Solid(shape, floats(matrix(pose)), np.bool_(obstacle.touchable), np.bool_(supports))
