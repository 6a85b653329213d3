"""What co-design buys: the search's own arm against a conventional six-joint one from the same
kit, which gets its best mount and motion too."""

from common import options, score, search, write_table

import jcodesign

# A turning base, shoulder and elbow, and a wrist whose first and last axes lie along the forearm.
CONVENTIONAL = jcodesign.Design(
    main=(
        *("straight-160", "elbow-160", "link-400", "elbow-160", "link-300"),
        *("straight-120", "elbow-120", "straight-120"),
    )
)

if __name__ == "__main__":
    parser = options(__doc__, "conventional")
    parser.add_argument("tasks", nargs="*", default=["tending"], help="that minimise cycle time")
    parser.add_argument("--kept-only", action="store_true", help="skip the search for modules")
    args = parser.parse_args()
    jcodesign.configure()
    rows = []
    for task in map(jcodesign.load_task, args.tasks):
        row = {
            "task": task.name,
            "conventional, s": score(search(args, f"{task.name} kept", task, keep=CONVENTIONAL)),
        }
        if not args.kept_only:
            row["searched, s"] = score(search(args, task.name, task))
        rows.append(row)
    write_table(args.out / "table.md", rows)
