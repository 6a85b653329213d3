"""The settings of a search, with their defaults."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from jcodesign.choices import ADDITIONS, METHODS, PRESETS, require_choice
from jcodesign.errors import InputError
from jcodesign.evaluation.pipeline import INSTANTS, PHASES
from jcodesign.planning.itinerary import count_joint_moves
from jcodesign.planning.tracked.grid import lay_grid
from jcodesign.runtime.devices import on_cpu
from jcodesign.task.moves import JointMove
from jcodesign.task.task import Task

CPU_POPULATION = 512  # whatever the number of cores, so that more of them change only the time
ACCELERATOR_POPULATION = 8192  # enough lanes to fill a GPU; chosen, not measured
WORK = 64_000  # instants that each lane of the population measures in a default search,
GENERATIONS = (800, 3000)  # within so many generations
JOINT_MOVE_WORK = 3 * INSTANTS  # with the inverse kinematics at its end
FRONT_WORK = 1.6  # times as much for a trade-off
RUN_SIZE = 32  # candidates that each run gets, unless `restarts` says otherwise
MOST_RUNS = 128  # by default; a larger population makes larger runs
SMALLEST_RUN = 4
PAPER_POPULATION, PAPER_GENERATIONS = 40, 200
_RANGES = {
    "seed": (0, 2**32 - 1),
    "population": (SMALLEST_RUN, 2**18),
    "generations": (1, 10**6),
    "restarts": (1, 2**16),
}


@dataclass(frozen=True)
class Settings:
    """What makes one search of a task differ from another."""

    seed: int = 0
    population: int = 0  # candidates in each generation, over all runs
    generations: int = 0
    restarts: int = 0  # runs side by side
    method: str = "cma-es"
    solver: str = "structured"
    backend: str = "fused"
    branches: str = "auto"
    preset: str | None = None
    full_rate: bool = False
    without: tuple[str, ...] = ()  # additions to the published search that are switched off
    keep: dict[str, Any] | None = None  # the modules to keep, as in design.json

    def uses(self, addition: str) -> bool:
        """Whether that addition to the published search is on."""
        return self.preset is None and addition not in self.without


def resolve(task: Task, given: dict[str, Any]) -> Settings:
    """Check what was given, and fill in the rest."""
    for name, (low, high) in _RANGES.items():
        value = given.get(name, low)
        if not isinstance(value, Integral) or not low <= int(value) <= high:
            raise InputError(f"{name}: must be a whole number from {low} to {high}, not {value!r}")
    numbers = {name: int(given[name]) for name in _RANGES if name in given}
    given = given | numbers | {"without": tuple(given.get("without", ()))}
    settings = Settings(**given)
    require_choice("method", settings.method, METHODS)
    for addition in settings.without:
        require_choice("without", addition, ADDITIONS)
    if settings.preset is not None:
        require_choice("preset", settings.preset, PRESETS)
        population, generations = PAPER_POPULATION, PAPER_GENERATIONS
    else:
        population = CPU_POPULATION if on_cpu() else ACCELERATOR_POPULATION
        population = max(population, settings.restarts * RUN_SIZE)
        generations = GENERATIONS[0] if settings.full_rate else _default_generations(task)
    population = settings.population or population
    side_by_side = settings.uses("restarts") and settings.method == "cma-es"
    restarts = (
        settings.restarts or (min(population // RUN_SIZE, MOST_RUNS) if side_by_side else 0) or 1
    )
    checked = count_joint_moves(task) and settings.uses("edits") and settings.method == "cma-es"
    if (least := restarts * (SMALLEST_RUN + PHASES * bool(checked))) > population:
        who = f"restarts: {restarts} runs need" if restarts > 1 else "population: this task needs"
        raise InputError(f"{who} a population of at least {least}, and it is {population}")
    generations = settings.generations or generations
    return replace(settings, population=population, generations=generations, restarts=restarts)


def _default_generations(task: Task) -> int:
    """Fewer for a long task, so that a search takes about as long whatever the task."""
    instants = lay_grid(task, task.points[0]).real_probes.sum()
    instants += JOINT_MOVE_WORK * sum(isinstance(move, JointMove) for move in task.moves)
    work = WORK * (FRONT_WORK if len(task.objective.minimize) > 1 else 1)
    return int(np.clip(round(work / instants, -2), *GENERATIONS))
