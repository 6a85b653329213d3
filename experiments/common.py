"""What the studies share: their options, their runs and their tables."""

import argparse
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import jcodesign
from jcodesign import Design, Result, Task

EXAMPLES = ("tending", "pick-and-place", "palletising", "polishing", "drilling")


def options(
    description: str | None, name: str, generations: int | None = None
) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("results", "studies", name))
    parser.add_argument("--generations", type=int, default=generations)
    parser.add_argument("--population", type=int)
    parser.add_argument("--without", nargs="*", default=[], help="additions to switch off")
    return parser


def search(args: argparse.Namespace, label: str, task: Task, **settings: Any) -> Result:
    """One search, saved under its label."""
    began = time.monotonic()
    budget = {
        "generations": args.generations,
        "population": args.population,
        "without": args.without,
    }
    result = jcodesign.optimize(task, **budget | settings)
    alone = replace(result, alternatives={}, front=())  # writing those takes time
    alone.save(args.out / label.replace(" ", "-"), force=True)
    print(f"{label}: {score(result)} in {time.monotonic() - began:.0f} s", file=sys.stderr)
    return result


def first_guesses(task: Task) -> dict[str, Design]:
    """Two single arms and two with an assist branch, drawn at random, as in the paper."""
    objective, random = jcodesign.build_objective(task), np.random.default_rng(0)
    guesses: dict[str, Design] = {}
    while len(guesses) < 4:
        design = objective.decode(random.random(objective.genome_size))
        if len(design.start or ()) >= 5 and bool(design.assist) == (len(guesses) >= 2):
            guesses[f"{len(guesses) + 1} {'two-branch' if design.assist else 'single'}"] = design
    return guesses


def score(result: Result) -> str:
    """The first objective: a metric to minimise, or else the score."""
    name = (*result.task.objective.minimize, "score")[0]
    return f"{result.metrics[name]:.4g}" if result.feasible else "infeasible"


def merit(result: Result) -> float:
    """Higher is better."""
    minimize = result.task.objective.minimize
    value = -result.metrics[minimize[0]] if minimize else result.metrics["score"]
    return value if result.feasible else -np.inf


def median_score(results: Sequence[Result]) -> str:
    ranked = sorted(results, key=merit)
    return score(ranked[(len(ranked) - 1) // 2])


def figures(result: Result) -> dict[str, Any]:
    design, modules = result.design, result.task.catalogue.modules
    assist = sum(len(modules[name].joints) for name in design.assist)
    return {
        "joints": len(design.start or ()),
        "assist joints": assist if design.assist else "no branch",
        "effort": f"{result.metrics['effort']:.0f}",
        "manipulability": f"{result.metrics['manipulability']:.3g}",
        "score": score(result),
    }


def write_table(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    """As Markdown, to the file and to standard output."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    text = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    print(text, flush=True)


def plot_convergence(path: Path, groups: dict[str, Sequence[Result]]) -> None:
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.subplots()
    for colour, (label, results) in enumerate(groups.items()):
        for k, result in enumerate(results):
            generation, best = np.array([(g.generation, g.best_score) for g in result.history]).T
            axes.plot(generation, best, f"C{colour}", label=None if k else label)
    axes.set(xlabel="generation", ylabel="first objective, as screened", xlim=(0, None))
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)
