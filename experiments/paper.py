"""What the studies of the paper share: its settings, its first guesses and its tables' rows."""

from typing import Any, NamedTuple

import numpy as np
from common import middle_run

import jcodesign

SETTINGS = {"planner.regularisation": 0.005}  # the rest are in the preset and in the examples
EFFORT_WEIGHT, MANIPULABILITY_WEIGHT = 0.01, 5.0


class Figures(NamedTuple):
    """A design, as a row of one of the paper's tables."""

    mount: tuple[float, ...]  # x, y, z, roll, pitch and yaw or, on the floor, x, y and yaw
    effort: float
    manipulability: float
    joints: int | str = "not given"
    modules: int | str = "not given"

    def cells(self) -> dict[str, Any]:
        score = MANIPULABILITY_WEIGHT * self.manipulability - EFFORT_WEIGHT * self.effort
        return {
            "mount": ", ".join(f"{value:z.2f}" for value in self.mount),
            "modules": self.modules,
            "joints": self.joints,
            "effort": f"{self.effort:.0f}",
            "manipulability": f"{self.manipulability:.3g}",
            "score": f"{score:.2f}",
        }


def first_guesses(name: str, assisted: list[bool]) -> dict[str, jcodesign.Design]:
    """Draw arms of five joints or more at random, each with an assist branch or without one."""
    objective = jcodesign.build_objective(jcodesign.load_task(name))
    random = np.random.default_rng(0)
    guesses: dict[str, jcodesign.Design] = {}
    while len(guesses) < len(assisted):
        design = objective.decode(random.random(objective.genome_size))
        if len(design.start or ()) >= 5 and bool(design.assist) == assisted[len(guesses)]:
            guesses[f"{len(guesses) + 1} {'two-branch' if design.assist else 'single'}"] = design
    return guesses


def our_cells(group: Any, planar: bool) -> dict[str, Any]:
    """Give the median run's figures. Those of an infeasible run are of its closest design."""
    run = middle_run(group)
    x, y, z = run.design.mount.position
    roll, pitch, yaw = run.design.mount.rpy
    figures = Figures(
        mount=(x, y, yaw) if planar else (x, y, z, roll, pitch, yaw),
        effort=run.metrics["effort"],
        manipulability=run.metrics["manipulability"],
        joints=round(run.metrics["joints"]),
        modules=len(run.design.modules),
    )
    cells = {"feasible": f"{group.count('feasible')} of {len(group.finished)}"} | figures.cells()
    return cells if run.feasible else cells | {"score": "infeasible"}


def paper_cells(figures: Figures) -> dict[str, Any]:
    return {"feasible": "yes"} | figures.cells()
