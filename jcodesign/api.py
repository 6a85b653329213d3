"""The two jobs: search for a design, and judge a given one."""

import math
import time
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from jcodesign.errors import InputError
from jcodesign.evaluation.problem import Setup, set_up
from jcodesign.finalists.trial import Finding, examine, try_candidates
from jcodesign.kit.assembly import assemble
from jcodesign.kit.design import Design, Mount
from jcodesign.kit.design_file import design_from_json, design_to_json
from jcodesign.kit.rules import check_design, only_design
from jcodesign.result import Result
from jcodesign.runtime.devices import describe
from jcodesign.search import checkpoint as checkpoints
from jcodesign.search.loop import Search
from jcodesign.search.progress import Bar
from jcodesign.search.settings import resolve
from jcodesign.task.task import Task

# Of the search in `evaluate`: for a start posture alone, and for joint moves.
POSTURE_GENERATIONS, MOTION_GENERATIONS = 30, 300


def optimize(
    task: Task,
    *,
    seed: int | None = None,
    population: int | None = None,
    generations: int | None = None,
    restarts: int | None = None,
    method: str | None = None,
    solver: str | None = None,
    backend: str | None = None,
    branches: str | None = None,
    preset: str | None = None,
    full_rate: bool | None = None,
    without: Sequence[str] | None = None,
    start: Design | None = None,
    keep: Design | None = None,
    time_limit: float | None = None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Result:
    """Search modules, branches, mount and motion, and verify the best in MuJoCo.

    With `keep`, that design's modules stay as they are. A setting left at None takes its default
    or, with `resume`, its value in the `checkpoint` file. If nothing is feasible, the result is the
    closest design.
    """
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"time_limit: must be a positive number of seconds, not {time_limit}")
    if resume and checkpoint is None:
        raise InputError("resume: needs the checkpoint to resume from")
    deadline = time.monotonic() + (time_limit or math.inf)
    for name, design in (("start", start), ("keep", keep)):
        if design is not None:
            check_design(task.catalogue, task.tool, design, name)
    named: dict[str, Any] = {"seed": seed, "population": population, "generations": generations}
    named |= {"restarts": restarts, "method": method, "solver": solver, "backend": backend}
    named |= {"branches": branches, "preset": preset, "full_rate": full_rate, "without": without}
    named["keep"] = keep and design_to_json(replace(keep, mount=Mount(), start=None))
    given = {name: value for name, value in named.items() if value is not None}
    path = Path(checkpoint) if checkpoint else None
    # A run that was killed at once has left no checkpoint.
    stored = checkpoints.read(path, task, given) if resume and path and path.exists() else None
    settings = resolve(task, stored.settings if stored else given)

    kept = (
        design_from_json(settings.keep, "keep")
        if settings.keep
        else only_design(task.catalogue, task.tool)
    )
    if kept and _joints(task, kept) > (task.limits.joints or math.inf):
        raise InputError(
            f"{task.source}: limits.joints: is {task.limits.joints}, and the arm to keep has "
            f"{_joints(task, kept)} joints"
        )
    options = {name: getattr(settings, name) for name in ("solver", "backend", "branches")}
    setup = set_up(task, **options, published=settings.preset is not None, keep=kept)
    bar = Bar(progress, settings.generations, task.objective.minimize[:1])
    bar.say(f"Preparing {settings.population} candidates a generation on {describe()} ...")
    search = Search.begin(setup, settings, start or keep)
    if stored:
        search.resume(stored)
    finished = search.run(path, deadline, bar.update)

    bar.say("Planning and verifying the finalists ...")
    winner, alternatives, front = search.select(guides=(not settings.preset,))
    record = asdict(settings) | {"device": describe(), "finished": finished}
    # One object for each design, so that its files are made once.
    results = {id(each): _result(task, each, record) for each in (*alternatives.values(), *front)}
    return replace(
        _result(task, winner, record),
        history=search.history(),
        milestones=search.milestones(),
        alternatives={joints: results[id(each)] for joints, each in alternatives.items()},
        front=tuple(results[id(each)] for each in front),
    )


def evaluate(
    task: Task, design: Design, *, seed: int = 0, solver: str = "structured", backend: str = "fused"
) -> Result:
    """Plan and verify one design where it stands. Its joint moves are searched for, and so is its
    start posture unless `design.start` gives one."""
    check_design(task.catalogue, task.tool, design, "design")
    setup = _set_up_for(task, design, solver, backend)
    generations = MOTION_GENERATIONS if setup.shape.joint_moves else POSTURE_GENERATIONS
    settings = resolve(task, {"seed": seed, "generations": generations})
    if design.start and not setup.shape.joint_moves:
        [finding] = try_candidates(setup, [setup.codec.candidate(design)], guides=(True, False))
    else:
        search = Search.begin(setup, settings, design)
        search.run(None, math.inf, lambda _: None)
        finding = search.select(guides=(True, False)).winner
    record = {"seed": settings.seed, "solver": solver, "backend": backend, "device": describe()}
    return _result(task, examine(task, replace(design, start=None), finding.trajectory), record)


def _set_up_for(task: Task, design: Design, solver: str, backend: str) -> Setup:
    """The task with room for this design alone. One that has too many joints, or stands out of
    bounds, is planned all the same: the verdict on the real task then says so."""
    place = np.array([*design.mount.position, *design.mount.rpy], float)
    joints = task.limits.joints and max(task.limits.joints, _joints(task, design))
    fitted = replace(
        task,
        mount=replace(task.mount, low=place, high=place),
        limits=replace(task.limits, joints=joints),
    )
    setup = set_up(fitted, solver=solver, backend=backend, keep=design)
    start = setup.codec.candidate(design).postures[0]
    rules = setup.problem.rules._replace(
        holds_start=np.bool_(design.start is not None), start=start
    )
    return setup._replace(problem=setup.problem._replace(rules=rules))


def _joints(task: Task, design: Design) -> int:
    return len(assemble(task.catalogue, task.tool, design).joints)


def _result(task: Task, finding: Finding, settings: dict[str, Any]) -> Result:
    return Result(task, finding.design, finding.trajectory, finding.verdict, settings)
