"""The settings of the default search that are no options of a command. A study can vary them."""

import math
from dataclasses import dataclass, replace

from jcodesign.refinement.settings import Schedule

SEARCH_SCHEDULE = Schedule(rounds=8, steps=18, first_penalty=0.3, growth=2.3, settled=2e-3)
TUNED_POPULATION = 512  # that the defaults below are for
MOST_WIDTH = 6.0  # a search cannot be shortened at will, since each run needs its generations


def width_of(population: int) -> float:
    """Return how many times fewer generations that population needs than the tuned one."""
    return min(math.sqrt(max(population / TUNED_POPULATION, 1)), MOST_WIDTH)


@dataclass(frozen=True)
class SearchTuning:
    """How the host tends the runs. Progress is the share of the planned generations done."""

    interval: int = 8  # generations from one turn of the host to the next

    # A run has stalled after so many generations in which it gained less than this much merit.
    patience: float = 8
    patience_per_station: float = 2.0
    least_progress: float = 0.01

    # Refinement
    refinement_share: float = 0.7  # the work that it may take, over that of screening
    schedule: Schedule = SEARCH_SCHEDULE
    usual_rounds: int = 5
    round_overhead: int = 4  # evaluations that a round takes besides its steps
    gradient_cost: float = 10.0  # of an instant, in screened instants
    worst_mendable: float = 2.5  # the greatest violation that is worth refining
    violation_cost: float = 0.1  # in merit, when the most promising genomes are chosen
    same_merit: float = 0.004  # the same modules within this of each other are refined only once
    remembered: int = 512  # genomes, for that test
    most_waiting: int = 32
    most_saved: float = 16  # whole refinements for which credit may be saved up

    # New runs
    families: int = 8  # that are bred from at first. Their number falls evenly in its logarithm,
    one_family_from: float = 0.9  # to one at this progress.
    fresh_share: float = 0.7  # of runs that start from random genomes. It falls evenly,
    fresh_until: float = 0.6  # to none at this progress.
    near_miss_share: float = 0.4  # of runs that start from a near miss, while nothing is feasible
    niches_from: float = 0.65  # the progress at which niches begin, if a metric is minimised
    capped_share: float = 0.1  # of runs that must then keep within a member's traits,
    capped_share_of_front: float = 0.3  # or this share if there are several objectives
    tighter_cap: float = 0.97  # half of those must beat the traits by this factor
    reposed_share: float = 0.15  # of other runs, that keep the modules and change a posture
    proposed_share: float = 0.5  # of other runs, that CMA-ES proposes if it is on

    # Without a given number of generations, a search goes on after its plan while it gains.
    least_gain: float = 0.01  # in merit,
    gain_window: float = 0.25  # within this share of the planned generations

    @staticmethod
    def for_population(population: int) -> "SearchTuning":
        """Return the settings that turn a large population into fewer generations.

        Up to twice the tuned width there are only more runs. Beyond it the runs grow, and each
        finds its improvements sooner, so it is given less time and is tended more often.
        """
        tuned, width = SearchTuning(), width_of(population)
        pace = max(width / 2, 1)
        return replace(
            tuned,
            interval=round(tuned.interval / pace),
            patience=tuned.patience / pace,
            patience_per_station=tuned.patience_per_station / pace,
            refinement_share=tuned.refinement_share / pace,
            most_saved=tuned.most_saved * width,
        )

    def families_at(self, progress: float) -> int:
        """Return how many of the best families are still bred from."""
        return round(self.families ** max(1 - progress / self.one_family_from, 0))
