"""The paper's first study: pick-and-place from four first guesses."""

from common import options, study, write_table
from paper import SETTINGS, Figures, first_guesses, our_cells, paper_cells

import jcodesign

PUBLISHED = (
    Figures((0.58, 0.19, 0.43, 1.57, 0.01, 0.02), effort=112.88, manipulability=0.016, joints=4),
    Figures((0.02, -0.48, 0.08, 0.0, -0.2, 1.56), effort=320.50, manipulability=0.256, joints=5),
    Figures((0.00, -0.79, 0.57, 0.0, -3.14, 1.57), effort=268.63, manipulability=0.090, joints=5),
    Figures((0.15, 1.38, 0.51, 0.0, -1.56, 1.58), effort=173.53, manipulability=0.059, joints=5),
)

if __name__ == "__main__":
    args = options(__doc__, "pick-and-place").parse_args()
    jcodesign.configure()
    guesses = first_guesses("pick-and-place", assisted=[False, False, True, True])
    found = study(
        args, "pick-and-place", preset="paper", overrides=SETTINGS, vary={"start": guesses}
    )
    rows = []
    for number, (published, group) in enumerate(zip(PUBLISHED, found.groups, strict=True), 1):
        rows.append({"guess": number, "by": "paper"} | paper_cells(published))
        rows.append({"guess": group.values["start"], "by": "ours"} | our_cells(group, planar=False))
    write_table(args.out / "table.md", rows)
