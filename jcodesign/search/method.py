"""What a search method is given, and what it must provide."""

import math
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from jcodesign.robot.encoding import NO_OFFSET, Encoding, Genes
from jcodesign.runtime.vector import Array
from jcodesign.screening.cost import Evaluation
from jcodesign.screening.problem import Problem
from jcodesign.search.archive import Archive

# Items are sorted by their keys, the highest first, and those after the tool are not used. So in a
# random genome the keys of the tool and of the split markers are squared, and scaled by this.
HIGHEST_TOOL_KEY = 0.6


class Context(NamedTuple):
    """What a method may read in a generation."""

    problem: Problem
    archive: Archive


class Outcome(NamedTuple):
    """What became of the genomes that a method asked for."""

    asked: Float[Array, "population genes"]
    settled: Float[Array, "population genes"]  # with the postures that were found
    evaluation: Evaluation


class Method(Protocol):
    """A static, hashable search method. Its state is a pytree."""

    def init(self, key: PRNGKeyArray, problem: Problem, guess: Array) -> Any:
        """Return the first state. The guess is a genome to start from, or NaN."""

    def ask(self, key: PRNGKeyArray, context: Context, state: Any) -> tuple[Array, Array, Any]:
        """Return new genomes, the phases at which to check their joint moves, and the state."""

    def tell(
        self, key: PRNGKeyArray, context: Context, state: Any, outcome: Outcome
    ) -> tuple[Any, Archive]:
        """Return the next state, and the archive with what was found."""

    def fallbacks(self, state: Any) -> Array:
        """Return good genomes, the best first, to try if none in the archive holds."""

    def step_size(self, state: Any) -> Array:
        """Return the step size for the history, or NaN if the method has none."""


def random_genome(encoding: Encoding, key: PRNGKeyArray) -> Float[Array, " genes"]:
    """Draw a genome whose tool comes late, so that most arms have joints enough.

    It has one posture for every station and no via offsets, which makes a short motion.
    """
    shapes = encoding.shapes
    # One posture is drawn, and no via offsets.
    drawn = shapes._replace(postures=shapes.postures[1:], via_offsets=(0,))
    ends = np.cumsum([math.prod(shape) for shape in drawn])
    genes = Genes(*jnp.split(jax.random.uniform(key, (ends[-1],)), ends[:-1]))
    # The keys of links and joints come first in a genome.
    ends_a_branch = np.arange(len(genes.order)) >= encoding.layout.plain
    return genes._replace(
        order=jnp.where(ends_a_branch, genes.order**2 * HIGHEST_TOOL_KEY, genes.order),
        postures=jnp.broadcast_to(genes.postures, shapes.postures),
        via_offsets=jnp.full(shapes.via_offsets, NO_OFFSET),
    ).genome()
