"""Does the assist branch earn its place once bearings are limited? Drilling, with a bound on the
moment across any joint's axis and none on the mount's, for single and for two-branch arms."""

from common import options, score, search, write_table

import jcodesign

if __name__ == "__main__":
    parser = options(__doc__, "bearings")
    parser.add_argument("--limit", type=float, help="Nm; by default the least is searched for")
    args = parser.parse_args()
    jcodesign.configure()
    asked = (
        {"limits.peak_bending": args.limit}
        if args.limit
        else {"objective": {"minimize": "peak_bending"}}
    )
    task, rows = jcodesign.load_task("drilling", {"limits.mount_moment": None} | asked), []
    for branches in ("single", "bi"):
        result = search(args, f"{branches} {args.limit or 'least'}", task, branches=branches)
        bare = result.loads_without_assist
        rows.append(
            {
                "branches": branches,
                "first objective": score(result),
                "peak bending, Nm": f"{result.metrics['peak_bending']:.0f}",
                "with the assist branch taken off": f"{bare.bending_moment.max():.0f}"
                if bare
                else "",
                "mass, kg": f"{result.metrics['mass']:.0f}",
            }
        )
    write_table(args.out / "table.md", rows)
