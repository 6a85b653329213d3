"""Candidates on trial: planned at the full rate, then judged by MuJoCo."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jcodesign.evaluation.cost import published_cost
from jcodesign.evaluation.problem import Setup
from jcodesign.finalists.own_clock import plan_on_own_clock
from jcodesign.finalists.programs import outline_all
from jcodesign.finalists.schedule import Caution, schedule
from jcodesign.finalists.task_clock import plan_on_task_clock
from jcodesign.kit.assembly import assemble
from jcodesign.kit.design import Design
from jcodesign.paths.trajectory import Trajectory
from jcodesign.planning.timing.limits import Usable
from jcodesign.robot.encoding import Candidate
from jcodesign.task.task import Task
from jcodesign.verification.verdict import Verdict
from jcodesign.verification.verify import verify

# Tried in turn, until MuJoCo accepts the motion.
CAUTIONS = (
    Caution(tracked=Usable(0.96, 0.99), joint=Usable(0.996, 0.996), clearance=0.001),
    Caution(tracked=Usable(0.88, 0.98), joint=Usable(0.98, 0.985), clearance=0.003),
    Caution(tracked=Usable(0.6, 0.95), joint=Usable(0.9, 0.96), clearance=0.006),
)
HOPELESS = -10.0  # the slack of a margin that no caution mends: an arm that does not reach


class Finding(NamedTuple):
    """A design, its motion, and MuJoCo's verdict on them."""

    design: Design
    trajectory: Trajectory
    verdict: Verdict

    @property
    def joints(self) -> int:
        """Over all branches."""
        return self.trajectory.positions.shape[1]


def rank(task: Task, finding: Finding) -> tuple[float, ...]:
    """Less is better: feasible findings by the task's objective, then the rest by their faults."""
    verdict, metrics, asked = finding.verdict, finding.verdict.metrics, task.objective
    if not verdict.feasible:
        slacks = np.nan_to_num([margin.slack for margin in verdict.margins], nan=-np.inf)
        return 1, np.log1p(-np.minimum(slacks, 0)).sum()
    if asked.minimize:
        return 0, *(round(metrics[name], 9) for name in (*asked.minimize, "cycle_time", "mass"))
    bounded = np.isfinite(finding.trajectory.reference.tube)
    error = np.where(bounded, verdict.error**2, 0).sum(-1).mean()
    penalty = error + asked.modules * len(finding.design.modules)
    return 0, float(published_cost(metrics["score"], penalty, np))


def try_candidates(
    setup: Setup,
    candidates: Sequence[Candidate],
    *,
    guides: Sequence[bool] = (True,),
    detours: bool = True,
    seed: int = 0,
) -> list[Finding]:
    """The best that was found for each. `guides` says whether the null space follows the coarse
    plan, or is kept still, or both in turn. `detours` lets a sampling planner mend joint moves."""
    setup = setup._replace(problem=setup.problem._replace(grid=setup.fine_grid()))
    task, finalists = setup.task, outline_all(setup, candidates)
    designs = [setup.codec.design(candidate) for candidate in candidates]
    found: list[list[Finding]] = [[] for _ in candidates]
    if not task.self_timed:
        for design, tried, own in zip(
            designs, plan_on_task_clock(setup, finalists, guides), found, strict=True
        ):
            own += [examine(task, design, trajectory) for trajectory in tried]
        return [min(own, key=lambda finding: rank(task, finding)) for own in found]

    pending = list(range(len(candidates)))
    for attempt, caution in enumerate(CAUTIONS):
        plans = [
            (
                designs[k],
                finalists[k],
                schedule(setup, designs[k], finalists[k], caution, detours, seed + attempt),
            )
            for k in pending
        ]
        for k, trajectory in zip(pending, plan_on_own_clock(setup, plans), strict=True):
            found[k].append(examine(task, designs[k], trajectory))
        pending = [k for k in pending if _caution_may_help(task, found[k][-1].verdict)]
    return [min(own, key=lambda finding: rank(task, finding)) for own in found]


def _caution_may_help(task: Task, verdict: Verdict) -> bool:
    late = verdict.metrics["cycle_time"] > task.limits.metrics.get("cycle_time", np.inf)
    return HOPELESS < verdict.margins[0].slack < 0 and not late


def examine(task: Task, design: Design, trajectory: Trajectory) -> Finding:
    """Ask MuJoCo."""
    design = replace(design, start=tuple(trajectory.positions[0].tolist()))
    return Finding(design, trajectory, verify(task, design, trajectory))


def without_idle_assist(task: Task, finding: Finding) -> Finding:
    """The same arm and motion less the assist branch, if it does as well that way."""
    if not finding.design.assist:
        return finding
    design, trajectory = replace(finding.design, assist=()), finding.trajectory
    joints = len(assemble(task.catalogue, task.tool, design).joints)
    bare = examine(task, design, replace(trajectory, positions=trajectory.positions[:, :joints]))
    return bare if bare.verdict.feasible and rank(task, bare) <= rank(task, finding) else finding
