"""What a search method is given, and what it must provide."""

import math
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from jcodesign.evaluation.cost import Evaluation
from jcodesign.evaluation.problem import Problem
from jcodesign.geometry.vector import Array
from jcodesign.robot.encoding import Encoding
from jcodesign.search.archive import Archive

EARLIEST_TOOL = 0.6  # the highest key of the tool and the split markers in a random genome


class Context(NamedTuple):
    """What a method may read in a generation."""

    problem: Problem
    archive: Archive
    generation: Int[Array, ""]  # from 1
    generations: Int[Array, ""]


class Outcome(NamedTuple):
    """What became of the genomes that a method asked for."""

    asked: Float[Array, "population genes"]
    settled: Float[Array, "population genes"]  # with the postures that were found
    evaluation: Evaluation


class Method(Protocol):
    """A static, hashable search method. Its state is a pytree."""

    def init(self, key: PRNGKeyArray, problem: Problem, guess: Array) -> Any:
        """The first state. The guess is a genome to try at once, or NaN."""

    def ask(self, key: PRNGKeyArray, context: Context, state: Any) -> tuple[Array, Array, Any]:
        """The genomes to evaluate, the instants at which to check their joint moves, the state."""

    def tell(
        self, key: PRNGKeyArray, context: Context, state: Any, outcome: Outcome
    ) -> tuple[Any, Archive]:
        """The next state, and the archive with what was found."""

    def reserves(self, state: Any) -> Array:
        """Good genomes, the best first, to fall back on if none in the archive holds."""

    def step_size(self, state: Any) -> Array:
        """For the history."""


def random_genome(encoding: Encoding, key: PRNGKeyArray) -> Float[Array, " genes"]:
    """With a late tool, so that most arms have joints enough; and with one posture for every
    station and no swerves, which is a short motion."""
    moves, joints, tool = (
        encoding.joint_moves,
        len(encoding.stock.joints.item),
        encoding.stock.plain,
    )
    sizes = [math.prod(shape) for shape in encoding.shapes[:4]]
    *parts, posture, visits = jnp.split(
        jax.random.uniform(key, (sum(sizes) + joints + moves,)), np.cumsum([*sizes, joints])
    )
    parts[0] = jnp.where(np.arange(tool + 3) >= tool, parts[0] ** 2 * EARLIEST_TOOL, parts[0])
    postures = jnp.tile(posture, max(moves, 1))
    return jnp.concatenate([*parts, postures, jnp.full(encoding.shapes[5], 0.5).ravel(), visits])
