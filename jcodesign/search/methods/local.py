"""The default search: local searches side by side, each restarted when it has stalled.

A run edits its champion until that stops paying. If it is then near the best in the archive, CMA-ES
tunes it. After that the run is replaced, by one from a random genome or from an elite.

Runs that start from elites keep to the family of arms that led early. So a long search first goes
through a few epochs that each start from nothing, and only then builds on the best of them all.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from jcodesign.evaluation.cost import Evaluation
from jcodesign.evaluation.pipeline import INSTANTS, PHASES
from jcodesign.evaluation.problem import Problem, ProgramShape
from jcodesign.geometry.vector import Array, floats
from jcodesign.search.archive import UNBOUNDED, Archive
from jcodesign.search.methods import cmaes
from jcodesign.search.methods.edits import Kinds, edit
from jcodesign.search.methods.method import Context, Outcome, random_genome
from jcodesign.search.methods.run import CHECKED_PHASES, Brief, Origin, Run, choose, learn
from jcodesign.search.methods.tuning import Tuning

PATIENCE = (12, 2)  # idle generations until a run has stalled, and more for each station
TUNING_PATIENCE = 1.5  # times as many for CMA-ES
WORTH_TUNING = (0.15, 0.7)  # the gap in merit: for metrics, and for a score, which varies more
MERIT_WEIGHT = 1.0  # each new run's lies within a factor of two
CAPPED_SHARE = (0.15, 0.45)  # of new runs: with one objective, and with several
CAP_STEP = 0.97  # half of those must beat their elite's traits by this factor
ELITE_SHARE = (0.3, 1.5)  # of new runs: at first, and its growth
FINAL_SHARE = 0.1  # of an epoch or the search, in which new runs only improve the elites
EPOCH = 22  # times a run's patience
EPOCHS_SHARE = 0.6  # of the search, at most
_ANY_EDIT = floats([1] * len(Kinds._fields))
_KICK = floats(Kinds(1, 0, 1e-3, 0, 1e-3, 0, 0, 0, 1e-3))  # the others only if modules are kept


class Searches(NamedTuple):
    """The runs, and what they have found in this epoch."""

    runs: Run
    archive: Archive


@dataclass(frozen=True)
class LocalSearches:
    """A `Method`. Its flags switch the additions on."""

    shape: ProgramShape
    population: int
    runs: int
    restarts: bool
    penalty: bool
    niches: bool  # some runs have caps
    tunes: bool

    @property
    def checks(self) -> int:
        """The lanes of a run that evaluate its challenger."""
        return PHASES if self.shape.joint_moves else 1

    @property
    def samples(self) -> int:
        """The lanes of a run that try new genomes."""
        return self.population // self.runs - self.checks

    def init(self, key: PRNGKeyArray, problem: Problem, guess: Array) -> Searches:
        """Half the runs start from the guess."""

        def begin(guessed: Array) -> Run:
            origin = jnp.where(guessed, np.int32(Origin.GIVEN), np.int32(Origin.RANDOM))
            brief = Brief(
                origin, np.int32(self.samples), floats([UNBOUNDED] * 3), floats(MERIT_WEIGHT)
            )
            return self._begin(jnp.nan_to_num(guess, nan=0.5), brief)

        runs = jax.vmap(begin)(~jnp.isnan(guess[0]) & (np.arange(self.runs) % 2 == 0))
        return Searches(runs, Archive.empty(self.shape.encoding))

    def ask(
        self, key: PRNGKeyArray, context: Context, state: Searches
    ) -> tuple[Array, Array, Searches]:
        """For each run, its challenger and then its new genomes."""
        runs, (sample_key, edit_key) = state.runs, jax.random.split(key)
        if self.tunes:
            points, drawn = cmaes.sample_each(
                self.samples, sample_key, runs.tuning.distribution, runs.tunes
            )
            runs = runs._replace(tuning=runs.tuning._replace(distribution=drawn, points=points))
        lanes = jax.vmap(partial(self._propose, context.problem))(
            jax.random.split(edit_key, self.runs), runs
        )
        rows = np.arange(self.population) % (self.runs * (self.checks + self.samples))
        genomes, instants = (jax.lax.collapse(each, 0, 2)[rows] for each in lanes)
        return genomes, instants, state._replace(runs=runs)

    def tell(
        self, key: PRNGKeyArray, context: Context, state: Searches, outcome: Outcome
    ) -> tuple[Searches, Archive]:
        """Each run learns from its lanes, and one that has stalled moves on."""
        own = np.arange(self.runs * (self.checks + self.samples)).reshape(self.runs, -1)
        genomes, evaluation = jax.tree.map(lambda rows: rows[own], outcome[1:])
        worst = evaluation.cost[:, : self.checks].argmax(-1)
        checked = jax.tree.map(
            lambda rows: rows[np.arange(self.runs), worst], (genomes, evaluation)
        )
        found = checked if self.shape.joint_moves else outcome[1:]
        overall = context.archive.add(*found)

        epoch = EPOCH * _patience(context.problem)
        epochs = (EPOCHS_SHARE * context.generations // epoch).astype(jnp.int32)
        apart = (epochs > 1) & (context.generation <= epochs * epoch) & self.restarts
        known = choose(apart, state.archive.add(*found), overall)
        progress = jnp.where(
            apart, context.generation % epoch / epoch, context.generation / context.generations
        )
        step = partial(self._step, context.problem, known, progress)
        runs = jax.vmap(step)(jax.random.split(key, self.runs), state.runs, genomes, evaluation)
        # An epoch that has found nothing feasible goes on.
        afresh = (
            apart
            & (progress == 0)
            & (context.generation < epochs * epoch)
            & known.leader().feasible
        )
        nothing = self.init(key, context.problem, jnp.full(genomes.shape[-1], np.nan))
        return choose(afresh, nothing, Searches(runs, known)), overall

    def reserves(self, state: Searches) -> Array:
        """The champions."""
        champions = state.runs.champion
        return champions.genome[np.lexsort((-champions.merit, champions.violation))]

    def step_size(self, state: Searches) -> Array:
        """The mean over the runs that CMA-ES is tuning; NaN if there is none."""
        return (
            jnp.sum(state.runs.tuning.distribution.std * state.runs.tunes) / state.runs.tunes.sum()
        )

    def _propose(self, problem: Problem, key: PRNGKeyArray, run: Run) -> tuple[Array, Array]:
        encoding, origin = (
            self.shape.encoding,
            jnp.where(run.age == 0, run.brief.origin, Origin.GIVEN),
        )
        genes, allowed = (
            encoding.tidy(run.parent),
            jnp.where(origin == Origin.KICKED, _KICK, _ANY_EDIT),
        )

        def new(key: PRNGKeyArray) -> Array:
            edited = edit(encoding, problem, key, genes, run.champion.faults, allowed).genome()
            return jnp.where(origin == Origin.RANDOM, random_genome(encoding, key), edited)

        genomes = jax.vmap(new)(jax.random.split(key, self.samples))
        genomes = jnp.where(run.tunes, run.tuning.genomes(), genomes) if self.tunes else genomes
        every = jnp.broadcast_to(
            CHECKED_PHASES[: self.checks, None, None], (self.checks, *run.watched.shape)
        )
        phases = jnp.concatenate([every, jnp.tile(run.watched, (self.samples, 1, 1))])
        instants = (np.arange(INSTANTS, dtype=np.float32) + phases) / INSTANTS
        return jnp.vstack([jnp.tile(run.challenger, (self.checks, 1)), genomes]), instants

    def _step(
        self,
        problem: Problem,
        archive: Archive,
        progress: Array,
        key: PRNGKeyArray,
        run: Run,
        genomes: Array,
        evaluation: Evaluation,
    ) -> Run:
        """A run that has stalled changes between edits and CMA-ES or, if it trails or has gained
        nothing since it last did so, is replaced."""
        successor_key, tuning_key = jax.random.split(key)
        run, fitness, gap = learn(run, genomes, evaluation, archive, self.checks, self.penalty)
        if self.tunes:
            run = run._replace(
                tuning=choose(run.tunes, run.tuning.updated(fitness[self.checks :]), run.tuning)
            )
        stalls = run.idle > _patience(problem) * jnp.where(run.tunes, TUNING_PATIENCE, 1)
        trails = gap > jnp.where(problem.preferences.minimize.any(), *WORTH_TUNING)
        ends = stalls & (run.stalled | trails | (not self.tunes)) & self.restarts
        changed = run._replace(
            tunes=~run.tunes & self.tunes, stalled=jnp.array(True), idle=jnp.int32(0)
        )
        run = choose(
            ends,
            self._successor(problem, archive, progress, successor_key),
            choose(stalls, changed, run),
        )
        if self.tunes:
            fresh = run.tuning.about(self.shape.encoding, problem, tuning_key, run.champion.genome)
            run = run._replace(tuning=choose(stalls, fresh, run.tuning))
        return run

    def _successor(
        self, problem: Problem, archive: Archive, progress: Array, key: PRNGKeyArray
    ) -> Run:
        draw_key, elite_key = jax.random.split(key)
        capped, from_elite, tighter, from_leader, choices, weight = jax.random.uniform(
            draw_key, (6,)
        )
        leader, elite = archive.leader(), archive.sample(elite_key)
        several, final = (
            problem.preferences.minimize[1].any(),
            (progress > 1 - FINAL_SHARE) & leader.feasible,
        )
        capped = (
            (capped < jnp.where(several, CAPPED_SHARE[1], CAPPED_SHARE[0]))
            & leader.feasible
            & self.niches
        )
        traded = jnp.where(several, (np.arange(3) > 0) & (elite.traits > 0), np.arange(3) == 0)
        caps = elite.traits * jnp.where((tighter < 0.5) & ~final, CAP_STEP, 1.001)
        # While nothing is feasible, the near misses may all be dead ends.
        from_elite = from_elite < jnp.minimum(
            ELITE_SHARE[0] + ELITE_SHARE[1] * progress, jnp.where(leader.feasible, 1, 0.4)
        )
        brief = Brief(
            origin=jnp.where(
                final, Origin.GIVEN, jnp.where(from_elite, Origin.KICKED, Origin.RANDOM)
            ).astype(jnp.int32),
            choices=jnp.where(from_elite, 2 * (self.samples / 2) ** choices, self.samples).astype(
                jnp.int32
            ),
            caps=jnp.where(capped & traded, caps, UNBOUNDED),
            merit_weight=MERIT_WEIGHT * 4 ** (weight - 0.5),
        )
        leads = ~capped & leader.feasible & (final | (from_leader < 0.7))
        run = self._begin(jnp.where(leads, leader.genome, elite.genome), brief)
        return run._replace(tunes=final & (choices < 0.7) & self.tunes)

    def _begin(self, genome: Array, brief: Brief) -> Run:
        return Run.begin(genome, brief, self.shape.joint_moves, Tuning.idle(genome, self.samples))


def _patience(problem: Problem) -> Array:
    return PATIENCE[0] + PATIENCE[1] * problem.itinerary.visited.sum()
