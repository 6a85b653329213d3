"""The evaluation's speed on each example, beside Pinocchio and DAQP on the same designs.

All times are CPU seconds of this process, so the ratios are per core-second. On a GPU they are
wall-clock seconds. The designs are candidates from the middle of a default search.
"""

import argparse
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import baseline
import jax
import numpy as np
import stages
from common import EXAMPLES, write_table

import jcodesign
from jcodesign import Design
from jcodesign.evaluation import trial
from jcodesign.evaluation.objective import to_designs
from jcodesign.evaluation.problem import Setup, set_up
from jcodesign.evaluation.verify import verify
from jcodesign.kit.assembly import assemble
from jcodesign.runtime.devices import describe, on_cpu
from jcodesign.search.edits import edit
from jcodesign.search.loop import Search
from jcodesign.search.settings import resolve

GENERATIONS = 90
JAXOPT_STEPS = 50  # a whole path takes it many minutes


def clock() -> float:
    return time.process_time() if on_cpu() else time.perf_counter()


def seconds(run: Callable[[], Any]) -> tuple[float, Any]:
    """Of a second call: the first compiles."""
    jax.block_until_ready(run())
    began = clock()
    result = jax.block_until_ready(run())
    return clock() - began, result


def search_a_while(setup: Setup) -> tuple[float, np.ndarray]:
    """The seconds for a candidate, with all that a generation does, and the runs' champions."""
    settings, marks = resolve({"generations": GENERATIONS}), []
    search = Search.begin(setup, settings, None)
    search.run(None, np.inf, lambda _: marks.append(clock()))
    archive = search.progress.state.archive
    champions = np.vstack(
        [search.progress.state.method.champion.genome, archive.genome[archive.feasible]]
    )
    return (marks[-1] - marks[0]) / (GENERATIONS - 1) / settings.population, champions


def neighbours(setup: Setup, champions: np.ndarray, count: int) -> np.ndarray:
    """Candidates as the search draws them."""
    keys, parents = (
        jax.random.split(jax.random.key(0), count),
        np.resize(champions, (count, champions.shape[1])),
    )
    return np.asarray(jax.jit(jax.vmap(lambda *one: edit(setup.shape.stock, *one)))(keys, parents))


def disagreement(
    setup: Setup, designs: list[Design], screened: np.ndarray
) -> tuple[str, list[Design]]:
    """How often the full rate overturns screening each way, and the designs that hold there."""
    attempts = trial.attempt(setup, designs, [True])
    held = {
        a.design: replace(a.design, start=tuple(a.trace.start[: a.evaluation.joints].tolist()))
        for a in attempts
        if a.evaluation.feasible
    }
    full = np.array([design in held for design in designs])
    text = "; ".join(
        f"{(full != screened)[own].sum()} of {own.sum()}" for own in (screened, ~screened)
    )
    return text, [*held.values()]


def _joints(task: jcodesign.Task, design: Design) -> int:
    return len(assemble(task.catalogue, task.tool, design).joints)


def measure(name: str, batch: int, solvers: bool) -> tuple[dict, dict]:
    task = jcodesign.load_task(name)
    setup, steps = set_up(task), len(task.reference.time)
    screening, champions = search_a_while(setup)
    genomes = neighbours(setup, champions, 512)
    feasible = np.asarray(jcodesign.build_objective(task)(genomes).feasible)
    sample = np.concatenate([np.flatnonzero(feasible)[:24], np.flatnonzero(~feasible)[:24]])
    overturned, held = disagreement(setup, to_designs(setup, genomes[sample]), feasible[sample])
    # Those that the published, unguided planner can follow too: a lost arm has no one right motion.
    published = jcodesign.build_objective(task, full_rate=True)
    follows = published(np.array([published.encode(held[k % len(held)]) for k in range(batch)]))
    held = [design for k, design in enumerate(held) if follows.feasible[k]] or held
    designs = [held[k % len(held)] for k in range(batch)]

    def per_step(run: Callable[[], Any], count: int = batch) -> tuple[float, Any]:
        taken, result = seconds(run)
        return taken / count / steps, result

    # The baseline has no assist planner, so ours is also timed with no assist joints to plan.
    bare = [replace(design, assist=(), start=None) for design in designs]
    bare = [
        replace(b, start=d.start[: _joints(task, b)]) for b, d in zip(bare, designs, strict=True)
    ]
    whole, assisted = (
        per_step(partial(published, np.array([*map(published.encode, each)])))[0]
        for each in (bare, designs)
    )
    planner, ours = per_step(lambda: stages.track(setup, designs))
    inputs = ((setup.problem, setup.full_rate.course), stages.stack(setup, designs))
    kinematics, dynamics, clearance = (
        per_step(lambda stage=stage: stages.sweep((setup.shape, stage), *inputs))[0]
        for stage in ("kinematics", "dynamics", "clearance")
    )
    other = "not run"
    if solvers:
        slow = set_up(task, "jaxopt")
        brief = slow.full_rate._replace(twist=slow.full_rate.twist[:JAXOPT_STEPS])
        taken, _ = seconds(lambda: stages.track(slow._replace(full_rate=brief), designs))
        other = f"{1e6 * taken / batch / JAXOPT_STEPS:.0f}"

    planning, checking, apart = 0.0, 0.0, []
    by_hardness = np.argsort([np.abs(np.diff(motion, 2, axis=0)).mean() for motion in ours])
    compared = by_hardness[[batch // 2, -1]]  # a typical design, and the hardest for the solver
    for design, our_motion in ((designs[k], ours[k]) for k in compared):
        began = time.process_time()
        motion = baseline.plan(task, design, np.array(design.start))
        planned = time.process_time()
        verdict = verify(task, design, motion)
        planning += (planned - began) / steps / len(compared)
        checking += (time.process_time() - planned) / steps / len(compared)
        bound = np.isfinite(task.reference.tube)
        difference = np.abs(verdict.error - verify(task, design, our_motion).error)
        apart.append((bound * difference / task.tracking.tolerance).max())
    theirs = planning + checking
    ratios = {
        "task": name,
        "designs": len(held),
        "planner": f"{planning / planner:.0f}",
        "whole evaluation": f"{theirs / whole:.0f}",
        "with our assist planner besides": f"{theirs / assisted:.0f}",
        "screened candidate": f"{theirs * steps / screening:,.0f}",
        "motions differ by (tolerances)": ", ".join(
            f"{x:.3f}" + " (too much)" * bool(x > 0.1) for x in apart
        ),
        "screening wrongly yes; wrongly no": overturned,
    }
    times = {
        "baseline planner": planning,
        "baseline checks": checking,
        "planner": planner,
        "kinematics": kinematics,
        "dynamics": dynamics - kinematics,
        "clearance": clearance - kinematics,
        "whole": whole,
        "with the assist planner": assisted,
        "screened candidate (all steps)": screening,
    }
    breakdown = {"task": name} | {
        k: f"{1e6 * t:.3g}" if t < 1e-4 else f"{1e6 * t:.0f}" for k, t in times.items()
    }
    return ratios, breakdown | {"planner with jaxopt": other}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=EXAMPLES)
    parser.add_argument("--batch", type=int, help="designs at a time (64 on a CPU, else 4096)")
    parser.add_argument("--jaxopt", nargs="*", default=EXAMPLES[:1], help="tasks to time it on")
    parser.add_argument("--out", type=Path, default=Path("results", "studies", "speed"))
    args = parser.parse_args()
    jcodesign.configure(cores=1)
    batch = args.batch or (64 if on_cpu() else 4096)
    rows = []
    for name in args.tasks:
        rows.append(measure(name, batch, name in args.jaxopt))
        print(rows[-1], file=sys.stderr, flush=True)
    print(f"On {describe()}. Times the baseline's speed:")
    write_table(args.out / "ratios.md", [ratios for ratios, _ in rows])
    print("Microseconds for one step of one design:")
    write_table(args.out / "stages.md", [breakdown for _, breakdown in rows])
