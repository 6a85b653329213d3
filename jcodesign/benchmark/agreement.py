"""Whether this process's devices give the figures that a CPU gives for the same genomes."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jcodesign.benchmark.throughput import run_generations
from jcodesign.runtime.vector import Array
from jcodesign.screening.cost import Evaluation
from jcodesign.task.task import Task

GENOMES = 64  # one count, so that each side compiles once
SEARCH_POPULATION = 512  # of the short search that supplies the good genomes
SEARCH_GENERATIONS = 100
TOLERANCE = 1e-3  # of a figure's size
SMALLEST_METRIC = 1e-3  # a smaller one is judged as if it had this size
# Inverse kinematics may magnify a rounding error into another posture, so not all need agree.
LEAST_SHARE = 0.9


class Group(NamedTuple):
    """How some of the genomes compare."""

    genomes: int
    agreeing: int
    median_difference: float | None  # relative; None if there are no genomes

    @property
    def holds(self) -> bool:
        """Whether enough of them agree."""
        return self.agreeing >= LEAST_SHARE * self.genomes


class Agreement(NamedTuple):
    """The comparison, for the genomes that either side finds feasible and for the others."""

    feasible: Group
    infeasible: Group

    @property
    def holds(self) -> bool:
        """Whether the devices can be trusted."""
        return self.feasible.holds and self.infeasible.holds


def sample_genomes(task: Task) -> Float[np.ndarray, "genomes genes"]:
    """Return the best genomes of a short search, since random ones are hardly ever feasible."""
    progress = run_generations(task, SEARCH_POPULATION, SEARCH_GENERATIONS).progress
    elites = [elite.genome for elite in progress.state.archive.elites()]
    latest_first = progress.records.leader[::-1]
    distinct = {genome.tobytes(): genome for genome in [*elites, *latest_first]}
    found = np.array(list(distinct.values()))[: GENOMES // 2]
    drawn = np.random.default_rng(0).random((GENOMES - len(found), found.shape[1]), np.float32)
    return np.vstack([found, drawn])


def compare(found: Evaluation, expected: Evaluation) -> Agreement:
    """Compare the cost, the violation and every metric of each genome."""
    found, expected = jax.device_get((found, expected))
    # A search drives designs to their limits, where rounding decides whether the cost jumps.
    violation = np.maximum(found.violation, expected.violation)
    on_a_limit = (found.feasible != expected.feasible) & (violation > 0) & (violation <= TOLERANCE)
    differences = [
        np.where(on_a_limit, 0.0, _difference(found.cost, expected.cost, 1.0)),
        _difference(found.violation, expected.violation, 1.0),
    ]
    for name, values in expected.metrics.items():
        differences.append(_difference(found.metrics[name], values, SMALLEST_METRIC))
    worst = np.max(differences, axis=0)
    feasible = found.feasible | expected.feasible
    return Agreement(feasible=_group(worst[feasible]), infeasible=_group(worst[~feasible]))


def _difference(found: Array, expected: Array, smallest: float) -> np.ndarray:
    """Return the relative difference, at most 1. It is 1 where only one side has a number."""
    with np.errstate(invalid="ignore"):
        relative = np.abs(found - expected) / np.maximum(np.abs(expected), smallest)
    neither = ~np.isfinite(found) & ~np.isfinite(expected)
    return np.where(neither, 0.0, np.fmin(relative, 1.0))


def _group(differences: np.ndarray) -> Group:
    return Group(
        genomes=len(differences),
        agreeing=int((differences <= TOLERANCE).sum()),
        median_difference=float(np.median(differences)) if len(differences) else None,
    )
