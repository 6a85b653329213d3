"""One local search: what it knows, and what it learns from a generation.

A joint move is dear to check in full. So a new genome is checked at a few instants only, those at
which the run last met a fault, and the best new genome becomes the run's challenger. In the next
generation several lanes check that one at all instants. Only then can it become the champion.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jcodesign.evaluation.cost import WORST, Evaluation
from jcodesign.evaluation.pipeline import INSTANTS, PHASES
from jcodesign.geometry.vector import Array, floats
from jcodesign.search.archive import UNBOUNDED, Archive, traits
from jcodesign.search.methods.tuning import Tuning

LEAST_PROGRESS = 0.002  # in merit. A run that trails must close a share of the gap:
CATCH_UP = (0.1, 0.2)  # until a genome is feasible, and from then on
MERIT_LEAD = 0.3  # the most that an infeasible genome gains over the archive: faults feign merit
UNSOLVED_WEIGHT = 0.02  # of merit, until a genome is feasible
MERIT_WEIGHT_DECAY = 0.8  # in each generation in which an infeasible run stays idle
CAP_PENALTY = (0.5, 5.0)  # the violation for passing a cap, and for each unit of its logarithm
EXCLUDED = 1e3  # the violation of a genome that the run must not take
CHECKED_PHASES = floats((np.arange(PHASES) + 0.5) / PHASES)


class Origin(IntEnum):
    """What a run's first generation tries."""

    RANDOM = 0  # random genomes
    KICKED = 1  # an elite with other modules; the run may not go back to the elite's own
    GIVEN = 2  # edits of its genome, as every later generation does


class Standing(NamedTuple):
    """What a run knows of a genome."""

    genome: Float[Array, "*lanes genes"]
    violation: Float[Array, "*lanes"]  # that of passing the run's caps included
    merit: Float[Array, "*lanes"]
    faults: Float[Array, "*lanes stations"]


class Brief(NamedTuple):
    """What a run is started with."""

    origin: Int[Array, ""]
    choices: Int[Array, ""]  # of its first genomes that it chooses from: fewer make a bolder start
    caps: Float[Array, "3"]  # on the archive's traits
    merit_weight: Float[Array, ""]  # the violation that it accepts for a unit of merit


class Run(NamedTuple):
    """The state of one local search."""

    brief: Brief
    champion: Standing
    challenger: Float[Array, " genes"]
    parent: Float[Array, " genes"]  # of the next edits
    watched: Float[Array, "joint_moves instants"]  # the phase within each part of each move
    banned: Int[Array, ""]  # a signature of modules; -1 for none
    record: Float[Array, ""]  # its violation less its merit, when it last made progress
    idle: Int[Array, ""]  # generations since then
    age: Int[Array, ""]
    stalled: Bool[Array, ""]  # no progress since it last changed between edits and CMA-ES
    tunes: Bool[Array, ""]
    tuning: Tuning

    @staticmethod
    def begin(
        genome: Float[Array, " genes"], brief: Brief, joint_moves: int, tuning: Tuning
    ) -> "Run":
        """With a champion that anything beats."""
        return Run(
            brief=brief,
            champion=Standing(genome, floats(2 * WORST), floats(0), jnp.ones(max(joint_moves, 1))),
            challenger=genome,
            parent=genome,
            watched=jnp.full((joint_moves, INSTANTS), 0.5, jnp.float32),
            banned=jnp.int32(-1),
            record=jnp.float32(np.inf),
            idle=jnp.int32(0),
            age=jnp.int32(0),
            stalled=jnp.array(False),
            tunes=jnp.array(False),
            tuning=tuning,
        )


def learn(
    run: Run,
    genomes: Float[Array, "lanes genes"],
    evaluation: Evaluation,
    archive: Archive,
    checks: int,
    penalty: bool,
) -> tuple[Run, Float[Array, " lanes"], Float[Array, ""]]:
    """The run after a generation, whose first `checks` lanes were its challenger; each lane's
    fitness; and by how much the run trails the archive. With `penalty` it trades violation for
    merit, and so can cross infeasible ground."""
    brief, newborn = run.brief, (run.age == 0) & (run.brief.origin != Origin.GIVEN)
    banned = jnp.where(
        newborn & (brief.origin == Origin.KICKED) & (evaluation.signature[0] >= 0),
        evaluation.signature[0],
        run.banned,
    )
    passed_over = newborn & ((np.arange(len(genomes)) - checks) % len(genomes) >= brief.choices)
    over = jnp.log(jnp.maximum(traits(evaluation) / brief.caps, 1)).sum(-1)
    violation = evaluation.violation + CAP_PENALTY[0] * (over > 0) + CAP_PENALTY[1] * over
    violation += EXCLUDED * (passed_over | (evaluation.signature == banned))
    lanes = Standing(genomes, violation, evaluation.merit, evaluation.faults)
    overall = archive.best_merit(jnp.full(3, UNBOUNDED))
    solved = jnp.isfinite(overall)

    def lead(standing: Standing) -> Array:
        gained = standing.merit - overall
        return jnp.where(standing.violation > 0, jnp.minimum(gained, MERIT_LEAD), gained)

    def fitness(standing: Standing) -> Array:
        if not penalty:
            return jnp.where(standing.violation > 0, 100 + standing.violation, -standing.merit)
        merit = jnp.where(solved, lead(standing), UNSOLVED_WEIGHT * standing.merit)
        return standing.violation - brief.merit_weight * merit

    def better(new: Standing, old: Standing) -> Standing:
        return choose(fitness(new) <= fitness(old), new, old)

    ranked = fitness(lanes)
    champion = better(_lane(lanes, ranked[:checks].argmax()), run.champion)
    best = _lane(lanes, checks + ranked[checks:].argmin())
    parent, watched = better(best, champion), run.watched
    if checks > 1:
        contacts = evaluation.contacts[:checks]
        watched = jnp.where(
            contacts.max(0) > 0, jnp.asarray(CHECKED_PHASES)[contacts.argmax(0)], watched
        )
    else:  # nothing lies between the instants that were checked
        champion = parent

    to_beat = archive.best_merit(brief.caps)
    behind = jnp.where(jnp.isfinite(to_beat), jnp.maximum(to_beat - champion.merit, 0), 0)
    gap, level = (
        champion.violation + behind,
        champion.violation - jnp.where(solved, lead(champion) + overall, 0),
    )
    needed = jnp.maximum(
        jnp.where(jnp.isfinite(to_beat), CATCH_UP[1], CATCH_UP[0]) * gap, LEAST_PROGRESS
    )
    # The level jumps once, when the archive gets its first feasible genome.
    progressed = (level < run.record - needed) | (level > run.record + 1)
    stuck = (champion.violation > 0) & (run.idle > 3)
    learnt = run._replace(
        brief=brief._replace(
            merit_weight=brief.merit_weight * jnp.where(stuck, MERIT_WEIGHT_DECAY, 1)
        ),
        champion=champion,
        challenger=best.genome,
        parent=parent.genome,
        watched=watched,
        banned=banned,
        record=jnp.where(progressed, level, run.record),
        idle=(run.idle + 1) * ~progressed,
        age=run.age + 1,
        stalled=run.stalled & ~progressed,
    )
    return learnt, ranked, gap


def choose(condition: Array, chosen: Any, otherwise: Any) -> Any:
    """One of two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def _lane(lanes: Standing, index: Array) -> Standing:
    return Standing(*(rows[index] for rows in lanes))
