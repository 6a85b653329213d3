"""The paper's third study: drilling from four first guesses, with only the motors limited."""

import numpy as np
from common import middle_run, options, study, write_table
from paper import SETTINGS, Figures, first_guesses, our_cells, paper_cells

import jcodesign

PUBLISHED = (  # with the joints of the assist branch, and the peak torque in Nm
    (Figures((0.05, 0.02, 0.03), effort=412.41, manipulability=0.942), 0, 148),
    (Figures((0.42, 0.08, -0.44), effort=330.49, manipulability=0.864), 1, 158),
    (Figures((-0.12, 0.43, 2.80), effort=398.27, manipulability=0.988), 1, 148),
    (Figures((-0.03, 0.98, 1.56), effort=431.15, manipulability=1.082), 2, 152),
)


def branch_cells(result: jcodesign.Result) -> dict[str, str]:
    """Give the assist branch's joints, and the peak torque with it and, in brackets, without."""
    peak = f"{np.abs(result.loads.torque).max():.0f}"
    bare = result.loads_without_assist
    if bare is None:
        return {"assist joints": "no branch", "peak torque": peak}
    return {
        "assist joints": str(result.loads.torque.shape[1] - bare.torque.shape[1]),
        "peak torque": f"{peak} ({np.abs(bare.torque).max():.0f})",
    }


if __name__ == "__main__":
    args = options(__doc__, "drilling").parse_args()
    jcodesign.configure()
    guesses = first_guesses("drilling", assisted=[True, False, True, False])
    overrides = SETTINGS | {"limits.mount_moment": None}
    found = study(args, "drilling", preset="paper", overrides=overrides, vary={"start": guesses})
    rows = []
    for number, group in enumerate(found.groups, 1):
        published, assist_joints, peak = PUBLISHED[number - 1]
        branch = {"assist joints": assist_joints, "peak torque": peak}
        rows.append({"guess": number, "by": "paper"} | paper_cells(published) | branch)
        branch = branch_cells(jcodesign.load_result(middle_run(group).folder))
        ours = our_cells(group, planar=True)
        rows.append({"guess": group.values["start"], "by": "ours"} | ours | branch)
    write_table(args.out / "table.md", rows)
