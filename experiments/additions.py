"""What each part of the search buys: the same time, with one part switched off or on.

The default search is timed first. Each variant then plans as many generations as it
gets through in that time, going by the pace of a trial.
"""

from typing import Any

from common import median_score, options, score, search, write_table

import jcodesign

VARIANTS: dict[str, dict[str, Any]] = {
    "restarts": {"without": ["restarts"]},
    "edits": {"without": ["edits"]},
    "penalty": {"without": ["penalty"]},
    "niches": {"without": ["niches"]},
    "refinement": {"without": ["refinement"]},
    "cma-es": {"method": "cma-es"},
}


def label_of(name: str) -> str:
    return f"without {name}" if "without" in VARIANTS[name] else f"with {name}"


def seconds_of(result: jcodesign.Result) -> float:
    return result.history[-1].seconds


def row_of(label: str, results: list[jcodesign.Result]) -> dict[str, str]:
    return {
        "search": label,
        "first objective by seed": ", ".join(map(score, results)),
        "median": median_score(results),
        "generations": str(len(results[0].history)),
        "mean seconds": f"{sum(map(seconds_of, results)) / len(results):.0f}",
    }


if __name__ == "__main__":
    parser = options(__doc__, "additions", generations=300)
    parser.add_argument("--task", default="tending")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", nargs="*", default=list(VARIANTS), choices=list(VARIANTS))
    args = parser.parse_args()
    jcodesign.configure()
    task, seeds = jcodesign.load_task(args.task), range(args.seeds)

    def warm_seconds(label: str, **settings: Any) -> float:
        """Time a search of the given length, after one that compiles its programs."""
        search(args, f"{task.name} {label} trial", task, **settings)
        return seconds_of(search(args, f"{task.name} {label} trial", task, **settings))

    allowed = warm_seconds("default")
    rows = [row_of("default", [search(args, f"{task.name} {k}", task, seed=k) for k in seeds])]
    for name in args.only:
        label, settings = label_of(name), VARIANTS[name]
        generations = round(args.generations * allowed / warm_seconds(label, **settings))
        results = [
            search(
                args, f"{task.name} {label} {k}", task, seed=k, generations=generations, **settings
            )
            for k in seeds
        ]
        rows.append(row_of(label, results))
    write_table(args.out / f"{task.name}.md", rows)
