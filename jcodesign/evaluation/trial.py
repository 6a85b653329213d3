"""Designs on trial: planned at the full rate, then judged by MuJoCo."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from jcodesign.evaluation.cost import INFEASIBLE, Evaluation, feasible_cost
from jcodesign.evaluation.pipeline import Manner, Trace, roll_out, screen
from jcodesign.evaluation.problem import Problem, Setup, Shape
from jcodesign.geometry.vector import floats
from jcodesign.kit.assembly import assemble
from jcodesign.kit.design import Design
from jcodesign.robot.encoding import Candidate
from jcodesign.runtime.devices import program, spread
from jcodesign.verification.verdict import Verdict
from jcodesign.verification.verify import verify

BATCH = 32  # every batch is filled to this size, so that one compilation serves
START_TRIALS = 2048
NEAR_MISS = 0.5  # the violation up to which MuJoCo is asked: the traced clearances are cautious


class Attempt(NamedTuple):
    design: Design
    evaluation: Evaluation
    trace: Trace


class Finding(NamedTuple):
    design: Design
    positions: np.ndarray
    verdict: Verdict
    cost: float  # from the verdict's figures if it is feasible


@program
def _roll_out_all(shape: Shape, inputs: tuple, batch: tuple) -> tuple[Evaluation, Trace]:
    return spread(lambda inputs, one: roll_out(shape, *inputs, *one), inputs, batch)


@program
def _screen_all(shape: Shape, problem: Problem, candidates: Candidate) -> tuple:
    return spread(lambda problem, one: screen(shape, problem, one), problem, candidates)


def attempt(setup: Setup, designs: Sequence[Design], guides: Sequence[bool]) -> list[Attempt]:
    """Each design in each manner, the cheapest first. An assist branch is tried both moving and
    still: smoothing can leave the planned motion worse than none."""
    entries = [
        (design, Manner(np.bool_(guided), np.bool_(balancing)))
        for design in dict.fromkeys(designs)
        for guided in guides
        for balancing in {False, _has_assist_joints(setup, design)}
    ]
    attempts = []
    for first in range(0, len(entries), BATCH):
        batch = entries[first : first + BATCH]
        rows = [(setup.codec.candidate(design), manner) for design, manner in batch]
        stacked = jax.tree.map(lambda *x: np.stack(x), *rows, *rows[:1] * (BATCH - len(rows)))
        results = jax.device_get(_roll_out_all(setup.shape, (setup.fine, setup.full_rate), stacked))
        attempts += [Attempt(design, *_row(results, k)) for k, (design, _) in enumerate(batch)]
    return sorted(attempts, key=lambda attempt: float(attempt.evaluation.cost))


def with_starts(setup: Setup, design: Design, count: int, seed: int) -> list[Design]:
    """The design with each of the best start postures that screening finds."""
    low, high = setup.shape.stock.joints.seed_range.T
    starts = np.random.default_rng(seed).uniform(low, high, (START_TRIALS, len(low)))
    one = setup.codec.candidate(design)
    candidates = jax.tree.map(lambda x: np.stack([x] * START_TRIALS), one)
    candidates = candidates._replace(start=np.float32(starts))
    evaluation, found = jax.device_get(_screen_all(setup.shape, setup.problem, candidates))
    postures: dict[bytes, Design] = {}
    for k in np.argsort(evaluation.cost, kind="stable")[: START_TRIALS // 4]:
        start = setup.codec.design(one._replace(start=np.nan_to_num(found[k]))).start
        postures.setdefault((np.round(start or (), 1) + 0).tobytes(), replace(design, start=start))
    return [*postures.values()][:count]


def best_finding(setup: Setup, attempts: Sequence[Attempt], tries: int) -> Finding:
    """The first that MuJoCo accepts, or else the first."""
    first = conclude(setup, attempts[0])
    if not first.verdict.feasible:
        for other in filter(is_promising, attempts[1:tries]):
            if (finding := conclude(setup, other)).verdict.feasible:
                return finding
    return first


def is_promising(attempt: Attempt) -> bool:
    return bool(attempt.evaluation.cost < INFEASIBLE + NEAR_MISS)


def conclude(setup: Setup, attempt: Attempt) -> Finding:
    """Velocities are integrated in float64: differences of float32 positions would be noise."""
    design, evaluation, (start, velocities) = attempt
    moves = np.float64(velocities[:-1]) * setup.task.reference.time[1]
    positions = np.nan_to_num(np.vstack([start, moves])).cumsum(0)[:, : evaluation.joints]
    finding = examine(setup, design, positions)
    return finding if finding.verdict.feasible else finding._replace(cost=float(evaluation.cost))


def examine(setup: Setup, design: Design, positions: np.ndarray) -> Finding:
    design = replace(design, start=tuple(positions[0].tolist()))
    verdict = verify(setup.task, design, positions)
    bound = np.isfinite(setup.task.reference.tube)
    error = np.where(bound, verdict.error**2, 0).sum(-1).mean()
    figures = floats([verdict.metrics["score"], len(design.modules), error])
    cost = feasible_cost(setup.problem.preferences, *figures) if verdict.feasible else np.inf
    return Finding(design, positions, verdict, float(cost))


def without_idle_assist(setup: Setup, finding: Finding) -> Finding:
    """The same arm and motion less the assist branch, if it does as well that way."""
    if not finding.design.assist:
        return finding
    task, design = setup.task, replace(finding.design, assist=())
    joints = len(assemble(task.catalogue, task.tool, design).joints)
    bare = examine(setup, design, finding.positions[:, :joints])
    return bare if bare.verdict.feasible and bare.cost <= finding.cost else finding


def _has_assist_joints(setup: Setup, design: Design) -> bool:
    return any(setup.task.catalogue.modules[name].joints for name in design.assist)


def _row(tree: tuple, k: int) -> tuple:
    return jax.tree.map(lambda rows: rows[k], tree)
