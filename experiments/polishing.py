"""The paper's second study, polishing under three weightings, and its comparison with the GA."""

import math

from common import by_seed, options, study, write_table
from paper import SETTINGS, Figures, our_cells, paper_cells

import jcodesign

WEIGHTINGS = {
    "both": {"effort": 0.01, "manipulability": 5.0},
    "manipulability": {"effort": 0.0, "manipulability": 5.0},
    "effort": {"effort": 0.01, "manipulability": 0.0},
}
PUBLISHED = {
    "both": Figures((-1.20, 0.33, 0.15), 198.7, manipulability=0.435, joints=6, modules=9),
    "manipulability": Figures((0.13, 0.09, 1.57), 286.4, manipulability=0.602, joints=7, modules=9),
    "effort": Figures((0.29, -0.03, 2.23), 181.9, manipulability=0.280, joints=6, modules=8),
}


def first_feasible(best: tuple[float, ...]) -> str:
    """Give the first generation in which the search had a feasible design."""
    return next((str(k) for k, value in enumerate(best, 1) if not math.isnan(value)), "never")


if __name__ == "__main__":
    args = options(__doc__, "polishing").parse_args()
    jcodesign.configure()
    vary = {"method": ["cma-es", "ga"], "objective": WEIGHTINGS}
    found = study(args, "polishing", preset="paper", overrides=SETTINGS, vary=vary)
    designs, searches = [], []
    for weights, published in PUBLISHED.items():
        designs.append({"weights": weights, "by": "paper"} | paper_cells(published))
        for group in found.groups:
            if group.values["objective"] != weights:
                continue
            name = {"weights": weights, "by": f"ours, {group.values['method']}"}
            designs.append(name | our_cells(group, planar=True))
            search = {
                "own score": by_seed(group),
                "first feasible": ", ".join(first_feasible(run.best) for run in group.finished),
                "generations": ", ".join(str(len(run.best)) for run in group.finished),
            }
            searches.append(name | search)
    write_table(args.out / "table.md", designs)
    write_table(args.out / "cmaes-vs-ga.md", searches)
