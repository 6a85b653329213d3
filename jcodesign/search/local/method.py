"""Local searches side by side, as a `Method`. The host replaces those that have stalled."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from jcodesign.runtime.vector import Array, row_of, stacked
from jcodesign.screening.evaluate import PARTS, PHASES
from jcodesign.screening.problem import Problem, ProgramShape
from jcodesign.search.archive import Archive
from jcodesign.search.local.edits import ANY_EDIT, NEW_MODULES, NEW_POSTURE, edit
from jcodesign.search.local.run import CHECKED_PHASES, Origin, Run, RunConfig, learn
from jcodesign.search.method import Context, Outcome, random_genome


@dataclass(frozen=True)
class LocalSearches:
    """Each run has its own lanes of the population. The state is a batch of `Run`."""

    shape: ProgramShape
    population: int
    runs: int
    penalty: bool  # whether a run may trade violation for merit

    @property
    def checks(self) -> int:
        """How many of a run's lanes evaluate its pending genome."""
        return PHASES if self.shape.joint_moves else 1

    @property
    def samples(self) -> int:
        """How many of a run's lanes try new genomes."""
        return self.population // self.runs - self.checks

    def init(self, key: PRNGKeyArray, problem: Problem, guess: Array) -> Run:
        """Start each run from random genomes or, every other one, from the guess."""
        configs = stacked([RunConfig.of(Origin.RANDOM, self.samples, k) for k in range(self.runs)])
        guessed = ~jnp.isnan(guess[0]) & (np.arange(self.runs) % 2 == 0)
        configs = configs._replace(
            origin=jnp.where(guessed, np.int32(Origin.GIVEN), configs.origin)
        )
        genome = jnp.nan_to_num(guess, nan=0.5)
        return jax.vmap(lambda config: Run.begin(genome, config, self.shape.joint_moves))(configs)

    def ask(self, key: PRNGKeyArray, context: Context, runs: Run) -> tuple[Array, Array, Run]:
        """Return each run's pending genome and its new ones. Spare lanes repeat the first."""
        propose = jax.vmap(partial(self._propose, context.problem))
        by_run = propose(jax.random.split(key, self.runs), runs)
        rows = np.arange(self.population) % (self.runs * (self.checks + self.samples))
        genomes, phases = (jax.lax.collapse(each, 0, 2)[rows] for each in by_run)
        return genomes, phases, runs

    def tell(
        self, key: PRNGKeyArray, context: Context, runs: Run, outcome: Outcome
    ) -> tuple[Run, Archive]:
        """Let each run learn from its lanes, and archive what has been checked in full."""
        own_lanes = np.arange(self.runs * (self.checks + self.samples)).reshape(self.runs, -1)
        genomes, evaluation = row_of((outcome.settled, outcome.evaluation), own_lanes)
        checked = (outcome.settled, outcome.evaluation)
        if self.shape.joint_moves:
            worst = evaluation.cost[:, : self.checks].argmax(-1)
            checked = row_of((genomes, evaluation), (np.arange(self.runs), worst))
        archive = context.archive.add(*checked)
        step = partial(
            learn, best_merit=archive.best_merit(), checks=self.checks, penalty=self.penalty
        )
        return jax.vmap(step)(runs, genomes, evaluation), archive

    def fallbacks(self, runs: Run) -> Array:
        """Return the incumbents, the best first."""
        incumbents = runs.incumbent
        return incumbents.genome[np.lexsort((-incumbents.merit, incumbents.violation))]

    def step_size(self, runs: Run) -> Array:
        """Return NaN, since edits come in all sizes."""
        return jnp.float32(np.nan)

    def _propose(self, problem: Problem, key: PRNGKeyArray, run: Run) -> tuple[Array, Array]:
        """Return one run's genomes, and the phases at which to check each one's joint moves."""
        encoding = self.shape.encoding
        origin = jnp.where(run.age == 0, run.config.origin, Origin.GIVEN)
        allowed = jnp.where(origin == Origin.PERTURBED, NEW_MODULES, ANY_EDIT)
        allowed = jnp.where(origin == Origin.REPOSED, NEW_POSTURE, allowed)
        genes = encoding.tidy(run.parent)

        def new_genome(key: PRNGKeyArray) -> Array:
            edited = edit(encoding, problem, key, genes, run.incumbent.faults, allowed).genome()
            return jnp.where(origin == Origin.RANDOM, random_genome(encoding, key), edited)

        new_genomes = jax.vmap(new_genome)(jax.random.split(key, self.samples))
        genomes = jnp.vstack([jnp.tile(run.pending, (self.checks, 1)), new_genomes])
        in_full = np.tile(CHECKED_PHASES[: self.checks, None, None], (1, *run.watched.shape))
        within_parts = jnp.concatenate([in_full, jnp.tile(run.watched, (self.samples, 1, 1))])
        return genomes, (np.arange(PARTS, dtype=np.float32) + within_parts) / PARTS
