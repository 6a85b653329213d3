"""The default search on each example, over several seeds."""

import statistics

from common import EXAMPLES, by_seed, options, study, write_table

import jcodesign

if __name__ == "__main__":
    parser = options(__doc__, "examples", seeds=5)
    parser.add_argument("tasks", nargs="*", default=EXAMPLES, help="names of examples")
    args = parser.parse_args()
    jcodesign.configure()
    rows = []
    for name in args.tasks:
        [group] = study(args, name, part=name).groups
        row = {
            "task": name,
            "first objective by seed": by_seed(group),
            "joints": ", ".join(f"{run.metrics['joints']:.0f}" for run in group.finished),
            "median seconds": f"{statistics.median(run.seconds for run in group.finished):.0f}",
        }
        rows.append(row)
    write_table(args.out / "table.md", rows)
