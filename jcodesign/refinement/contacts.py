"""The few gaps that the optimiser watches at each instant, traced.

An arm has hundreds of gaps, and nearly all are wide. So they are all surveyed once in each round of
the optimiser, and the steps of that round measure only those that were narrowest.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jcodesign.refinement.bodies import EXEMPT, Bodies
from jcodesign.refinement.gaps import Axes, obstacle_gaps, pair_gaps
from jcodesign.robot.scene import Primitive, Solid
from jcodesign.runtime.padding import map_real
from jcodesign.runtime.vector import Array, choose, compose, cross, dot, place, row_of, take, vecmat

# How many gaps are watched at each instant: between capsules, to primitives, and to each mesh.
WATCHED_PAIRS = 12
WATCHED_PRIMITIVES = 16
WATCHED_ON_A_MESH = 6


class Survey(NamedTuple):
    """The shortfall of every gap: the metres by which it is too narrow."""

    pairs: Float[Array, "*instants pairs"]
    primitives: Float[Array, "*instants primitives capsules"]
    meshes: tuple[Float[Array, "*instants capsules"], ...]


class Contacts(NamedTuple):
    """The watched gaps: first between capsules, then to primitives, then to each mesh."""

    number: Int[Array, "*instants gaps"]  # that a gap has in every survey
    distance: Float[Array, "*instants gaps"]  # that the axes must keep
    # A capsule for each gap, and then the other capsule of each pair.
    body: Int[Array, "*instants capsules"]
    ends: Float[Array, "*instants capsules 2 3"]
    shape: Primitive  # for each gap to a primitive
    frame: Float[Array, "*instants primitives 3 4"]
    on_mount: Bool[Array, "*instants primitives"]

    @property
    def pairs(self) -> int:
        """How many of the gaps are between capsules."""
        return self.body.shape[-1] - self.number.shape[-1]


def survey(bodies: Bodies, frames: Float[Array, "bodies 3 4"]) -> Survey:
    """Measure every gap of one posture."""
    axes = Axes.between(place(frames[bodies.body][:, None], bodies.ends))

    def to_primitive(row: tuple[Solid, Array]) -> Array:
        solid, on_mount = row
        frame = jnp.where(on_mount, compose(frames[0], solid.frame), solid.frame)
        return obstacle_gaps(solid.shape, axes.seen_from(frame))

    def of_capsules(rows: np.ndarray) -> Axes:
        return jax.tree.map(lambda coordinate: take(coordinate, rows), axes)

    first, second = bodies.pairs
    pairs = bodies.pair_distance - pair_gaps(of_capsules(first), of_capsules(second))
    gaps = map_real(to_primitive, (bodies.primitives, bodies.on_mount), bodies.real)
    return Survey(
        pairs=pairs,
        primitives=bodies.primitive_distance - gaps,
        meshes=tuple(
            distance - obstacle_gaps(mesh.shape, axes.seen_from(mesh.frame))
            for mesh, distance in zip(bodies.meshes, bodies.mesh_distance, strict=True)
        ),
    )


def narrowest(bodies: Bodies, found: Survey) -> Contacts:
    """Choose the gaps to watch, from a survey of each instant."""

    def worst(shortfalls: Array, count: int) -> Array:
        rows = shortfalls.reshape(len(shortfalls), -1)
        return jax.lax.top_k(rows, min(count, rows.shape[1]))[1]

    # A gap within one body never changes, so it matters only if it is too narrow.
    one_body = bodies.body[bodies.pairs[0]] == bodies.body[bodies.pairs[1]]
    pair = worst(jnp.where(one_body & (found.pairs < 0), EXEMPT, found.pairs), WATCHED_PAIRS)
    near = worst(found.primitives, WATCHED_PRIMITIVES)
    on_meshes = [worst(shortfalls, WATCHED_ON_A_MESH) for shortfalls in found.meshes]
    primitive, capsule = jnp.divmod(near, len(bodies.body))
    first, second = jnp.asarray(bodies.pairs)[:, pair]
    capsules = jnp.hstack([first, capsule, *on_meshes, second])

    groups = [pair, near, *on_meshes]
    distances = [bodies.pair_distance, bodies.primitive_distance.ravel(), *bodies.mesh_distance]
    first_numbers = np.cumsum([0, *map(len, distances)], dtype=np.int32)
    solids = row_of(bodies.primitives, primitive)
    return Contacts(
        number=jnp.hstack(
            [rows + first for rows, first in zip(groups, first_numbers, strict=False)]
        ),
        distance=jnp.hstack([table[rows] for table, rows in zip(distances, groups, strict=True)]),
        body=bodies.body[capsules],
        ends=bodies.ends[capsules],
        shape=solids.shape,  # type: ignore[arg-type]
        frame=solids.frame,
        on_mount=bodies.on_mount[primitive],
    )


def carry_over(
    values: Float[Array, "instants gaps"], old: Contacts, new: Contacts
) -> Float[Array, "instants gaps"]:
    """Move a value for each gap from one list to the next. A gap that is new gets zero."""
    return dot(new.number[..., None] == old.number[:, None], values[:, None])


def shortfalls(
    contacts: Contacts,
    meshes: tuple[Solid, ...],
    frames: Float[Array, "bodies 3 4"],
    sweep: Float[Array, "bodies 6"],
) -> Float[Array, " gaps"]:
    """Measure the watched gaps of one posture.

    `sweep` is how far each body moves before the next instant takes over, as a twist. It widens
    the margin from obstacles by as much as a corner could hide in that travel.
    """
    carries = jnp.float32(contacts.body[:, None] == np.arange(len(frames)))
    ends = place(jnp.sum(carries[..., None, None] * frames, 1)[:, None], contacts.ends)
    pairs, count = contacts.pairs, len(contacts.number)
    sizes = [pairs, len(contacts.frame)]
    sizes += [(count - sum(sizes)) // max(len(meshes), 1)] * len(meshes)
    first, near, *on_meshes, second = map(Axes.between, jnp.split(ends, np.cumsum(sizes)))

    placed = choose(
        contacts.on_mount[:, None, None], compose(frames[0], contacts.frame), contacts.frame
    )
    shape = jax.tree.map(jnp.transpose, contacts.shape)
    gaps = [
        pair_gaps(first, second),
        obstacle_gaps(shape, near.seen_from(jnp.moveaxis(placed, 0, -1))),
    ]
    for mesh, axes in zip(meshes, on_meshes, strict=True):
        gaps.append(obstacle_gaps(mesh.shape, axes.seen_from(mesh.frame)))

    twist = vecmat(carries[pairs:count], sweep)[:, None]
    travel = twist[..., :3] + cross(twist[..., 3:], ends[pairs:count])
    hidden = jnp.pad(dot(travel, travel).max(-1), (pairs, 0))
    needed = jnp.where(contacts.distance > 0, jnp.sqrt(contacts.distance**2 + hidden), EXEMPT)
    return needed - jnp.concatenate(gaps)
