"""The default search on each example, over several seeds."""

import statistics
import time

from common import EXAMPLES, median_score, options, score, search, write_table

import jcodesign

if __name__ == "__main__":
    parser = options(__doc__, "examples")
    parser.add_argument("tasks", nargs="*", default=EXAMPLES)
    parser.add_argument("--seeds", type=int, default=5)
    args = parser.parse_args()
    jcodesign.configure()
    rows = []
    for name in args.tasks:
        task, results, seconds = jcodesign.load_task(name), [], []
        for seed in range(args.seeds):
            began = time.monotonic()
            results.append(search(args, f"{task.name} {seed}", task, seed=seed))
            seconds.append(time.monotonic() - began)
        rows.append(
            {
                "task": task.name,
                "first objective by seed": ", ".join(map(score, results)),
                "median": median_score(results),
                "joints": ", ".join(str(len(result.design.start or ())) for result in results),
                "front": ", ".join(str(len(result.front)) for result in results),
                "median seconds": f"{statistics.median(seconds):.0f}",
            }
        )
    write_table(args.out / "table.md", rows)
