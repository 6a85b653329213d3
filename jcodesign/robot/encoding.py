"""The sorting encoding: from a vector of keys to an order of assembly, traced.

A genome holds, in this order: a key for each plain item, the tool and the two split markers; two
port keys; a key for each kind of splitter if there are several; six for the mount; and a posture,
with a key for each joint in stock. A task with joint moves has a posture for each station, then the
swerves of the move to each, and a key for each that sorts their visits. Postures and swerves are
stored by joint in stock, so they survive an edit of the modules. Keys outside [0, 1] are reflected
into it.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jcodesign.geometry.vector import Array
from jcodesign.robot.stock import Stock


class Stage(IntEnum):
    """Where an item goes. Items are assembled in this order."""

    BASE, TRUNK, SPLITTER, MAIN, TOOL, ASSIST, UNUSED = range(7)


SWERVES = 3  # of a joint move: over all of it, over its first half, and over its second


class Genes(NamedTuple):
    """A genome, cut into its parts."""

    order: Float[Array, " items"]
    ports: Float[Array, "2"]
    splitter: Float[Array, " kinds"]
    mount: Float[Array, "6"]
    postures: Float[Array, "stations stock_joints"]
    swerves: Float[Array, "joint_moves 3 stock_joints"]  # 0.5 is none
    visits: Float[Array, " joint_moves"]

    def genome(self) -> Float[Array, " genes"]:
        """The parts joined again."""
        return jnp.concatenate([jnp.ravel(part) for part in self])


class Morphology(NamedTuple):
    """Which items are bolted together, and in what order."""

    sequence: Int[Array, " items"]  # every item, in the order of assembly
    stage: Int[Array, " items"]  # of each entry of the sequence; unused ones may stand anywhere
    main_port: Int[Array, ""]  # 0 or 1
    buildable: Bool[Array, ""]  # false if nothing before the tool mates with it


class Candidate(NamedTuple):
    """A design and the outline of its motion, as arrays."""

    morphology: Morphology
    mount: Float[Array, "6"]  # x, y, z from the task's origin; roll, pitch, yaw
    postures: Float[Array, "stations stock_joints"]  # where inverse kinematics starts
    swerves: Float[Array, "joint_moves 3 stock_joints"]
    visits: Float[Array, " joint_moves"]


class Encoding(NamedTuple):
    """The layout of a genome. A station is a place where the arm arrives by a joint move, or
    starts; `joint_moves` counts one for each, or is 0 for a task that has none."""

    stock: Stock
    joint_moves: int = 0

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """Of each part of `Genes`."""
        stock, moves, joints = self.stock, self.joint_moves, len(self.stock.joints.item)
        kinds = stock.splitters if stock.splitters > 1 else 0
        motion = (max(moves, 1), joints), (moves, SWERVES, joints), (moves,)
        return [(stock.plain + 3,), (2,), (kinds,), (6,), *motion]

    @property
    def size(self) -> int:
        """The length of a genome."""
        return sum(map(math.prod, self.shapes))

    def split(self, genome: Float[Array, " genes"]) -> Genes:
        """The genome's parts, with every key in [0, 1]."""
        parts = jnp.split(reflect(genome), np.cumsum([*map(math.prod, self.shapes)])[:-1])
        return Genes(*map(jnp.reshape, parts, self.shapes))

    def decode(
        self,
        bounds: Float[Array, "2 6"],
        genome: Float[Array, " genes"],
        single: Array | bool = False,
    ) -> Candidate:
        """The candidate, within the mount's `bounds`; less its assist branch if `single`."""
        genes, (low, high) = self.split(genome), self.stock.joints.seed_range.T
        return Candidate(
            morphology=_arrange(self.stock, genes, single),
            mount=bounds[0] + genes.mount * (bounds[1] - bounds[0]),
            postures=low + genes.postures * (high - low),
            swerves=(genes.swerves - 0.5) * (high - low),
            visits=genes.visits,
        )

    def with_postures(
        self, genome: Float[Array, " genes"], postures: Float[Array, "stations stock_joints"]
    ) -> Float[Array, " genes"]:
        """The genome with the postures that inverse kinematics found, for its children."""
        low, high = self.stock.joints.seed_range.T
        keys = jnp.clip((postures - low) / np.maximum(high - low, 1e-9), 0, 1)
        return self.split(genome)._replace(postures=keys).genome()

    def tidy(self, genome: Float[Array, " genes"]) -> Genes:
        """The same design with its sorting keys evenly spread, so that all its neighbours are
        equally near."""
        genes = self.split(genome)
        even = (1 - (ranks(-keys) + 0.5) / max(len(keys), 1) for keys in genes[:3])
        return Genes._make([*even, *genes[3:]])


def signature(stock: Stock, morphology: Morphology) -> Int[Array, ""]:
    """A hash of the kinds of module in their order, the same for every genome of one assembly."""
    names = [module.name for module in stock.modules]
    kinds = np.array([names.index(name) for name in names], np.int32)
    used, random = morphology.stage != Stage.UNUSED, np.random.default_rng(0)
    table = random.integers(2**16, size=(len(names) + 1, len(names)), dtype=np.int32)
    place = jnp.sum(used & np.tri(len(names), dtype=bool), -1)
    hashes = jnp.asarray(table)[place, jnp.asarray(kinds)[morphology.sequence]]
    forks = jnp.any(morphology.stage == Stage.SPLITTER)
    return jnp.sum(hashes * used) + forks * morphology.main_port


def reflect(keys: Array) -> Array:
    """Fold keys into [0, 1]. Clipping would make ties."""
    return jnp.where(
        (keys >= 0) & (keys <= 1), keys, 1 - jnp.abs(keys - 2 * jnp.floor(keys / 2) - 1)
    )


def _arrange(stock: Stock, genes: Genes, single: Array | bool) -> Morphology:
    plain, base = stock.plain, stock.items.base[: stock.plain]
    rank = ranks(-genes.order)
    before_tool = rank < rank[plain]
    markers = before_tool[-2:] & (stock.splitters > 0)
    segment = jnp.sum(markers & (rank[-2:] < rank[:plain, None]), -1)
    used = before_tool[:plain] & ~base
    promoted = markers.all() & ~jnp.any(used & (segment == 1))  # the third segment is the main one
    stage = jnp.where(segment == 0, Stage.TRUNK, Stage.MAIN)
    stage = jnp.where((segment == 2) & ~promoted, Stage.ASSIST, stage)
    stage = jnp.where(used & ~((stage == Stage.ASSIST) & single), stage, Stage.UNUSED)
    first_base = jnp.min(jnp.where(base, rank[:plain], len(rank)), initial=len(rank))
    stage = jnp.where(rank[:plain] == first_base, Stage.BASE, stage)
    chosen = ranks(-genes.splitter) == 0 if stock.splitters > 1 else np.ones(stock.splitters, bool)
    splitters = jnp.where(chosen & markers.any(), Stage.SPLITTER, Stage.UNUSED)
    stage = jnp.concatenate([stage, splitters, jnp.array([Stage.TOOL])])

    place = ranks(stage * len(rank) + jnp.pad(rank[:plain], (0, stock.splitters + 1)))
    items = np.arange(len(stage), dtype=np.int32)
    sequence = jnp.sum(jnp.where(place == items[:, None], items, 0), -1)
    port = ((genes.ports[1] > genes.ports[0]) ^ promoted).astype(jnp.int32)
    return _prune(stock, sequence, stage[sequence], port)


def ranks(keys: Array) -> Int[Array, " keys"]:
    """Each key's place in ascending order. For so few, comparing all pairs beats sorting."""
    earlier = np.tri(len(keys), k=-1, dtype=bool)
    return jnp.sum((keys < keys[:, None]) | ((keys == keys[:, None]) & earlier), -1)


def _prune(stock: Stock, sequence: Array, stage: Array, port: Array) -> Morphology:
    """Leave out each item that does not mate with the one before, or exceeds the joint limit."""
    accepts, joints = jnp.asarray(stock.items.accepts), jnp.asarray(stock.items.joints)
    anything = np.ones(len(sequence), bool)
    mount = stock.items.base if stock.items.base.any() else anything

    def fit(state: tuple, entry: tuple) -> tuple:
        (main, assist, spare), (item, stage) = state, entry
        assisting = stage == Stage.ASSIST
        fits = jnp.where(assisting, assist, main)[item] & (joints[item] <= spare)
        fits &= (stage != Stage.UNUSED) & (stage != Stage.TOOL)
        main = jnp.where(fits & ~assisting, accepts[item, port], main)
        forks = assisting | (stage == Stage.SPLITTER)
        assist = jnp.where(fits & forks, accepts[item, 1 - port], assist)
        return (main, assist, spare - fits * joints[item]), (fits, main[stock.tool])

    start = (mount, ~anything, np.int32(stock.slots - stock.items.joints[stock.tool]))
    fitted: tuple = jax.lax.scan(fit, start, (sequence, stage))[1]
    fits, takes_tool = fitted
    # The arm ends at the last item that the tool mates with.
    places = np.arange(len(sequence))
    end = jnp.max(jnp.where(fits & takes_tool & (stage < Stage.TOOL), places, -1))
    fits &= (places <= end) | (stage > Stage.TOOL)
    fits &= (stage != Stage.ASSIST) | jnp.any(fits & (stage == Stage.SPLITTER))
    stage = jnp.where(fits | (stage == Stage.TOOL), stage, Stage.UNUSED)
    return Morphology(sequence, stage, port, (end >= 0) | mount[stock.tool])
