"""What the studies share: their options and their tables."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jcodesign

EXAMPLES = ("tending", "pick-and-place", "palletising", "polishing", "drilling")


def options(description: str | None, name: str, seeds: int = 1) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("results", "studies", name))
    parser.add_argument("--seeds", type=int, default=seeds, help="how many, from 0")
    parser.add_argument("--generations", type=int)
    parser.add_argument("--population", type=int)
    return parser


def study(args: argparse.Namespace, task: str, part: str = "", **settings: Any) -> Any:
    """Run a study with the script's options, in its folder or in a `part` of that."""
    usual = {
        "seeds": range(args.seeds),
        "generations": args.generations,
        "population": args.population,
    }
    return jcodesign.study(task, out=args.out / part, progress=True, **usual | settings)


def _ranked(group: Any) -> list[Any]:
    """Return the runs that have a verdict, the best first and the infeasible last."""
    sign = -1 if group.objective in ("score", "manipulability") else 1
    return sorted(
        group.finished,
        key=lambda run: sign * run.metrics[group.objective] if run.feasible else math.inf,
    )


def middle_run(group: Any) -> Any:
    """Return the run of median merit or, of an even number, the worse of the two in the middle."""
    runs = _ranked(group)
    if not runs:
        raise SystemExit(f"No run finished: {group.runs[0].error}")
    return runs[len(runs) // 2]


def by_seed(group: Any) -> str:
    """List the first objective of each run."""
    return ", ".join(
        f"{run.metrics[group.objective]:.4g}" if run.feasible else run.status for run in group.runs
    )


def write_table(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    """Write Markdown, to the file and to standard output."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    cells = ([row.get(name, "") for name in columns] for row in rows)
    lines = [columns, ["---"] * len(columns), *cells]
    text = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    print(text, flush=True)
