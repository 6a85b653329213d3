"""The two jobs: search for a design, and judge a given one."""

import math
import time
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from jcodesign.errors import InputError
from jcodesign.evaluation import trial
from jcodesign.evaluation.problem import branch_rules, set_up
from jcodesign.kit.assembly import assemble
from jcodesign.kit.design import Design
from jcodesign.kit.rules import check_design
from jcodesign.result import Result
from jcodesign.runtime.devices import describe
from jcodesign.search import checkpoint as checkpoints
from jcodesign.search.finalists import choose, entrants
from jcodesign.search.loop import Search
from jcodesign.search.progress import Bar
from jcodesign.search.settings import resolve
from jcodesign.task.task import Task

STARTS = 8  # postures that are planned at the full rate for a design without `start`


def optimize(
    task: Task,
    *,
    seed: int | None = None,
    population: int | None = None,
    generations: int | None = None,
    restarts: int | None = None,
    method: str | None = None,
    solver: str | None = None,
    branches: str | None = None,
    preset: str | None = None,
    without: Sequence[str] | None = None,
    start: Design | None = None,
    time_limit: float | None = None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Result:
    """Search modules, branches, mount and start posture, and verify the best in MuJoCo.

    A setting left at None takes its default or, with `resume`, its value in the `checkpoint` file.
    If nothing is feasible, the result is the closest design.
    """
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"time_limit: must be a positive number of seconds, not {time_limit}")
    if resume and checkpoint is None:
        raise InputError("resume: needs the checkpoint to resume from")
    deadline = time.monotonic() + (time_limit or math.inf)
    named: dict[str, Any] = {"seed": seed, "population": population, "generations": generations}
    named |= {"restarts": restarts, "method": method, "solver": solver, "branches": branches}
    named |= {"preset": preset, "without": without}
    given = {name: value for name, value in named.items() if value is not None}
    path, arrays = Path(checkpoint) if checkpoint else None, None
    if resume and path and path.exists():  # a run killed at once has left none
        given, arrays = checkpoints.read(path, task, given)
    settings = resolve(given)
    if start is not None:
        check_design(task.catalogue, task.tool, start, "start")

    rules = branch_rules(task, settings.branches, redundant=settings.preset is not None)
    setup = set_up(task, settings.solver, rules)
    bar = Bar(progress, settings.generations)
    bar.say(f"Preparing {settings.population} candidates a generation on {describe()} ...")
    search = Search.begin(setup, settings, start)
    if path and arrays:
        search.resume(path, arrays)
    finished = search.run(path, deadline, bar.update)

    archive, proven = search.progress.state.archive, search.progress.proven
    refining = settings.uses("refinement") and finished
    bar.say(f"{'Refining and verifying' if refining else 'Verifying'} the finalists ...")
    findings = choose(setup, entrants(setup, archive, proven, refining), not settings.preset)
    record = asdict(settings) | {"device": describe(), "finished": finished}
    results = {joints: _result(task, findings[joints], record) for joints in sorted(findings)}
    return replace(
        results[min(findings, key=lambda joints: findings[joints].cost)],
        history=search.history(),
        milestones=search.milestones(),
        alternatives={joints: result for joints, result in results.items() if result.feasible},
    )


def evaluate(task: Task, design: Design, *, seed: int = 0, solver: str = "structured") -> Result:
    """Plan and verify one design. Without `design.start`, many start postures are tried."""
    settings = resolve({"seed": seed, "solver": solver})
    check_design(task.catalogue, task.tool, design, "design")
    # A design with too many joints is planned all the same: the verdict then says so.
    joints = len(assemble(task.catalogue, task.tool, design).joints)
    roomy = replace(task.limits, joints=task.limits.joints and max(task.limits.joints, joints))
    setup = set_up(replace(task, limits=roomy), solver)._replace(task=task)
    designs = [design] if design.start else trial.with_starts(setup, design, STARTS, settings.seed)
    finding = trial.best_finding(setup, trial.attempt(setup, designs, [True, False]), STARTS)
    return _result(task, finding, {"seed": settings.seed, "solver": solver, "device": describe()})


def _result(task: Task, finding: trial.Finding, settings: dict[str, Any]) -> Result:
    return Result(task, finding.design, np.asarray(finding.positions), finding.verdict, settings)
