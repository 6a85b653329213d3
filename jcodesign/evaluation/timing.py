"""A candidate's own clock, traced: the order of its stations, and how long each move takes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jcodesign.evaluation.measures import Violations
from jcodesign.geometry.vector import Array, matmul, matvec
from jcodesign.planning.itinerary import Itinerary
from jcodesign.planning.joint.swerve import SwervedMove
from jcodesign.planning.tracked.curves import Motion
from jcodesign.planning.tracked.grid import Grid
from jcodesign.robot.encoding import ranks
from jcodesign.robot.stock import Drives

SHORTEST_MOVE = 0.02  # s
TIMING_RESERVE = 1.005  # on a joint move's time, for what sampling it at even steps takes


class Tour(NamedTuple):
    """The joint moves of one candidate, by the station at which each arrives."""

    moves: SwervedMove  # with a first axis of joint moves
    leaves: Bool[Array, "joint_moves joint_moves"]  # for each: the station that it leaves
    payload: Float[Array, " joint_moves"]  # kg that it carries


def visit_ranks(itinerary: Itinerary, keys: Float[Array, " stations"]) -> Int[Array, " stations"]:
    """When each station is visited. The first stays first, and padding comes last."""
    index = np.arange(len(keys), dtype=np.float32)
    keys = jnp.where(itinerary.any_order, keys, index)
    return ranks(jnp.where(index == 0, -1, jnp.where(itinerary.visited, keys, len(keys) + index)))


def plan_tour(
    itinerary: Itinerary,
    ends: Float[Array, "stations 2 slots"],
    swerves: Float[Array, "stations 3 slots"],
    keys: Float[Array, " stations"],
) -> Tour:
    """Join each station's first posture to the last posture of the one before it."""
    rank = visit_ranks(itinerary, keys)
    arrival = jnp.where(rank == 0, itinerary.visited.sum(), rank)[:, None]
    leaves = rank == arrival - 1
    start = matmul(leaves.astype(ends.dtype), ends[:, 1])
    terms = jnp.concatenate([(ends[:, 0] - start)[:, None], swerves], 1)
    loaded = jnp.where((rank < arrival) & (itinerary.payload >= 0), rank, -1)
    payload = matvec(loaded == loaded.max(-1, keepdims=True), itinerary.payload)
    return Tour(SwervedMove(start, terms), leaves, payload)


def leg_times(
    itinerary: Itinerary, grid: Grid, drives: Drives, nominal: Motion, margins: Violations
) -> Float[Array, " legs"]:
    """What the joints' rates and `[path]` allow, if each leg's nominal motion is sped up evenly.

    A finalist's legs are timed better than that, unless they keep their clock: those get margins.
    """
    own = grid.knots.leg == np.arange(len(itinerary.nominal))[:, None]
    rates = jnp.abs(nominal.dq) / drives.velocity, jnp.abs(nominal.ddq) / drives.acceleration
    velocity, acceleration = (jnp.where(own, rate.max(-1), 0).max(-1) for rate in rates)
    velocity /= 1 - itinerary.fixed * margins.velocity
    acceleration /= 1 - itinerary.fixed * margins.acceleration
    share = jnp.maximum(velocity, jnp.sqrt(acceleration + 1e-12))
    return jnp.maximum(share * itinerary.nominal, itinerary.shortest * ~itinerary.fixed)


def joint_move_times(
    itinerary: Itinerary, tour: Tour, drives: Drives
) -> Float[Array, " joint_moves"]:
    """What the joints' rates allow."""
    slowest = jax.vmap(lambda move: move.shortest_times(drives))(tour.moves).max(-1)
    return jnp.maximum(TIMING_RESERVE * slowest, SHORTEST_MOVE) * itinerary.driven


def budget_use(itinerary: Itinerary, durations: Float[Array, " moves"]) -> Float[Array, " moves"]:
    """For each move, the share of its group's time that the group takes; 1 if it is free."""
    taken = matvec(itinerary.group == itinerary.group[:, None], durations)
    return jnp.where(itinerary.budget > 0, taken / jnp.maximum(itinerary.budget, 1e-9), 1)
