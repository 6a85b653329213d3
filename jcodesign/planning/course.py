"""The reference as traced arrays: at every step, or on a coarse grid derived from the path."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from chex import Array
from scipy.spatial.transform import Rotation

from jcodesign.geometry.vector import floats
from jcodesign.robot.arm import Wrench
from jcodesign.task.moves import Reference

STRIDE = 0.1  # m of path from one knot of the screening grid to the next,
TURN = 0.2  # or rad of rotation
FEWEST_SPANS = 3  # from rest to rest: fewer would hide the acceleration
JUMP = 0.05  # of a load's peak, in one step
MOST_SPANS = 400  # a longer path is sampled more thinly


class Course(NamedTuple):
    """Each array has a row for each knot."""

    time: Array
    target: Array  # (knots, 3, 4), from the task's origin
    tube: Array
    wrench: Wrench
    stop: Array  # whether the tool is at rest


class Grid(NamedTuple):
    """Where the coarse planner stops, and where its motion is measured."""

    knots: Course
    probes: Course  # the knots again, and twice where a load jumps: as before it, and as after
    probed: Array  # the knot of each probe


def lay_grid(reference: Reference, origin: np.ndarray, density: float = 1.0) -> Grid:
    steps = _coarse_steps(reference, density)
    jumps = np.zeros(len(reference.time) - 1, bool)
    for load in (reference.force, reference.torque, reference.payload[:, None]):
        jumps |= np.abs(np.diff(load, axis=0)).max(-1) > JUMP * np.abs(load).max()
    before, after = np.append(False, jumps)[steps], np.append(jumps, False)[steps]
    probed, side = np.nonzero(np.column_stack([before, np.ones_like(before), after]))
    wrench = sample(reference, origin, steps[probed] + side - 1).wrench
    probes = sample(reference, origin, steps[probed])._replace(wrench=wrench)
    return Grid(sample(reference, origin, steps), probes, np.int32(probed))


def sample(reference: Reference, origin: np.ndarray, steps: np.ndarray) -> Course:
    turn = Rotation.from_quat(reference.quaternion[steps], scalar_first=True).as_matrix()
    target = np.concatenate([turn, (reference.position[steps] - origin)[..., None]], -1)
    loads = (reference.force, reference.torque, reference.payload)
    return Course(
        time=np.float32(reference.time[steps]),
        target=np.float32(target),
        tube=np.float32(np.minimum(reference.tube[steps], 1e6)),
        wrench=Wrench(*(np.float32(load[steps]) for load in loads)),
        stop=np.isin(steps, reference.stops),
    )


def _coarse_steps(reference: Reference, density: float) -> np.ndarray:
    """Steps that are evenly spaced in time between anchors, and include them all."""
    turn = Rotation.from_quat(reference.quaternion, scalar_first=True)
    moved = np.linalg.norm(np.diff(reference.position, axis=0), axis=-1) / STRIDE
    progress = np.maximum(moved, (turn[1:] * turn[:-1].inv()).magnitude() / TURN)
    progress *= min(1.0, MOST_SPANS / max(progress.sum(), 1.0))
    steps = [reference.anchors]
    for first, last in pairwise(reference.anchors):
        spans = progress[first:last].sum()
        rests = np.isin([first, last], reference.stops).sum()
        fewest = FEWEST_SPANS * rests / 2 if spans > 1e-6 else 0
        # Rounded first, so that the grid is the same wherever the task stands.
        count = int(np.ceil(round(density * max(spans, fewest), 3)))
        steps.append(np.linspace(first, last, count + 1).round().astype(int))
    return np.unique(np.concatenate(steps))


def rates(reference: Reference) -> tuple[np.ndarray, np.ndarray]:
    """The twist that led to each step and its change in that step, as the planner integrates."""
    turn = Rotation.from_quat(reference.quaternion, scalar_first=True)
    moves = np.hstack(
        [np.diff(reference.position, axis=0), (turn[1:] * turn[:-1].inv()).as_rotvec()]
    )
    dt = reference.time[1]
    twist = np.pad(moves / dt, ((1, 0), (0, 0)))
    return floats(twist), floats(np.pad(np.diff(twist, axis=0) / dt, ((0, 1), (0, 0)), "edge"))
