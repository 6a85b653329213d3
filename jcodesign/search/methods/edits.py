"""Local edits of a genome. Each changes one thing: the modules, the mount, a posture, a swerve or
the order of visits. Their sizes are log-uniform, so no step size has to be learnt."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, PRNGKeyArray

from jcodesign.evaluation.problem import Problem
from jcodesign.geometry.vector import Array, floats, vecmat
from jcodesign.robot.encoding import SWERVES, Encoding, Genes

NUDGES = (0.001, 0.15)  # of the mount's bounds and the joints' ranges
SWERVE_NUDGES = (0.002, 0.25)


class Kinds(NamedTuple):
    """A number for each kind of edit."""

    modules: Array  # swap two items, or move one into or out of the arm
    mount: Array  # nudge it
    new_mount: Array  # draw one coordinate anew
    posture: Array  # nudge it
    new_posture: Array  # draw some joints anew
    shared_posture: Array  # go toward another station's
    swerve: Array  # nudge a few joints of one
    less_swerve: Array
    order: Array


CHANCES = floats(Kinds(0.22, 0.17, 0.02, 0.13, 0.07, 0.07, 0.2, 0.08, 0.04))
TRACKED_CHANCES = floats(Kinds(0.45, 0.3, 0.05, 0.12, 0.08, 0, 0, 0, 0))  # without joint moves


class _Draws(NamedTuple):
    """Uniform random numbers, by their use."""

    kind: Array
    size: Array
    station: Array
    other_station: Array
    first_item: Array
    second_item: Array
    swaps: Array
    new_key: Array
    coordinate: Array
    share: Array
    variant: Array


def edit(
    encoding: Encoding,
    problem: Problem,
    key: PRNGKeyArray,
    genes: Genes,
    faults: Float[Array, " stations"],
    allowed: Float[Array, " kinds"],
) -> Genes:
    """One edit of tidy genes, more likely at a station with `faults`. `allowed` scales the chance
    of each of `Kinds`."""
    joints, stations = genes.postures.shape[1], np.arange(len(genes.postures))
    numbers = jax.random.uniform(key, (len(_Draws._fields) + 3 * joints + 12,))
    draws = _Draws(*numbers[: len(_Draws._fields)])
    picks, fresh, noise, mount_noise = jnp.split(
        numbers[len(draws) :], np.cumsum([joints] * 2 + [joints])
    )
    noise, mount_noise = (
        _bell(noise),
        _bell(mount_noise[:6]) * (mount_noise[6:] < 0.3 + draws.share),
    )

    chances = allowed * _chances(encoding, problem)
    kind = Kinds(*_pick(chances, draws.kind))
    real = problem.itinerary.visited if encoding.joint_moves else np.ones(1, bool)
    here = _pick(real * (0.02 + faults), draws.station)
    there = vecmat(_pick(real * ~here + 1e-9, draws.other_station), genes.postures)
    size, some = _log_uniform(NUDGES, draws.size), (picks < draws.share) | (picks == picks.min())

    genes = jax.tree.map(
        lambda a, b: jnp.where(kind.modules, a, b), _edit_modules(encoding, genes, draws), genes
    )
    # New modules seldom suit the old mount exactly, and a moved mount may want another posture.
    moves_mount = kind.mount | (kind.modules & (draws.variant < 0.3))
    mount = genes.mount + moves_mount * size * mount_noise
    redrawn = kind.new_mount & _pick(problem.bounds[1] - problem.bounds[0] > 0, draws.coordinate)
    everywhere = (kind.posture | kind.mount) & (draws.variant < 0.25)
    change = (kind.posture * here | everywhere)[:, None] * size * noise
    change += here[:, None] * (kind.new_posture & some) * (fresh - genes.postures)
    pull = jnp.where(draws.variant < 0.5, 1, draws.share)
    change += here[:, None] * kind.shared_posture * pull * (there - genes.postures)
    genes = genes._replace(
        mount=jnp.where(redrawn, draws.new_key, mount), postures=genes.postures + change
    )
    if not encoding.joint_moves:
        return genes

    whole, first_half = draws.variant < 0.6, draws.variant < 0.8
    which = np.arange(SWERVES) == jnp.where(whole, 0, jnp.where(first_half, 1, 2))
    few = (picks < draws.share / 2) | (picks == picks.min())
    nudge = _log_uniform(SWERVE_NUDGES, draws.size) * jnp.where(whole, 1, 0.3) * noise * few
    shrink = jnp.minimum(_log_uniform((0.03, 2.0), draws.size), 1) * (some | whole)
    swerves = genes.swerves - 0.5
    change = kind.swerve * which[:, None] * nudge - kind.less_swerve * shrink * swerves
    # A swerve that suited the old posture is likely in the way of a new one.
    change -= (kind.new_posture | kind.shared_posture) * (draws.swaps < 0.5) * swerves
    visits = jnp.where(kind.order & here, draws.new_key, genes.visits)
    visits = jnp.where(kind.order & (stations == 0) @ here, 1 - visits, visits)
    return genes._replace(swerves=genes.swerves + here[:, None, None] * change, visits=visits)


def _chances(encoding: Encoding, problem: Problem) -> Array:
    """Of the edits that can change anything in this problem."""
    movable = (problem.bounds[1] > problem.bounds[0]).any()
    possible = Kinds._make([True] * len(Kinds._fields))._replace(
        modules=~problem.rules.keeps,
        mount=movable,
        new_mount=movable,
        order=problem.itinerary.any_order,
    )
    return jnp.array(possible) * (CHANCES if encoding.joint_moves else TRACKED_CHANCES)


def _edit_modules(encoding: Encoding, genes: Genes, draws: _Draws) -> Genes:
    """Two joints that swap places also swap their postures, so that the arm keeps its shape."""
    stock, keys = encoding.stock, jnp.concatenate(genes[:3])
    in_arm = jnp.pad(genes.order >= genes.order[stock.plain], (0, len(keys) - len(genes.order)))
    first = _pick(in_arm + 0.1, draws.first_item)
    second = _pick(~first, draws.second_item)
    swaps = draws.swaps < 0.5
    swapped = jnp.where(first, keys @ second, jnp.where(second, keys @ first, keys))
    # A spare item goes into the arm; one that is in it goes anywhere.
    least = jnp.where(in_arm @ second, 0, genes.order[stock.plain])
    moved = jnp.where(second, least + (1 - least) * draws.new_key, keys)
    order, ports, splitter = jnp.split(
        jnp.where(swaps, swapped, moved), np.cumsum([len(genes.order), 2])
    )

    alone = (stock.joints.item < stock.plain) & (stock.items.joints[stock.joints.item] == 1)
    one, other = (
        item[np.minimum(stock.joints.item, len(keys) - 1)] & alone for item in (first, second)
    )
    both = swaps & one.any() & other.any()
    joins = ~swaps & other & ~(in_arm @ second)  # straight, at first

    def exchanged(rows: Array) -> Array:
        at_one, at_other = (jnp.sum(rows * joint, -1, keepdims=True) for joint in (one, other))
        rows = jnp.where(both & one, at_other, jnp.where(both & other, at_one, rows))
        return jnp.where(joins, 0.5, rows)

    postures, swerves = exchanged(genes.postures), exchanged(genes.swerves)
    return Genes(order, ports, splitter, genes.mount, postures, swerves, genes.visits)


def _pick(weights: Array, draw: Array) -> Bool[Array, " choices"]:
    """One true entry, each as likely as its weight; none if all weights are zero."""
    upper = vecmat(weights * 1.0, floats(np.triu(np.ones((len(weights),) * 2))))
    point = draw * upper[-1] * (1 - 1e-6)
    return (point < upper) & (point >= jnp.pad(upper[:-1], (1, 0)))


def _log_uniform(bounds: tuple[float, float], draw: Array) -> Array:
    return bounds[0] * (bounds[1] / bounds[0]) ** draw


def _bell(uniform: Array) -> Array:
    """Centred, with about unit variance and most of its weight near zero."""
    centred = 2 * uniform - 1
    return centred * (1 + centred**2)
