"""What each part of the search buys: the same time, with one part switched off or on.

A trial times each variant, which then plans as many generations as fit into the default's time.
"""

from typing import Any

from common import by_seed, options, study, write_table

import jcodesign

VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "with-cma-es": {"method": "cma-es"},
    **{
        f"without-{part}": {"without": [part]}
        for part in ("restarts", "edits", "penalty", "niches", "refinement")
    },
}

if __name__ == "__main__":
    parser = options(__doc__, "additions", seeds=10)
    parser.set_defaults(generations=300)
    parser.add_argument("--task", default="tending")
    parser.add_argument("--only", nargs="*", default=list(VARIANTS), choices=list(VARIANTS))
    args = parser.parse_args()
    jcodesign.configure()

    def search_seconds(name: str) -> float:
        """Time a search of the given length, after one that compiles its programs."""
        for seed in (0, 1):
            trial = study(args, args.task, f"trials/{name}", seeds=[seed], **VARIANTS[name])
        return jcodesign.load_result(trial.runs[-1].folder).history[-1].seconds

    allowed = search_seconds("default")
    rows = []
    for name in args.only:
        generations = round(args.generations * allowed / search_seconds(name))
        [group] = study(args, args.task, name, generations=generations, **VARIANTS[name]).groups
        rows.append({"search": name, "generations": generations, "by seed": by_seed(group)})
    write_table(args.out / "table.md", rows)
