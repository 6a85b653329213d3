"""The evaluation's speed on each example, beside Pinocchio and DAQP on the same designs.

It keeps to one CPU core (on Linux), so the ratios are per core-second. Every job is timed once in
each of several rounds, and its best time counts. The designs come from a short default search.
"""

import argparse
import os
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
from jcodesign import Design, Task
from jcodesign.evaluation import trial
from jcodesign.evaluation.objective import to_designs
from jcodesign.evaluation.problem import Setup, set_up
from jcodesign.kit.assembly import assemble
from jcodesign.runtime.devices import describe, on_cpu
from jcodesign.search.edits import edit
from jcodesign.search.loop import Search
from jcodesign.search.settings import resolve
from jcodesign.verification.verify import verify

GENERATIONS, TIMED_GENERATIONS = 200, 10  # the last ones, which have no audit
ROUNDS = 4
JAXOPT_STEPS = 50  # a whole path takes it many minutes


def best_times(jobs: dict[str, tuple[Callable[[], Any], int]]) -> dict[str, float]:
    """Seconds for each of a job's units. The jobs take turns, since a machine's speed drifts."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(ROUNDS):  # the first one compiles
        for name, (job, units) in jobs.items():
            began = time.perf_counter()
            jax.block_until_ready(job())
            best[name] = min(best[name], (time.perf_counter() - began) / units)
    return best


def search_a_while(setup: Setup) -> tuple[Search, np.ndarray]:
    """A search with the timed generations still to run, and its champions."""
    search = Search.begin(setup, resolve({"generations": GENERATIONS}), None)
    while search.done < GENERATIONS - TIMED_GENERATIONS:
        search.run(None, 0, lambda _: None)
    archive, runs = search.progress.state.archive, search.progress.state.method
    return search, np.vstack([runs.champion.genome, archive.genome[archive.feasible]])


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


def without_assist(task: Task, design: Design) -> Design:
    bare = replace(design, assist=())
    joints = len(assemble(task.catalogue, task.tool, bare).joints)
    return replace(bare, start=design.start[:joints])


def apart(task: Task, design: Design, one: np.ndarray, other: np.ndarray) -> float:
    """The most that two motions' tool poses differ, in tolerances."""
    difference = np.abs(verify(task, design, one).error - verify(task, design, other).error)
    return (np.isfinite(task.reference.tube) * difference / task.tracking.tolerance).max()


def measure(name: str, batch: int) -> tuple[dict, dict]:
    task = jcodesign.load_task(name)
    setup, steps = set_up(task), len(task.reference.time)
    search, champions = search_a_while(setup)
    genomes = neighbours(setup, champions, 512)
    feasible = np.asarray(jcodesign.build_objective(task)(genomes).feasible)
    sample = np.concatenate([np.flatnonzero(feasible)[:24], np.flatnonzero(~feasible)[:24]])
    overturned, held = disagreement(setup, to_designs(setup, genomes[sample]), feasible[sample])
    published = jcodesign.build_objective(task, full_rate=True)

    def filled(designs: list[Design]) -> np.ndarray:
        return np.array([published.encode(designs[k % len(designs)]) for k in range(batch)])

    # Those that the published, unguided planner can follow too: a lost arm has no one right motion.
    follows = published(filled(held)).feasible
    held = [design for design, able in zip(held, follows, strict=False) if able] or held
    designs = [held[k % len(held)] for k in range(batch)]
    ours = stages.track(setup, designs)
    by_hardness = np.argsort([np.abs(np.diff(motion, 2, axis=0)).mean() for motion in ours])
    compared = by_hardness[[batch // 2, -1]]  # a typical design, and the hardest for the solver
    theirs: dict[int, np.ndarray] = {}

    def plan() -> None:
        for k in compared:
            theirs[k] = baseline.plan(task, designs[k], np.array(designs[k].start))

    def check() -> None:
        for k in compared:
            verify(task, designs[k], theirs[k])

    slow = set_up(task, "jaxopt")
    slow = slow._replace(
        full_rate=slow.full_rate._replace(twist=slow.full_rate.twist[:JAXOPT_STEPS])
    )
    inputs = ((setup.problem, setup.full_rate.course), stages.stack(setup, designs))
    bare, everything = [without_assist(task, design) for design in held], batch * steps
    times = best_times(
        {
            "baseline planner": (plan, len(compared) * steps),
            "baseline checks": (check, len(compared) * steps),
            "planner": (partial(stages.track, setup, designs), everything),
            **{
                stage: (partial(stages.sweep, (setup.shape, stage), *inputs), everything)
                for stage in ("kinematics", "dynamics", "clearance")
            },
            "whole": (partial(published, filled(bare)), everything),  # as the baseline: no assist
            "with assist": (partial(published, filled(held)), everything),
            "planner with jaxopt": (partial(stages.track, slow, designs), batch * JAXOPT_STEPS),
            "screened candidate": (
                lambda: replace(search).run(None, np.inf, lambda _: None),
                TIMED_GENERATIONS * search.settings.population,
            ),
        }
    )
    times["dynamics"] -= times["kinematics"]
    times["clearance"] -= times["kinematics"]
    whole = times["baseline planner"] + times["baseline checks"]
    ratios = {
        "task": name,
        "designs": len(held),
        "planner": f"{times['baseline planner'] / times['planner']:.0f}",
        "whole evaluation": f"{whole / times['whole']:.0f}",
        "with our assist planner besides": f"{whole / times['with assist']:.0f}",
        "screened candidate": f"{whole * steps / times['screened candidate']:,.0f}",
        "motions differ by (tolerances)": ", ".join(
            f"{apart(task, designs[k], theirs[k], ours[k]):.3f}" for k in compared
        ),
        "screening wrongly yes; wrongly no": overturned,
    }
    micro = {key: f"{1e6 * t:.3g}" if t < 1e-4 else f"{1e6 * t:.0f}" for key, t in times.items()}
    return ratios, {"task": name} | micro


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=EXAMPLES)
    parser.add_argument("--batch", type=int, help="designs at a time (64 on a CPU, else 4096)")
    parser.add_argument("--out", type=Path, default=Path("results", "studies", "speed"))
    args = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):  # or XLA hands kernels from core to core
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    jcodesign.configure(cores=1)
    rows = []
    for name in args.tasks:
        rows.append(measure(name, args.batch or (64 if on_cpu() else 4096)))
        print(rows[-1], file=sys.stderr, flush=True)
    print(f"On {describe()}. Times the baseline's speed:")
    write_table(args.out / "ratios.md", [ratios for ratios, _ in rows])
    print("Microseconds for one step of one design, and for all of a screened candidate:")
    write_table(args.out / "stages.md", [breakdown for _, breakdown in rows])
