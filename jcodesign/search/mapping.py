"""The search behind `map`: one genome for each cell of a grid of mounts.

In each sweep a cell tries an edit of its own genome or of a neighbour's, moved to its own place. So
a good motion spreads from the chosen mount, and each cell adapts it.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from jcodesign.evaluation.cost import INFEASIBLE, WORST
from jcodesign.evaluation.evaluators import Evaluator
from jcodesign.evaluation.objective import to_candidates
from jcodesign.evaluation.problem import Setup, set_up
from jcodesign.finalists.trial import try_candidates
from jcodesign.geometry.vector import Array, floats
from jcodesign.planning.itinerary import stations
from jcodesign.planning.joint.swerve import fit_swerves
from jcodesign.results.mount_map import Cell, MountMap, map_axes
from jcodesign.results.solution import Solution
from jcodesign.results.wording import objectives
from jcodesign.runtime.devices import compiled, replicate
from jcodesign.search.methods.edits import Kinds, edit
from jcodesign.task.moves import JointMove

SWEEP_WORK = 14_000  # instants that each cell measures over all sweeps
SWEEPS = (60, 300)
REACH = 0.3  # of the map's width: the furthest neighbour
_ANY_EDIT = floats([1] * len(Kinds._fields))


class _Cells(NamedTuple):
    """The best that each cell has found."""

    genome: Float[Array, "rows columns genes"]
    cost: Float[Array, "rows columns"]
    objective: Float[Array, "rows columns"]


def map_mounts(
    result: Solution, size: int, verified: int, seed: int, progress: Callable[[range], Iterable]
) -> MountMap:
    """For `size` cells along each free axis. So many of the good ones are put to MuJoCo."""
    task, axes = result.task, map_axes(result.task)
    setup = set_up(task, keep=result.design)
    evaluator, rows = (
        Evaluator(setup.shape),
        size if task.mount.high[axes[1]] > task.mount.low[axes[1]] else 1,
    )
    places = np.full((rows, size, 6), np.nan, np.float32)
    places[..., axes[0]], places[..., axes[1]] = np.meshgrid(
        *((np.arange(n) + 0.5) / n for n in (size, rows))
    )
    genomes = np.tile(_genome_of(setup, result), (rows, size, 1))
    cells = replicate(_Cells(genomes, *floats(np.full((2, rows, size), 2 * WORST))))
    inputs = replicate((evaluator.inputs(setup), places, np.uint32(seed)))
    instants = setup.problem.grid.real_probes.sum() + evaluator.every_instant(1).shape[-1] * sum(
        isinstance(move, JointMove) for move in task.moves
    )
    for sweep in progress(range(int(np.clip(SWEEP_WORK // instants, *SWEEPS)))):
        cells = jax.block_until_ready(_sweep(evaluator, inputs, np.int32(sweep), cells))

    genomes, cost, objective = (
        np.asarray(column).reshape(rows * size, *column.shape[2:]) for column in cells
    )
    candidates = to_candidates(setup, genomes)
    found = []
    for candidate, holds, value in zip(
        candidates, cost < INFEASIBLE, objective.tolist(), strict=True
    ):
        mount = setup.codec.design(candidate).mount
        place = np.array([*mount.position, *mount.rpy])
        found.append(Cell(place, "screened", value) if holds else Cell(place, "none", np.nan))
    chosen = _spread(cost, size, verified)
    findings = try_candidates(setup, [candidates[k] for k in chosen], detours=False, seed=seed)
    for k, (_, _, verdict) in zip(chosen, findings, strict=True):
        value = verdict.metrics[objectives(task)[0]] if verdict.feasible else np.nan
        found[k] = Cell(found[k].mount, "verified" if verdict.feasible else "rejected", value)
    return MountMap(task, axes, size, found)


@compiled
def _sweep(evaluator: Evaluator, inputs: tuple, sweep: Array, cells: _Cells) -> _Cells:
    (problem, extra), places, seed = inputs
    encoding, shape = evaluator.shape.encoding, np.array(cells.cost.shape)

    def propose(key: PRNGKeyArray, here: Array, place: Array) -> Array:
        draw_key, edit_key = jax.random.split(key)
        (distance, borrows, edits), *angles = jax.random.uniform(draw_key, (3, 3))
        offsets = (2 * jnp.stack(angles).T - 1) * 1.5 * (REACH * shape.max()) ** distance
        near = tuple(jnp.clip(here + jnp.round(offsets).astype(int), 0, shape - 1).T)
        neighbour = cells.genome[near][cells.cost[near].argmin()]
        borrows = (borrows < 0.5) & (sweep > 0)
        genes = encoding.tidy(jnp.where(borrows, neighbour, cells.genome[tuple(here)]))
        edited = edit(encoding, problem, edit_key, genes, jnp.ones(len(genes.postures)), _ANY_EDIT)
        edits = (sweep > 0) & (~borrows | (edits < 0.3))
        genes = jax.tree.map(lambda a, b: jnp.where(edits, a, b), edited, genes)
        return genes._replace(mount=jnp.where(jnp.isnan(place), genes.mount, place)).genome()

    index = np.indices(cells.cost.shape, np.int32).reshape(2, -1).T
    keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), sweep), len(index))
    genomes = jax.vmap(propose)(keys, index, places.reshape(-1, 6))
    evaluation, settled = evaluator((problem, extra), genomes, evaluator.every_instant(len(index)))
    cost = evaluation.cost.reshape(*shape)
    better = cost <= cells.cost
    return _Cells(
        jnp.where(better[..., None], settled.reshape(*shape, -1), cells.genome),
        jnp.where(better, cost, cells.cost),
        jnp.where(better, evaluation.objectives[:, 0].reshape(*shape), cells.objective),
    )


def _genome_of(setup: Setup, result: Solution) -> np.ndarray:
    """The result's design, with the postures, swerves and order of its trajectory."""
    codec, genome = setup.codec, setup.codec.genome(result.design)
    if not setup.shape.joint_moves:
        return genome
    genes = jax.tree.map(np.array, codec.encoding.split(genome))
    rows, (low, high) = (
        codec.joint_rows(codec.candidate(result.design).morphology),
        codec.stock.joints.seed_range.T,
    )
    q, steps = (
        result.positions,
        np.rint(np.array(result.waypoint_times) / result.time[1]).astype(int),
    )
    for index, station in enumerate(stations(result.task)):
        arrival = steps[station.waypoints[0]]
        genes.postures[index, rows] = (q[arrival] - low[rows]) / (high - low)[rows]
        genes.visits[index] = arrival / len(q)
        if station.arrival:
            end = arrival if index else len(q) - 1
            swerves = fit_swerves(q[steps[steps < end].max(initial=0) : end + 1])
            genes.swerves[index][:, rows] = 0.5 + swerves / (high - low)[rows]
    return floats(genes.genome())


def _spread(cost: np.ndarray, columns: int, count: int) -> list[int]:
    """The best cell, and then each time the good one that is furthest from those chosen."""
    good = np.flatnonzero(cost < INFEASIBLE)
    points, chosen = np.column_stack(np.divmod(good, columns)), list[int]()
    distance = np.full(len(good), np.inf)
    for _ in range(min(count, len(good))):
        k = distance.argmax() if chosen else cost[good].argmin()
        chosen.append(int(good[k]))
        distance = np.minimum(distance, np.linalg.norm(points - points[k], axis=1))
    return chosen
