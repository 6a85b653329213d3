"""Does the assist branch earn its place once bearings are limited? Drilling, with a bound on the
moment across any joint's axis and none on the mount's, for single and for two-branch arms."""

from common import by_seed, middle_run, options, study, write_table

import jcodesign

if __name__ == "__main__":
    parser = options(__doc__, "bearings")
    parser.add_argument("--limit", type=float, help="Nm; by default the least is searched for")
    args = parser.parse_args()
    jcodesign.configure()
    overrides = {"limits.mount_moment": None}
    if args.limit:
        overrides["limits.peak_bending"] = args.limit
    else:
        overrides["objective"] = {"minimize": "peak_bending"}
    part = f"limit-{args.limit:g}" if args.limit else "least"
    found = study(args, "drilling", part, overrides=overrides, vary={"branches": ["single", "bi"]})
    rows = []
    for group in found.groups:
        result = jcodesign.load_result(middle_run(group).folder)
        bare = result.loads_without_assist
        row = {
            "first objective by seed": by_seed(group),
            "peak bending, Nm": f"{result.metrics['peak_bending']:.0f}",
            "with the assist branch taken off": f"{bare.bending_moment.max():.0f}" if bare else "",
            "mass, kg": f"{result.metrics['mass']:.0f}",
        }
        rows.append(group.values | row)
    write_table(found.folder / "table.md", rows)
