"""The paper's search: CMA-ES on the whole genome, sorting keys included."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from jcodesign.evaluation.evaluators import Evaluator
from jcodesign.evaluation.problem import Problem
from jcodesign.geometry.vector import Array
from jcodesign.search.archive import Archive
from jcodesign.search.methods import cmaes
from jcodesign.search.methods.method import Context, Outcome, random_genome

FIRST_STEP = 0.25
PATIENCE = 40  # generations without a better cost, after which a run may be started afresh


class CmaEsRuns(NamedTuple):
    """Independent runs, side by side."""

    distribution: cmaes.Distribution
    record: Float[Array, " runs"]  # the least cost so far
    idle: Int[Array, " runs"]


@dataclass(frozen=True)
class WholeGenomeCmaEs:
    """A `Method`."""

    evaluator: Evaluator
    population: int
    runs: int
    restarts: bool

    def init(self, key: PRNGKeyArray, problem: Problem, guess: Array) -> CmaEsRuns:
        """Half the runs start from the guess."""
        guessed = ~jnp.isnan(guess) & (np.arange(self.runs) % 2 == 0)[:, None]
        return jax.vmap(self._begin)(jnp.where(guessed, guess, self._random_means(key)))

    def ask(
        self, key: PRNGKeyArray, context: Context, state: CmaEsRuns
    ) -> tuple[Array, Array, CmaEsRuns]:
        """What the runs do not share evenly of the population repeats their first points."""
        wanted = np.ones(self.runs, bool)
        points, distribution = cmaes.sample_each(self._samples, key, state.distribution, wanted)
        genomes = jnp.resize(points, (self.population, points.shape[-1]))
        return (
            genomes,
            self.evaluator.every_instant(self.population),
            state._replace(distribution=distribution),
        )

    def tell(
        self, key: PRNGKeyArray, context: Context, state: CmaEsRuns, outcome: Outcome
    ) -> tuple[CmaEsRuns, Archive]:
        """Each run learns from its own points."""
        own = np.arange(self.runs * self._samples).reshape(self.runs, -1)
        costs = outcome.evaluation.cost[own]
        distribution = jax.vmap(cmaes.update)(state.distribution, outcome.asked[own], costs)
        improved = costs.min(-1) < state.record - 0.01
        record = jnp.where(improved, costs.min(-1), state.record)
        state = CmaEsRuns(distribution, record, (state.idle + 1) * ~improved)
        if self.restarts:
            fresh, spent = jax.vmap(self._begin)(self._random_means(key)), state.idle > PATIENCE
            state = jax.tree.map(lambda new, old: jnp.where(spent, new.T, old.T).T, fresh, state)
        return state, context.archive.add(outcome.settled, outcome.evaluation)

    def reserves(self, state: CmaEsRuns) -> Array:
        """The runs' means."""
        return state.distribution.mean[np.argsort(state.record)]

    def step_size(self, state: CmaEsRuns) -> Array:
        """Of the leading run."""
        return state.distribution.std[state.record.argmin()]

    @property
    def _samples(self) -> int:
        return self.population // self.runs

    def _random_means(self, key: PRNGKeyArray) -> Array:
        encoding = self.evaluator.shape.encoding
        return jax.vmap(lambda key: random_genome(encoding, key))(jax.random.split(key, self.runs))

    def _begin(self, mean: Array) -> CmaEsRuns:
        return CmaEsRuns(
            cmaes.begin(self._samples, mean, FIRST_STEP), jnp.float32(np.inf), jnp.int32(0)
        )
