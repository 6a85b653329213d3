"""What a search method is given, and what it must provide."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Float, PRNGKeyArray

from jcodesign.evaluation.cost import Evaluation
from jcodesign.evaluation.problem import Problem
from jcodesign.geometry.vector import Array
from jcodesign.robot.encoding import Encoding
from jcodesign.search.archive import Archive


class Context(NamedTuple):
    """What a method may read in a generation."""

    problem: Problem
    archive: Archive
    progress: Float[Array, ""]  # the share of the generations that is done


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
    """Uniform, but with one posture for every station and no swerves: a short motion."""
    genes = encoding.split(jax.random.uniform(key, (encoding.size,)))
    postures = jnp.broadcast_to(genes.postures[0], genes.postures.shape)
    return genes._replace(postures=postures, swerves=jnp.full_like(genes.swerves, 0.5)).genome()
