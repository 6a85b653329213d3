"""How deep a robot's capsules reach into each other's margins and the obstacles', traced."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jcodesign.geometry.vector import Array, cross, dot, floats, place, take, vecmat
from jcodesign.robot.padded import CollisionShapes
from jcodesign.robot.scene import FAR, Scene, Solid
from jcodesign.robot.stock import Stock

_FINEST_SPACING = 0.04  # m between the points at which a thin capsule's axis is sampled
BURIED = 1.0  # the weight of depth inside an obstacle, against that in its margin


class Collider(NamedTuple):
    """What stays the same while one robot moves. Each capsule's axis is sampled at points."""

    carries: Float[Array, "capsules bodies"]  # 1 where the body carries the capsule
    ends: Float[Array, "capsules 2 3"]  # in that body's frame
    scene: Scene
    platform: Solid | None  # in the world frame
    pairs: tuple[np.ndarray, np.ndarray]  # capsules of different items
    pair_distance: Float[Array, " pairs"]  # that their axes must keep
    squared_length: Float[np.ndarray, " capsules"]  # of each axis
    capsule: Int[np.ndarray, " points"]  # that each point is on
    share: Float[np.ndarray, " points"]  # how far along it lies
    spacing: Float[np.ndarray, " spans"]  # how far it is to the next
    span_distance: Float[Array, " spans"]  # that the axis must keep from obstacles, to the next
    is_tool: Bool[Array, " points"]
    is_first: Bool[Array, " points"]  # on the module that is bolted to the mount


def prepare(
    stock: Stock, shapes: CollisionShapes, scene: Scene, mount: Float[Array, "3 4"]
) -> Collider:
    """Which pairs of this robot must keep apart, and by how much. An exempt pair's distance is
    negative."""
    item, _, ends, radius = stock.capsules
    first, second = np.nonzero((item[:, None] < item) & ~stock.items.may_touch[item][:, item])
    a, b = item[first], item[second]
    apart = shapes.used[a] & shapes.used[b] & (shapes.parent[a] != b) & (shapes.parent[b] != a)
    pair_distance = jnp.where(apart, radius[first] + radius[second] + scene.safety_margin, -FAR)

    length = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=-1)
    spans = np.ceil(length / np.maximum(radius, _FINEST_SPACING)).clip(1, 32).astype(int)
    capsule = np.repeat(np.arange(len(item)), spans + 1)
    share = np.concatenate([np.linspace(0, 1, count + 1, dtype=np.float32) for count in spans])
    real = (shapes.used[item[capsule]] & (share < 1))[:-1]
    return Collider(
        carries=jnp.float32(shapes.body[:, None] == np.arange(stock.slots + 1)),
        ends=shapes.ends,
        scene=scene,
        platform=scene.platform_at(mount),
        pairs=(first, second),
        pair_distance=pair_distance,
        squared_length=floats(length**2 + 1e-9),
        capsule=capsule,
        share=share,
        spacing=floats(np.maximum(length / spans, 1e-4)[capsule[:-1]]),
        span_distance=jnp.where(real, radius[capsule[:-1]] + scene.safety_margin, -FAR),
        is_tool=item[capsule] == stock.tool,
        is_first=shapes.parent[item[capsule]] < 0,
    )


def depths(
    collider: Collider,
    frames: Float[Array, "bodies 3 4"],
    reserve: Float[Array, "2"],
    sweep: Float[Array, "bodies 6"] | None = None,
) -> Float[Array, "2"]:
    """The summed depth of self-contacts and of obstacle contacts, in metres, with each margin
    widened by its `reserve`. Both are zero if the robot is clear.

    `sweep` is how far each body moves before the next check takes over, as a twist. It widens the
    margin from obstacles by as much as a corner could hide in that travel.
    """
    carries = collider.carries
    frames = jnp.sum(carries[..., None, None] * frames, 1)
    ends = place(frames[:, None], collider.ends)
    needed = collider.span_distance + reserve[1]
    if sweep is not None:
        twist = vecmat(carries, sweep)[:, None]
        travel = twist[..., :3] + cross(twist[..., 3:], ends)
        hidden = take(dot(travel, travel).max(-1), tuple(collider.capsule[:-1]))
        needed = jnp.where(needed > 0, jnp.sqrt(needed**2 + hidden), needed)
    ends = ends.T  # coordinates first: sums over them then fuse
    start, axis = ends[:, 0], ends[:, 1] - ends[:, 0]
    own = _self_depth(collider, start, axis, reserve[0]) if len(collider.pairs[0]) else 0.0
    return jnp.stack([own, _obstacle_depth(collider, start, axis, needed)])


def _self_depth(collider: Collider, start: Array, axis: Array, reserve: Array) -> Array:
    """Equations 18 and 19."""
    first, second = (tuple(capsules) for capsules in collider.pairs)
    d, e = ([take(row, pick) for row in axis] for pick in (first, second))
    w = [take(row, first) - take(row, second) for row in start]

    def inner(p: list, q: list) -> Array:
        return p[0] * q[0] + p[1] * q[1] + p[2] * q[2]

    a, c = (collider.squared_length[capsules] for capsules in collider.pairs)
    b, f, g = inner(d, e), inner(d, w), inner(e, w)
    u = jnp.clip((b * g - c * f) / jnp.maximum(a * c - b * b, 1e-12), 0, 1)
    v = jnp.clip((b * u + g) * (1 / c), 0, 1)
    u = jnp.clip((b * v - f) * (1 / a), 0, 1)
    gap = [w[k] + u * d[k] - v * e[k] for k in range(3)]
    return _shortfall(collider.pair_distance + reserve, inner(gap, gap))


def _obstacle_depth(collider: Collider, start: Array, axis: Array, needed: Array) -> Array:
    capsule = tuple(collider.capsule)
    points = take(start, capsule) + collider.share * take(axis, capsule)

    def distance(solid: Solid) -> Array:
        exempt = (solid.touchable & collider.is_tool) | (solid.supports & collider.is_first)
        return jnp.where(exempt, FAR, solid.distance(points))

    platform = distance(collider.platform) if collider.platform else jnp.full(len(capsule), FAR)
    least = collider.scene.least(distance, platform)
    # Between two points the axis is no nearer than the lens where their empty balls meet.
    near, far, span = jnp.maximum(least[:-1], 0), jnp.maximum(least[1:], 0), collider.spacing
    slope = (far - near) / span - span
    along = jnp.clip(-slope / 2, 0, span)
    buried = BURIED * jnp.maximum(-least[:-1], 0)
    return _shortfall(needed + buried, near + along * (slope + along))


def _shortfall(needed: Array, squared: Array) -> Array:
    short = jnp.maximum(needed - jnp.sqrt(jnp.maximum(squared, 1e-10)), 0)
    return np.ones(len(short), np.float32) @ short  # fused with a sum, it would not be vectorised
