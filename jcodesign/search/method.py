"""The interface of a search method, and the random genomes from which the methods start.

In each generation, `generation.py` asks the method for a population of genomes, evaluates them, and
tells the method the outcome. So a method never evaluates a genome itself.
"""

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

# Items are assembled in the order of their keys, the highest first, and those after the tool are
# not used. With a uniform key the tool would often come early, and leave the arm too few joints. So
# a random genome squares the keys of the tool and of the split markers, and scales them by this.
HIGHEST_TOOL_KEY = 0.6


class Context(NamedTuple):
    """What a method may read in a generation."""

    problem: Problem
    archive: Archive


class Outcome(NamedTuple):
    """What became of the genomes that a method asked for."""

    asked: Float[Array, "population genes"]  # the genomes as they went into screening
    settled: Float[Array, "population genes"]  # the same, with inverse kinematics' postures
    evaluation: Evaluation


class Method(Protocol):
    """A search algorithm in ask-and-tell form.

    The object is a static argument of the compiled programs, so it must be hashable and must not
    change. All that changes is in its state, which may be any pytree. Only `fallbacks` runs on the
    host, and the other functions are traced.
    """

    def init(self, key: PRNGKeyArray, problem: Problem, guess: Array) -> Any:
        """Return the first state. `guess` is a genome to start from, or all NaN for none."""

    def ask(self, key: PRNGKeyArray, context: Context, state: Any) -> tuple[Array, Array, Any]:
        """Return a genome for each lane, the phases at which to check it, and the state.

        The phases have the shape (population, joint moves, instants). Each is a share of a joint
        move, from 0 to 1. `Evaluator.every_phase` gives those that check each move in full.
        """

    def tell(
        self, key: PRNGKeyArray, context: Context, state: Any, outcome: Outcome
    ) -> tuple[Any, Archive]:
        """Learn from the outcome. Return the next state, and the archive with the finds added."""

    def fallbacks(self, state: Any) -> Array:
        """Return genomes to try as a last resort, if no finalist passes verification.

        They are tried in order, so a method that can rank them gives the best first.
        """

    def step_size(self, state: Any) -> Array:
        """Return how widely the method samples, as CMA-ES's sigma does, or NaN if it cannot say."""


def random_genome(encoding: Encoding, key: PRNGKeyArray) -> Float[Array, " genes"]:
    """Draw a genome whose tool comes late, so that most arms have joints enough.

    All its stations share one posture and its via offsets are zero, which makes a short motion.
    """
    shapes = encoding.shapes
    # Draw flat keys for each part, but for one posture only and for no via offsets.
    drawn = shapes._replace(postures=shapes.postures[1:], via_offsets=(0,))
    ends = np.cumsum([math.prod(shape) for shape in drawn])
    genes = Genes(*jnp.split(jax.random.uniform(key, (ends[-1],)), ends[:-1]))
    # `order` has the keys of the plain items first, and then of the tool and the two split markers.
    ends_a_branch = np.arange(len(genes.order)) >= encoding.layout.plain
    return genes._replace(
        order=jnp.where(ends_a_branch, genes.order**2 * HIGHEST_TOOL_KEY, genes.order),
        postures=jnp.broadcast_to(genes.postures, shapes.postures),
        via_offsets=jnp.full(shapes.via_offsets, NO_OFFSET),
    ).genome()
