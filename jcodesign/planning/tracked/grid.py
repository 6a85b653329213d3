"""The coarse grid along a task's legs: where the planner stops, and where it is measured."""

from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial.transform import Rotation

from jcodesign.geometry.vector import Array, floats
from jcodesign.planning.itinerary import count_joint_moves, inherits_payload, stations
from jcodesign.planning.tracked.sampled import SampledReference, sample
from jcodesign.runtime.padding import padded, size_class
from jcodesign.task.moves import Reference
from jcodesign.task.task import Task

STRIDE = 0.1  # m of path from one knot of the screening grid to the next,
TURN = 0.2  # or rad of rotation
FEWEST_SPANS = 3  # from rest to rest: fewer would hide the acceleration
JUMP = 0.05  # of a load's peak, in one step
MOST_SPANS = 400  # a longer path is sampled more thinly
START_STEPS = 15  # of inverse kinematics, to the first pose
STATION_STEPS = 8  # likewise if there are joint moves, whose many postures children inherit
STEPS_PER_KNOT = 3
SMALLEST_CLASS = 32  # of knots and probes, and a quarter that of steps


class Knots(NamedTuple):
    """Each leg has its own knots, both ends included."""

    leg: Int[Array, " knots"]
    step: Int[Array, " knots"]  # of that leg's reference
    span: Float[Array, " knots"]  # s since the knot before; 0 at the start of a leg
    stop: Bool[Array, " knots"]  # whether the tool is at rest
    solved: Int[Array, " knots"]  # the iteration that gives its posture


class Iterations(NamedTuple):
    """The coarse planner's schedule."""

    target: Float[Array, "iterations 3 4"]
    station: Int[Array, " iterations"]
    begins: Bool[Array, " iterations"]  # start from the station's own posture
    fresh: Bool[Array, " iterations"]  # the first toward this knot
    ahead: Float[Array, " iterations"]  # the share of the last move that is guessed to come


class Probes(NamedTuple):
    """Instants at which a motion is measured."""

    reference: SampledReference
    knot: Int[Array, "*probes"]  # at or before the instant
    leg: Int[Array, "*probes"]
    weight: Float[Array, "*probes"]  # its share of the leg's time
    inherits: Bool[Array, "*probes"]  # whether the payload is the one that the arm arrived with


class Grid(NamedTuple):
    """Padded tables, and which of their rows are real."""

    knots: Knots
    iterations: Iterations
    probes: Probes  # the knots again, and twice where a load jumps: as before it, and as after
    real_knots: Bool[Array, " knots"]
    real_iterations: Bool[Array, " iterations"]
    real_probes: Bool[Array, " probes"]
    ends: Int[Array, "stations 2"]  # each station's first and last knot


def lay_grid(task: Task, origin: Float[np.ndarray, "3"], density: float = 1.0) -> Grid:
    """With `density` times as many knots, and iterations to a station, as screening has."""
    found, joint_moves = stations(task), count_joint_moves(task)
    total = sum(_progress(leg.reference).sum() for station in found for leg in station.legs)
    thinning = min(1.0, MOST_SPANS / max(total, 1.0))
    opening = round(STATION_STEPS * density) if joint_moves else START_STEPS
    knots, iterations, probes, ends = list[Knots](), list[Iterations](), list[Probes](), []
    knot_count = iteration_count = 0
    for index, station in enumerate(found):
        first = knot_count
        for leg in station.legs:
            reference, number = leg.reference, len(knots)
            steps = _knot_steps(reference, thinning, density)
            span, stop = np.diff(reference.time[steps], prepend=0), np.isin(steps, reference.stops)
            repeats = np.full(len(steps), STEPS_PER_KNOT)
            repeats[0] = opening * (leg is station.legs[0])
            solved = iteration_count + repeats.cumsum() - 1
            knots.append(Knots(np.full(len(steps), number), steps, span, stop, solved))
            target = sample(reference, origin, steps).target
            iterations.append(_schedule(target, span, stop, repeats, index))
            inherits = inherits_payload(task, station, leg)
            probes.append(_probes(reference, origin, steps, inherits, knot_count, number))
            knot_count, iteration_count = knot_count + len(steps), solved[-1] + 1
        ends.append((first, knot_count - 1))
    classes = (SMALLEST_CLASS, 4 * SMALLEST_CLASS, SMALLEST_CLASS)
    parts: tuple[list, ...] = (knots, iterations, probes)
    tables, real = zip(*map(joined, parts, classes), strict=True)
    return Grid._make([*tables, *real, padded(np.array(ends, np.int32), max(joint_moves, 1))])


def locate(
    grid: Grid, leg: int, reference: Reference, steps: Int[np.ndarray, " rows"]
) -> tuple[Int[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
    """For steps of a leg's reference: the knot that starts their span, and the seconds since."""
    own = np.flatnonzero((grid.knots.leg == leg) & grid.real_knots)
    starts = np.asarray(grid.knots.step)[own]
    span = np.clip(np.searchsorted(starts, steps, "right") - 1, 0, max(len(own) - 2, 0))
    return own[span].astype(np.int32), floats(reference.time[steps] - reference.time[starts[span]])


def joined(tables: list, smallest: int) -> tuple[Any, Bool[np.ndarray, " rows"]]:
    """Tables end to end in 32 bits, padded to a size class; and which rows are real."""

    def column(*parts: np.ndarray) -> np.ndarray:
        rows = np.concatenate(parts)
        return rows.astype({"f": np.float32, "i": np.int32, "b": bool}[rows.dtype.kind])

    table = jax.tree.map(column, *tables)
    count = len(jax.tree.leaves(table)[0])
    size = size_class(count + 1, smallest)  # a row to spare, so that each has a next
    return padded(table, size), np.arange(size) < count


def _schedule(
    target: np.ndarray, span: np.ndarray, stop: np.ndarray, repeats: np.ndarray, station: int
) -> Iterations:
    # A move is first linearised halfway, guessed from the move before: that makes the motion in
    # the null space right to second order, and so nearly the same on any grid.
    ahead = np.zeros(len(span))
    ahead[2:] = np.where(stop[1:-1], 0, np.minimum(span[2:] / span[1:-1] / 2, 1))
    knot = np.repeat(np.arange(len(span)), repeats)
    fresh = np.diff(knot, prepend=0) > 0
    begins = (np.arange(len(knot)) == 0) & (repeats[0] > 0)
    return Iterations(target[knot], np.full(len(knot), station), begins, fresh, ahead[knot] * fresh)


def _probes(
    reference: Reference,
    origin: np.ndarray,
    steps: np.ndarray,
    inherits: np.ndarray,
    first_knot: int,
    leg: int,
) -> Probes:
    jumps = inherits[1:] != inherits[:-1]
    for load in (reference.force, reference.torque, reference.payload[:, None]):
        jumps |= np.abs(np.diff(load, axis=0)).max(-1, initial=0) > JUMP * np.abs(load).max()
    before, after = np.append(False, jumps)[steps], np.append(jumps, False)[steps]
    knot, side = np.nonzero(np.column_stack([before, np.ones_like(before), after]))
    loaded = steps[knot] + side - 1
    rows = sample(reference, origin, steps[knot])._replace(
        load=sample(reference, origin, loaded).load
    )
    spans = np.diff(reference.time[steps[knot]])
    weight = np.append(spans, 0) + np.append(0, spans) if len(spans) else np.ones(1)
    legs = np.full(len(knot), leg)
    return Probes(rows, first_knot + knot, legs, floats(weight / weight.sum()), inherits[loaded])


def _progress(reference: Reference) -> np.ndarray:
    """From each step to the next, in spans of the screening grid."""
    if len(reference.time) < 2:
        return np.zeros(0)
    turn = Rotation.from_quat(reference.quaternion, scalar_first=True)
    moved = np.linalg.norm(np.diff(reference.position, axis=0), axis=-1) / STRIDE
    return np.maximum(moved, (turn[1:] * turn[:-1].inv()).magnitude() / TURN)


def _knot_steps(reference: Reference, thinning: float, density: float) -> np.ndarray:
    """Steps that are evenly spaced in time between anchors, and include them all."""
    progress, steps = thinning * _progress(reference), [reference.anchors]
    for first, last in pairwise(reference.anchors):
        spans = progress[first:last].sum()
        rests = np.isin([first, last], reference.stops).sum()
        fewest = FEWEST_SPANS * rests / 2 if spans > 1e-6 else 0
        # Rounded first, so that the grid is the same wherever the task stands.
        count = int(np.ceil(round(density * max(spans, fewest), 3)))
        steps.append(np.linspace(first, last, count + 1).round().astype(int))
    return np.unique(np.concatenate(steps))
