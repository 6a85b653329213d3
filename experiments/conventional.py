"""What co-design buys: the search's own arm against a conventional six-joint one from the same
kit, which gets its best mount and motion too."""

from common import by_seed, options, study, write_table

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
    args = parser.parse_args()
    jcodesign.configure()
    arms = {"conventional": CONVENTIONAL, "searched": None}
    rows = []
    for number, task in enumerate(args.tasks, 1):
        kept, searched = study(args, task, part=f"task-{number}", vary={"keep": arms}).groups
        rows.append(
            {"task": task, "conventional, s": by_seed(kept), "searched, s": by_seed(searched)}
        )
    write_table(args.out / "table.md", rows)
