"""The paper's baseline: a genetic algorithm over orders of modules and a grid of mounts."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from jcodesign.evaluation.cost import WORST
from jcodesign.evaluation.evaluators import Evaluator
from jcodesign.evaluation.problem import Problem
from jcodesign.geometry.vector import Array, floats
from jcodesign.robot.encoding import Encoding
from jcodesign.search.archive import Archive
from jcodesign.search.methods.method import Context, Outcome, random_genome

MUTATION = 0.5
CROSSOVER = 0.1
MOUNT_GRID = floats([0.2] * 3 + [np.pi / 2] * 3)  # m and rad
TOURNAMENT = 3


class Pool(NamedTuple):
    """The parents of the next generation."""

    genomes: Float[Array, "population genes"]
    costs: Float[Array, " population"]


class _Draws(NamedTuple):
    """Uniform random numbers, by their use."""

    crosses: Array
    cut: Array
    first_item: Array
    second_item: Array
    gene: Array
    new_key: Array
    mutates: Array
    swaps: Array


@dataclass(frozen=True)
class Genetic:
    """A `Method`."""

    evaluator: Evaluator
    population: int

    def init(self, key: PRNGKeyArray, problem: Problem, guess: Array) -> Pool:
        """Random genomes, not yet evaluated."""
        keys = jax.random.split(key, self.population)
        genomes = jax.vmap(lambda key: random_genome(self._encoding, key))(keys)
        return Pool(genomes, jnp.full(self.population, 2 * WORST, jnp.float32))

    def ask(self, key: PRNGKeyArray, context: Context, pool: Pool) -> tuple[Array, Array, Pool]:
        """Children, with their mounts on the grid."""
        children = jax.vmap(lambda key: self._breed(key, pool))(
            jax.random.split(key, self.population)
        )
        children = jnp.where(pool.costs.min() <= WORST, children, pool.genomes)
        snapped = jax.vmap(lambda genome: self._snap(context.problem.bounds, genome))(children)
        return snapped, self.evaluator.every_instant(self.population), pool

    def tell(
        self, key: PRNGKeyArray, context: Context, pool: Pool, outcome: Outcome
    ) -> tuple[Pool, Archive]:
        """The children replace their parents, but the best parent replaces the worst child."""
        best, worst = pool.costs.argmin(), outcome.evaluation.cost.argmax()
        costs = jnp.asarray(outcome.evaluation.cost).at[worst].set(pool.costs[best])
        genomes = jnp.asarray(outcome.asked).at[worst].set(pool.genomes[best])
        return Pool(genomes, costs), context.archive.add(outcome.settled, outcome.evaluation)

    def reserves(self, pool: Pool) -> Array:
        """The pool."""
        return pool.genomes[np.argsort(pool.costs)]

    def step_size(self, pool: Pool) -> Array:
        """The pool's spread."""
        return pool.genomes.std(0).mean()

    @property
    def _encoding(self) -> Encoding:
        return self.evaluator.shape.encoding

    def _breed(self, key: PRNGKeyArray, pool: Pool) -> Array:
        parents_key, draws_key = jax.random.split(key)
        rivals = jax.random.randint(parents_key, (2, TOURNAMENT), 0, self.population)
        mother, father = pool.genomes[rivals[np.arange(2), pool.costs[rivals].argmin(-1)]]
        draws, genes = _Draws(*jax.random.uniform(draws_key, (8,))), np.arange(len(mother))
        # On sorting keys, any crossover gives an order again.
        child = jnp.where(
            (draws.crosses < CROSSOVER) & (genes >= draws.cut * len(genes)), father, mother
        )
        # A mutation swaps two modules, or draws one gene anew.
        [items] = self._encoding.shapes[0]
        first, second = (
            genes == (draw * items).astype(int) for draw in (draws.first_item, draws.second_item)
        )
        swapped = jnp.where(first, child @ second, jnp.where(second, child @ first, child))
        redrawn = jnp.where(genes == (draws.gene * len(genes)).astype(int), draws.new_key, child)
        return jnp.where(
            draws.mutates < MUTATION, jnp.where(draws.swaps < 0.5, swapped, redrawn), child
        )

    def _snap(self, bounds: Array, genome: Array) -> Array:
        genes, span = self._encoding.tidy(genome), jnp.maximum(bounds[1] - bounds[0], 1e-9)
        last = jnp.floor(span / MOUNT_GRID + 1e-3)
        node = jnp.minimum(jnp.round(genes.mount * span / MOUNT_GRID), last)
        return genes._replace(mount=jnp.minimum(node * MOUNT_GRID / span, 1)).genome()
