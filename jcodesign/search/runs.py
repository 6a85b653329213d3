"""The default search: local searches side by side, each restarted when it has stalled.

A run edits its champion until that stops paying. If it is then near the best in the archive, CMA-ES
tunes it. After that the run is replaced: by a random genome, or by an elite with other modules.

A joint move is dear to check in full. So a new genome is checked at a few instants only, those at
which the run last met a fault, and the best new genome becomes the run's challenger. In the next
generation several lanes check that one at all instants. Only then can it become the champion.
"""

import os as _os
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from jcodesign.evaluation.cost import WORST, Evaluation
from jcodesign.evaluation.pipeline import INSTANTS, PHASES
from jcodesign.evaluation.problem import Problem, ProgramShape
from jcodesign.geometry.vector import Array, floats
from jcodesign.search import cmaes, tuning
from jcodesign.search.archive import UNBOUNDED, Archive, traits
from jcodesign.search.edits import Kinds, edit
from jcodesign.search.method import Context, Outcome, random_genome
from jcodesign.search.tuning import Tuning

K = lambda name, default: float(_os.environ.get("K_" + name, default))
PATIENCE = K("PATIENCE", 12)  # idle generations after which a run has stalled, and
PATIENCE_PER_STATION = K("PPS", 2)  # so many more
LEAST_PROGRESS = K("LEAST", 0.002)  # in merit; a run that trails must close
CATCH_UP = K("CATCH", 0.1)  # this share of the gap
WORTH_TUNING = K("WORTH", 0.15)  # the gap, in merit
MERIT_WEIGHT = K("MW", 1.0)  # against violation; each run's lies within a factor of two
MERIT_WEIGHT_DECAY = 0.8  # in each idle generation of a run that is infeasible
MERIT_LEAD = 0.3  # the most that a genome gains by beating the archive, since faults can feign it
CAP_PENALTY = (0.5, 5.0)  # the violation for passing a cap, and for each unit of its logarithm
CAPPED_SHARE = (K("CAP1", 0.2), K("CAP2", 0.5))  # of new runs, with one objective and with several
REVISITING = K(
    "REV", 1.5
)  # times the search's progress: the chance that a new run starts from an elite
SETTLING = K("SETTLE", 6)  # generations in which a run keeps the modules that it was given
FINAL_SHARE = K("FINAL", 0.12)  # of the search, in which new runs only tune the elites
_PHASES = floats((np.arange(PHASES) + 0.5) / PHASES)
_NEW_MODULES = floats(Kinds(1, 0, 0, 0, 0.15, 0, 0, 0, 0.3))
_SAME_MODULES = floats(Kinds(0, 1, 1, 1, 1, 1, 1, 1, 1))


class Standing(NamedTuple):
    """What a run knows of a genome."""

    genome: Float[Array, "*lanes genes"]
    violation: Float[Array, "*lanes"]  # that of passing the run's caps included
    merit: Float[Array, "*lanes"]
    faults: Float[Array, "*lanes stations"]


class Run(NamedTuple):
    """One local search."""

    champion: Standing
    challenger: Float[Array, " genes"]
    parent: Float[Array, " genes"]  # of the next edits
    watched: Float[Array, "joint_moves instants"]  # the phase within each part of each move
    caps: Float[Array, "3"]  # on the archive's traits
    merit_weight: Float[Array, ""]
    record: Float[Array, ""]  # its violation less its merit, when it last made progress
    idle: Int[Array, ""]
    age: Int[Array, ""]
    stalled: Bool[
        Array, ""
    ]  # it has made no progress since it last changed between edits and CMA-ES
    tunes: Bool[Array, ""]
    tuning: Tuning
    points: Float[Array, "samples dimensions"]  # that the tuning last drew


@dataclass(frozen=True)
class LocalSearches:
    """A `Method`. Its flags switch the additions on."""

    shape: ProgramShape
    population: int
    runs: int
    restarts: bool
    penalty: bool  # runs trade violation for merit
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

    def init(self, key: PRNGKeyArray, problem: Problem, guess: Array) -> Run:
        """Half the runs start from the guess."""

        def begin(key: PRNGKeyArray, guessed: Array) -> Run:
            genome = jnp.where(
                guessed & ~jnp.isnan(guess), guess, random_genome(self.shape.encoding, key)
            )
            run = self._begin(genome, jnp.full(3, UNBOUNDED), jnp.float32(MERIT_WEIGHT))
            return run._replace(age=jnp.int32(SETTLING))

        return jax.vmap(begin)(jax.random.split(key, self.runs), np.arange(self.runs) % 2 == 0)

    def ask(self, key: PRNGKeyArray, context: Context, runs: Run) -> tuple[Array, Array, Run]:
        """For each run, its challenger and then its new genomes."""
        sample_key, edit_key = jax.random.split(key)
        if self.tunes:
            points, state = cmaes.sample_each(
                self.samples, sample_key, runs.tuning.distribution, runs.tunes
            )
            runs = runs._replace(points=points, tuning=runs.tuning._replace(distribution=state))
        lanes = jax.vmap(partial(self._propose, context.problem))(
            jax.random.split(edit_key, self.runs), runs
        )
        rows = np.arange(self.population) % (self.runs * (self.checks + self.samples))
        genomes, instants = (jax.lax.collapse(each, 0, 2)[rows] for each in lanes)
        return genomes, instants, runs

    def tell(
        self, key: PRNGKeyArray, context: Context, runs: Run, outcome: Outcome
    ) -> tuple[Run, Archive]:
        """Each run learns from its lanes, and one that has stalled moves on."""
        own = np.arange(self.runs * (self.checks + self.samples)).reshape(self.runs, -1)
        genomes, evaluation = jax.tree.map(lambda rows: rows[own], outcome[1:])
        worst = evaluation.cost[:, : self.checks].argmax(-1)
        checked = jax.tree.map(
            lambda rows: rows[np.arange(self.runs), worst], (genomes, evaluation)
        )
        archive = context.archive.add(*(checked if self.shape.joint_moves else outcome[1:]))
        context = context._replace(archive=archive)
        runs, gap = jax.vmap(partial(self._learn, archive))(runs, genomes, evaluation)
        return jax.vmap(partial(self._move_on, context))(
            jax.random.split(key, self.runs), runs, gap
        ), archive

    def reserves(self, runs: Run) -> Array:
        """The champions."""
        return runs.champion.genome[np.lexsort((-runs.champion.merit, runs.champion.violation))]

    def step_size(self, runs: Run) -> Array:
        """The mean over the runs that CMA-ES is tuning; NaN if there is none."""
        return jnp.sum(runs.tuning.distribution.std * runs.tunes) / runs.tunes.sum()

    def _propose(self, problem: Problem, key: PRNGKeyArray, run: Run) -> tuple[Array, Array]:
        encoding = self.shape.encoding
        genes, allowed = (
            encoding.tidy(run.parent),
            jnp.where(run.age < SETTLING, _SAME_MODULES, 1.0),
        )
        edits = jax.vmap(
            lambda key: edit(encoding, problem, key, genes, run.champion.faults, allowed).genome()
        )(jax.random.split(key, self.samples))
        new = jnp.where(run.tunes, run.tuning.genomes(run.points), edits) if self.tunes else edits
        every = jnp.broadcast_to(
            _PHASES[: self.checks, None, None], (self.checks, *run.watched.shape)
        )
        phases = jnp.concatenate([every, jnp.tile(run.watched, (self.samples, 1, 1))])
        instants = (np.arange(INSTANTS, dtype=np.float32) + phases) / INSTANTS
        return jnp.vstack([jnp.tile(run.challenger, (self.checks, 1)), new]), instants

    def _learn(
        self, archive: Archive, run: Run, genomes: Array, evaluation: Evaluation
    ) -> tuple[Run, Array]:
        """The run after a generation, and by how much it trails the archive."""
        over = jnp.log(jnp.maximum(traits(evaluation) / run.caps, 1)).sum(-1)
        violation = evaluation.violation + CAP_PENALTY[0] * (over > 0) + CAP_PENALTY[1] * over
        lanes = Standing(genomes, violation, evaluation.merit, evaluation.faults)
        to_beat, overall = archive.best_merit(run.caps), archive.best_merit(jnp.full(3, UNBOUNDED))
        solved = jnp.isfinite(overall)

        def fitness(standing: Standing) -> Array:
            merit = standing.merit - overall
            merit = jnp.where(standing.violation > 0, jnp.minimum(merit, MERIT_LEAD), merit)
            traded = standing.violation - run.merit_weight * merit
            plain = jnp.where(standing.violation > 0, 100 + standing.violation, -standing.merit)
            plain = jnp.where(
                solved, plain, standing.violation - 0.02 * run.merit_weight * standing.merit
            )
            return jnp.where(solved & self.penalty, traded, plain)

        def better(new: Standing, old: Standing) -> Standing:
            return _choose(fitness(new) <= fitness(old), new, old)

        ranked, checks = fitness(lanes), self.checks
        champion = better(_row(lanes, ranked[:checks].argmax()), run.champion)
        best = _row(lanes, checks + ranked[checks:].argmin())
        parent, watched = better(best, champion), run.watched
        if self.shape.joint_moves:
            contacts = evaluation.contacts[:checks]
            watched = jnp.where(
                contacts.max(0) > 0, jnp.asarray(_PHASES)[contacts.argmax(0)], watched
            )
        else:
            champion = parent
        if self.tunes:
            state = cmaes.update(run.tuning.distribution, run.points, ranked[checks:])
            run = run._replace(
                tuning=run.tuning._replace(
                    distribution=_choose(run.tunes, state, run.tuning.distribution)
                )
            )

        shortfall = (
            jnp.where(
                jnp.isfinite(to_beat), to_beat, jnp.where(solved, overall - 0.3, champion.merit)
            )
            - champion.merit
        )
        gap = champion.violation + jnp.maximum(shortfall, 0)
        level = champion.violation - solved * jnp.minimum(
            champion.merit, jnp.where(solved, overall, 0) + MERIT_LEAD
        )
        progressed = level < run.record - jnp.maximum(CATCH_UP * gap, LEAST_PROGRESS)
        progressed |= solved & (run.record == run.record) & (level > run.record + 1)
        stuck = (champion.violation > 0) & (run.idle > 3)
        return run._replace(
            champion=champion,
            challenger=best.genome,
            parent=parent.genome,
            watched=watched,
            merit_weight=run.merit_weight * jnp.where(stuck, MERIT_WEIGHT_DECAY, 1),
            record=jnp.where(progressed, level, run.record),
            idle=(run.idle + 1) * ~progressed,
            age=run.age + 1,
            stalled=run.stalled & ~progressed,
        ), gap

    def _move_on(self, context: Context, key: PRNGKeyArray, run: Run, gap: Array) -> Run:
        """A run that has stalled changes between edits and CMA-ES or, if it trails or has gained
        nothing since it last did so, is replaced."""
        problem, (successor_key, tuning_key) = context.problem, jax.random.split(key)
        patience = PATIENCE + PATIENCE_PER_STATION * problem.itinerary.visited.sum()
        stalls = run.idle > patience * jnp.where(run.tunes, K("TP", 1.5), 1)
        ends = stalls & (run.stalled | (gap > WORTH_TUNING) | (not self.tunes)) & self.restarts
        changed = run._replace(
            tunes=~run.tunes & self.tunes, stalled=jnp.array(True), idle=jnp.int32(0)
        )
        run = _choose(ends, self._successor(context, successor_key), _choose(stalls, changed, run))
        if not self.tunes:
            return run
        fresh = tuning.begin(
            self.shape.encoding, problem, self.samples, tuning_key, run.champion.genome
        )
        return run._replace(tuning=_choose(stalls, fresh, run.tuning))

    def _successor(self, context: Context, key: PRNGKeyArray) -> Run:
        encoding, (problem, archive, progress) = self.shape.encoding, context
        draw_key, elite_key, random_key, *edit_keys = jax.random.split(key, 5)
        capped, revisits, tighter, weight, twice = jax.random.uniform(draw_key, (5,))
        leader, elite = archive.leader(), archive.sample(elite_key)
        several = problem.preferences.minimize[1].any()
        capped = (capped < jnp.where(several, CAPPED_SHARE[1], CAPPED_SHARE[0])) & self.niches
        final = (progress > 1 - FINAL_SHARE) & leader.feasible
        relevant = jnp.where(several, (np.arange(3) > 0) & (elite.traits > 0), np.arange(3) == 0)
        caps = elite.traits * jnp.where((tighter < 0.5) & ~final, 0.97, 1.001)
        caps = jnp.where(capped & relevant & leader.feasible, caps, UNBOUNDED)

        known = jnp.where(capped | ~leader.feasible, elite.genome, leader.genome)
        everywhere = jnp.ones(max(encoding.joint_moves, 1))
        once = edit(encoding, problem, edit_keys[0], encoding.tidy(known), everywhere, _NEW_MODULES)
        again = edit(encoding, problem, edit_keys[1], once, everywhere, _NEW_MODULES)
        changed = jnp.where(twice < 0.4, again.genome(), once.genome())
        revisits = revisits < jnp.minimum(REVISITING * progress, jnp.where(leader.feasible, 1, 0.5))
        genome = jnp.where(
            final, known, jnp.where(revisits, changed, random_genome(encoding, random_key))
        )
        run = self._begin(genome, caps, MERIT_WEIGHT * 4 ** (weight - 0.5))
        return run._replace(
            age=jnp.where(revisits, 0, jnp.int32(SETTLING)),
            tunes=final & self.tunes & (twice < 0.7),
        )

    def _begin(self, genome: Array, caps: Array, merit_weight: Array) -> Run:
        moves, dimensions = self.shape.joint_moves, 6 + tuning.DIRECTIONS
        distribution = cmaes.begin(self.samples, jnp.zeros(dimensions), tuning.FIRST_STEP)
        return Run(
            champion=Standing(
                genome, jnp.float32(2 * WORST), jnp.float32(0), jnp.ones(max(moves, 1))
            ),
            challenger=genome,
            parent=genome,
            watched=jnp.full((moves, INSTANTS), 0.5, jnp.float32),
            caps=jnp.asarray(caps, jnp.float32),
            merit_weight=merit_weight,
            record=jnp.float32(np.inf),
            idle=jnp.int32(0),
            age=jnp.int32(0),
            stalled=jnp.array(False),
            tunes=jnp.array(False),
            tuning=Tuning(genome, jnp.zeros((dimensions, len(genome))), distribution),
            points=jnp.zeros((self.samples, dimensions)),
        )


def _choose(condition: Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def _row(tree: Any, index: Array) -> Any:
    return jax.tree.map(lambda rows: rows[index], tree)
