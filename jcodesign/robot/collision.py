"""How deep a robot's capsules reach into each other's margins and the obstacles', traced."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from chex import Array

from jcodesign.geometry.vector import floats, place, take
from jcodesign.robot.padded import Shell
from jcodesign.robot.scene import Scene, Solid
from jcodesign.robot.stock import Stock

_FAR = 1e6  # m^2, and the negative distance that an exempt pair must keep
_FINEST_SPACING = 0.04  # m between the points at which a thin capsule's axis is sampled


class Collider(NamedTuple):
    """What stays the same while one robot moves."""

    shell: Shell
    pairs: tuple[np.ndarray, np.ndarray]  # capsules of different items
    pair_distance: Array  # that their axes must keep
    squared_length: np.ndarray  # of each capsule's axis
    capsule: np.ndarray  # for each sample point: its capsule,
    share: np.ndarray  # how far along it lies,
    spacing: np.ndarray  # and how far it is to the next
    span_distance: Array  # that the axis from each point to the next must keep from obstacles
    solids: tuple[Solid, ...]
    exempt: tuple[Array, ...]  # for each solid, the points that may touch it


def prepare(stock: Stock, shell: Shell, scene: Scene, mount: Array) -> Collider:
    item, _, ends, radius = stock.capsules
    first, second = np.nonzero(item[:, None] < item)
    a, b = item[first], item[second]
    apart = shell.used[a] & shell.used[b] & (shell.parent[a] != b) & (shell.parent[b] != a)
    pair_distance = jnp.where(apart, radius[first] + radius[second] + scene.safety_margin, -_FAR)

    length = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=-1)
    spans = np.ceil(length / np.maximum(radius, _FINEST_SPACING)).clip(1, 32).astype(int)
    capsule = np.repeat(np.arange(len(item)), spans + 1)
    share = np.concatenate([np.linspace(0, 1, count + 1, dtype=np.float32) for count in spans])
    spacing = floats(np.maximum(length / spans, 1e-4)[capsule[:-1]])
    real = (shell.used[item[capsule]] & (share < 1))[:-1]
    span_distance = jnp.where(real, radius[capsule[:-1]] + scene.safety_margin, -_FAR)

    solids = scene.around(mount)
    is_tool, is_first = item[capsule] == stock.tool, shell.parent[item[capsule]] < 0
    exempt = tuple((s.touchable & is_tool) | (s.supports & is_first) for s in solids)
    samples = (capsule, share, spacing, span_distance)
    squared = floats(length**2 + 1e-9)
    return Collider(shell, (first, second), pair_distance, squared, *samples, solids, exempt)


def depths(collider: Collider, frames: Array, cushion: Array) -> Array:
    """The summed depth of self-contacts and of obstacle contacts, in metres, with each margin
    widened by its `cushion`. Both are zero if the robot is clear."""
    shell = collider.shell
    carries = shell.body[:, None] == np.arange(len(frames))
    frames = jnp.sum(jnp.where(carries[..., None, None], frames, 0), 1)
    ends = place(frames[:, None], shell.ends).T  # coordinates first: sums over them then fuse
    start, axis = ends[:, 0], ends[:, 1] - ends[:, 0]
    return jnp.stack(
        [
            _self_depth(collider, start, axis, cushion[0]),
            _obstacle_depth(collider, start, axis, cushion[1]),
        ]
    )


def _self_depth(collider: Collider, start: Array, axis: Array, cushion: Array) -> Array:
    first, second = (tuple(capsules) for capsules in collider.pairs)
    d, e = ([take(row, pick) for row in axis] for pick in (first, second))
    w = [take(row, first) - take(row, second) for row in start]

    def dot(p: list, q: list) -> Array:
        return p[0] * q[0] + p[1] * q[1] + p[2] * q[2]

    a, c = (collider.squared_length[capsules] for capsules in collider.pairs)
    b, f, g = dot(d, e), dot(d, w), dot(e, w)
    u = jnp.clip((b * g - c * f) / jnp.maximum(a * c - b * b, 1e-12), 0, 1)
    v = jnp.clip((b * u + g) * (1 / c), 0, 1)
    u = jnp.clip((b * v - f) * (1 / a), 0, 1)
    gap = [w[k] + u * d[k] - v * e[k] for k in range(3)]
    return _shortfall(collider.pair_distance + cushion, dot(gap, gap))


def _obstacle_depth(collider: Collider, start: Array, axis: Array, cushion: Array) -> Array:
    if not collider.solids:
        return jnp.zeros(())
    capsule = tuple(collider.capsule)
    points = take(start, capsule) + collider.share * take(axis, capsule)
    each = (
        jnp.where(exempt, _FAR, solid.squared_distance(points))
        for solid, exempt in zip(collider.solids, collider.exempt, strict=True)
    )
    squared = reduce(jnp.minimum, each)
    # Between two points the axis is no nearer than the lens where their empty balls meet.
    near, far, span = squared[:-1], squared[1:], collider.spacing
    slope = (far - near) / span - span
    along = jnp.clip(-slope / 2, 0, span)
    return _shortfall(collider.span_distance + cushion, near + along * (slope + along))


def _shortfall(needed: Array, squared: Array) -> Array:
    short = jnp.maximum(needed - jnp.sqrt(jnp.maximum(squared, 1e-10)), 0)
    return np.ones(len(short), np.float32) @ short  # XLA's long sums are not vectorised
