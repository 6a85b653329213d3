"""Distances from capsules' axes to each other and to obstacles, traced.

Only the distance to a primitive is signed.
The nearest points are found without a gradient. Each distance is then differentiated only there,
which gives the same slope at a fraction of the cost.
"""

from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jcodesign.refinement.bodies import EXEMPT, Bodies
from jcodesign.robot.collision import inner, nearest_shares
from jcodesign.robot.scene import Field, Primitive, Scene, Solid
from jcodesign.runtime.vector import Array, floats, place, row_of

BISECTIONS = 4  # toward the point of an axis that is nearest to a primitive, before a secant step
MESH_POINTS = 5  # at which an axis's distance to a mesh is looked up first
MESH_HALVINGS = 3  # of their spacing, each about the nearest point so far
PLATFORM_LATTICE = 5  # points along each edge of the platform
PLATFORM_ZOOMS = floats(0.35 ** np.arange(5))  # the sizes to which that lattice shrinks in turn

Coordinates = list[Array]  # x, y and z apart, which fuses better than one array
_fixed = jax.lax.stop_gradient


class Axes(NamedTuple):
    """The axes of some capsules, in one frame."""

    start: Coordinates
    way: Coordinates  # from the start to the end

    @staticmethod
    def between(ends: Float[Array, "capsules 2 3"]) -> "Axes":
        """Make the axes that join those ends."""
        ends = ends.T
        return Axes(start=list(ends[:, 0]), way=list(ends[:, 1] - ends[:, 0]))

    def at(self, share: Array | float) -> Coordinates:
        """Return the point that far along each axis."""
        return [start + share * way for start, way in zip(self.start, self.way, strict=True)]

    def seen_from(self, frame: Float[Array, "3 4 *capsules"]) -> "Axes":
        """Express the axes in a frame, or each in a frame of its own."""
        offset = [self.start[i] - frame[i, 3] for i in range(3)]
        return Axes(
            start=[inner(list(frame[:, k]), offset) for k in range(3)],
            way=[inner(list(frame[:, k]), self.way) for k in range(3)],
        )


def pair_gaps(first: Axes, second: Axes) -> Float[Array, " pairs"]:
    """Return the distance from each axis of `first` to its counterpart in `second`."""
    apart = [a - b for a, b in zip(first.start, second.start, strict=True)]
    lengths = [inner(axes.way, axes.way) + 1e-9 for axes in (first, second)]
    u, v = nearest_shares(*_fixed((first.way, second.way, apart, *lengths)))
    offset = [a - b for a, b in zip(first.at(u), second.at(v), strict=True)]
    return jnp.sqrt(inner(offset, offset) + 1e-12)


def obstacle_gaps(shape: Primitive | Field, axes: Axes) -> Float[Array, " capsules"]:
    """Return the distance from each axis to a shape, in whose frame the axes are given."""
    nearest = _nearest_to_mesh if isinstance(shape, Field) else _nearest_to_primitive
    share, distance, outward = nearest(*_fixed((shape, axes)))  # type: ignore[arg-type]
    # This is zero, but has the nearest point's gradient. So the distance's slope is the way out.
    moved = [coordinate - _fixed(coordinate) for coordinate in axes.at(share)]
    return distance + inner(outward, moved) / jnp.sqrt(inner(outward, outward) + 1e-20)


def platform_gaps(scene: Scene, bodies: Bodies, mount: Float[Array, "3 4"]) -> Array:
    """Return the platform's signed distance to each obstacle.

    Its nearest point is found on a lattice that shrinks about its best point.
    """
    platform = scene.platform_at(mount)
    assert platform is not None and isinstance(platform.shape, Primitive)
    T_world_cube = platform.frame * jnp.append(platform.shape.half, 1)  # the cube from -1 to 1
    lattice = floats(list(product(np.linspace(-1, 1, PLATFORM_LATTICE), repeat=3))).T

    def gap(solid: Solid) -> Array:
        def zoom(centre: Array, scale: Array) -> tuple[Array, None]:
            local = jnp.clip(centre[:, None] + scale * lattice, -1, 1)
            world = [inner(list(row[:3]), list(local)) + row[3] for row in _fixed(T_world_cube)]
            return local[:, solid.distance(jnp.stack(world)).argmin()], None

        centre, _ = jax.lax.scan(zoom, jnp.zeros(3), PLATFORM_ZOOMS)
        squared = solid.distance(place(T_world_cube, centre)[:, None])[0]
        # A solid gives its squared distance outside, and minus the depth inside.
        signed = jnp.where(squared > 0, jnp.sqrt(jnp.maximum(squared, 1e-12)), squared)
        # What the platform stands on counts as far away.
        return jnp.where(solid.supports, -EXEMPT, signed)

    gaps = [jax.vmap(gap)(bodies.primitives), *(gap(mesh)[None] for mesh in bodies.meshes)]
    return jnp.concatenate(gaps)


def _nearest_to_primitive(shape: Primitive, axes: Axes) -> tuple[Array, Array, Coordinates]:
    """Return how far along each axis it is nearest, the signed distance, and the way out."""

    def slope(share: Array | float) -> Array:
        return inner(shape.outward(*axes.at(share))[1], axes.way)

    # The distance to a convex shape is convex along a line, so its slope changes sign once.
    low, high = jnp.zeros_like(axes.start[0]), jnp.ones_like(axes.start[0])
    at_low, at_high = slope(0.0), slope(1.0)
    # The barriers keep XLA from fusing all the steps into one kernel, which would repeat them.
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        at_middle = jax.lax.optimization_barrier(slope(middle))
        falls = at_middle < 0
        low, at_low = jnp.where(falls, middle, low), jnp.where(falls, at_middle, at_low)
        high, at_high = jnp.where(falls, high, middle), jnp.where(falls, at_high, at_middle)
    crossing = jnp.clip(-at_low / jnp.maximum(at_high - at_low, 1e-12), 0, 1)
    share = jax.lax.optimization_barrier(low + (high - low) * crossing)
    return share, *shape.outward(*axes.at(share))


def _nearest_to_mesh(field: Field, axes: Axes) -> tuple[Array, Array, Coordinates]:
    """Return how far along each axis it is nearest, the distance, and the way out."""

    def nearest_of(shares: Array) -> Array:
        squared = field.distance(*axes.at(shares))
        least = squared == squared.min(0)  # a tie takes the mean
        return jnp.sum(least * shares, 0) / least.sum(0)

    spacing = 1 / (MESH_POINTS - 1)
    evenly = floats(np.linspace(0, 1, MESH_POINTS))[:, None]
    share = nearest_of(jnp.broadcast_to(evenly, (MESH_POINTS, len(axes.start[0]))))
    for _ in range(MESH_HALVINGS):
        spacing /= 2
        share = nearest_of(jnp.clip(share + spacing * floats([[-1], [0], [1]]), 0, 1))
    # Differences over a whole cell smooth out the ripple of the interpolation.
    point = axes.at(share)
    nudges = field.spacing * floats(np.vstack([np.zeros(3), np.eye(3), -np.eye(3)]))
    squared = field.distance(*(point[k] + nudges[:, k, None] for k in range(3)))
    outward = [row_of(squared, 1 + k) - row_of(squared, 4 + k) for k in range(3)]
    return share, jnp.sqrt(squared[0] + 1e-12), outward
