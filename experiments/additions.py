"""What each part of the search buys: the same budget with one switched off.

Every search evaluates as many candidates, at the same cost each, so the times are equal too.
"""

from common import median_score, options, score, search, write_table

import jcodesign

PARTS = ("restarts", "edits", "cma-es", "penalty", "niches")

if __name__ == "__main__":
    parser = options(__doc__, "additions", generations=300)
    parser.add_argument("--task", default="pick-and-place")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", nargs="*", default=PARTS, help="the parts to measure")
    args = parser.parse_args()
    jcodesign.configure()
    task, rows = jcodesign.load_task(args.task), []
    for without in [[], *([part] for part in args.only)]:
        label = ", ".join(without) or "nothing"
        results = [
            search(
                args,
                f"{task.name} without {label} {seed}",
                task,
                seed=seed,
                without=[*without, *args.without],
            )
            for seed in range(args.seeds)
        ]
        arms = [[*result.alternatives.values(), *result.front] for result in results]
        lightest = (min((arm.metrics["mass"] for arm in own), default=float("nan")) for own in arms)
        rows.append(
            {
                "without": label,
                "first objective by seed": ", ".join(map(score, results)),
                "median": median_score(results),
                "lightest arm by seed, kg": ", ".join(f"{mass:.0f}" for mass in lightest),
            }
        )
    write_table(args.out / f"{task.name}.md", rows)
