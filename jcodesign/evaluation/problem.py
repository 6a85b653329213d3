"""A task, split into what shapes a compiled program and the numbers that are passed to it.

Weights, tolerances, bounds and obstacles' poses are numbers, and tables are padded to size classes:
an everyday edit of the task recompiles nothing.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jcodesign.choices import BACKENDS, BRANCHES, SOLVERS, require_choice
from jcodesign.errors import InputError
from jcodesign.evaluation.cost import Preferences
from jcodesign.evaluation.measures import SCREENING_MARGINS, Violations
from jcodesign.geometry.vector import Array, floats
from jcodesign.kit.design import Design
from jcodesign.planning.itinerary import Itinerary, count_joint_moves, lay_itinerary
from jcodesign.planning.tracked.directions import Directions
from jcodesign.planning.tracked.grid import Grid, lay_grid
from jcodesign.robot.codec import Codec
from jcodesign.robot.dynamics import LoadLimits
from jcodesign.robot.encoding import Candidate, Encoding, Morphology
from jcodesign.robot.scene import Scene, build_scene
from jcodesign.robot.stock import UNLIMITED_LOAD, take_stock
from jcodesign.task.task import Task

FINE = 2.5  # knots on the finalists' grid for each one on the screening grid
PUBLISHED_START = 0.6  # of each joint's range: bent, since a straight arm is singular


@dataclass(frozen=True)
class ProgramShape:
    """The static part of a problem. Equal ones share their compiled programs."""

    encoding: Encoding = field(compare=False)
    stock_bytes: bytes
    joint_moves: int
    self_timed: bool
    directions: Directions
    solver: str
    backend: str


class Rules(NamedTuple):
    """What a search asks of a design, besides the task."""

    single: Bool[Array, ""]  # drop the assist branch
    assisted: Bool[Array, ""]  # have one
    fewest_joints: Int[Array, ""]  # that move the tool
    keeps: Bool[Array, ""]  # have these modules:
    kept: Morphology
    holds_start: Bool[Array, ""]  # start inverse kinematics here:
    start: Float[Array, " stock_joints"]


class Problem(NamedTuple):
    """The numbers of a task."""

    bounds: Float[Array, "2 6"]  # of the mount
    scene: Scene
    load_limits: LoadLimits
    path_limits: Float[Array, "2"]
    preferences: Preferences
    rules: Rules
    itinerary: Itinerary
    grid: Grid
    margins: Violations

    def decode(self, encoding: Encoding, genome: Float[Array, " genes"]) -> Candidate:
        """The genome's candidate, under the rules."""
        rules = self.rules
        candidate = encoding.decode(self.bounds, genome, rules.single)
        morphology = (
            jnp.where(rules.keeps, *x) for x in zip(rules.kept, candidate.morphology, strict=True)
        )
        held = rules.holds_start & (np.arange(len(candidate.postures)) == 0)[:, None]
        postures = jnp.where(held, rules.start, candidate.postures)
        return candidate._replace(morphology=Morphology(*morphology), postures=postures)


class Setup(NamedTuple):
    """A task, made ready for the compiled programs."""

    task: Task
    codec: Codec
    shape: ProgramShape
    problem: Problem

    def fine_grid(self) -> Grid:
        """The grid on which the MPC's guide is planned."""
        return lay_grid(self.task, self.codec.origin, FINE)


def set_up(
    task: Task,
    *,
    solver: str = "structured",
    backend: str = "fused",
    branches: str = "auto",
    published: bool = False,
    keep: Design | None = None,
) -> Setup:
    """`published` adds the paper's rules: a fixed start posture, and more joints than either level
    has directions. With `keep`, every genome has that design's modules."""
    for name, value, choices in (
        ("solver", solver, SOLVERS),
        ("backend", backend, BACKENDS),
        ("branches", branches, BRANCHES),
    ):
        require_choice(name, value, choices)
    stock, directions, origin = take_stock(task), Directions.of(task.tracking), task.points[0]
    if branches == "bi" and not stock.splitters:
        raise InputError(f"{task.source}: branches: 'bi' needs a splitter, and the kit has none")
    codec = Codec(Encoding(stock, count_joint_moves(task)), task.mount, origin)
    low, high = stock.joints.seed_range.T
    rules = Rules(
        single=np.bool_(branches == "single"),
        assisted=np.bool_(branches == "bi"),
        fewest_joints=np.int32(1 + (published and not keep) * max(map(len, directions.levels))),
        keeps=np.bool_(keep is not None),
        kept=codec.candidate(keep or Design()).morphology,
        holds_start=np.bool_(published),
        start=floats(low + PUBLISHED_START * (high - low)),
    )
    limits = task.limits
    moments = np.minimum(
        [limits.mount_moment, limits.metrics.get("peak_bending", np.inf)], UNLIMITED_LOAD
    )
    problem = Problem(
        bounds=codec.bounds,
        scene=build_scene(task, origin),
        load_limits=LoadLimits(floats(task.gravity), *floats([limits.torque_fraction, *moments])),
        path_limits=floats(np.minimum([task.path.max_speed, task.path.max_acceleration], 1e9)),
        preferences=Preferences.of(task),
        rules=rules,
        itinerary=lay_itinerary(task),
        grid=lay_grid(task, origin),
        margins=SCREENING_MARGINS,
    )
    tables = b"".join(np.asarray(table).tobytes() for table in jax.tree.leaves(stock[1:]))
    moves = codec.encoding.joint_moves
    shape = ProgramShape(
        codec.encoding, tables, moves, task.self_timed, directions, solver, backend
    )
    return Setup(task, codec, shape, problem)
