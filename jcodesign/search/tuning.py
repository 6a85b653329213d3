"""The constants of the default search. Unlike those in `settings.py`, they are not user options.

They say when a run has stalled and how much is refined (`memetic.py`), where a new run starts
(`restarts.py`), and how long the search goes on (`stopping.py`).
"""

import math
from dataclasses import dataclass, replace

from jcodesign.refinement.settings import Schedule

# The search refines many designs, so it gives each a short schedule. The penalty starts light, so
# that a move can still pass through an obstacle to a shorter way round.
SEARCH_SCHEDULE = Schedule(rounds=8, steps=18, first_penalty=0.3, growth=2.3, settled=2e-3)
TUNED_POPULATION = 512  # the population for which the defaults of `SearchTuning` were chosen
MOST_WIDTH = 6.0  # the cap on `width_of`: a run needs some generations, however large it is


def width_of(population: int) -> float:
    """Return the width of a search: the factor by which its planned generations are divided.

    It is 1 up to `TUNED_POPULATION`, and then grows with the square root of the population.
    """
    return min(math.sqrt(max(population / TUNED_POPULATION, 1)), MOST_WIDTH)


@dataclass(frozen=True)
class SearchTuning:
    """The constants of the host's turn, and of the rule for stopping.

    The search's progress is the share of its planned generations that have passed. An amount of
    merit is a relative change of the objective: 0.01 is about 1%.
    """

    interval: int = 8  # generations from one turn of the host to the next

    # A run has stalled when it has not improved for more generations than `patience`, plus
    # `patience_per_station` for each station. To count as an improvement, its merit less its
    # violation must rise by at least `least_progress`, and by more if it is far behind its rival.
    patience: float = 8
    patience_per_station: float = 2.0
    least_progress: float = 0.01

    # Refinement is paid for with credit, which each turn earns. Its work is estimated from counts
    # and not timed, so the speed of the machine does not change what is refined.
    refinement_share: float = 0.7  # the credit that is earned, as a share of screening's work
    schedule: Schedule = SEARCH_SCHEDULE
    usual_rounds: int = 5  # the rounds assumed for a refinement, to tell how many are affordable
    round_overhead: int = 4  # the gradients that a round is charged for, besides one for each step
    gradient_cost: float = 10.0  # the work of a gradient at one instant, over that of screening it

    # The incumbents of stalled runs wait in a queue, and the most promising are refined first.
    worst_mendable: float = 2.5  # a genome with this violation or more is not worth refining
    violation_cost: float = 0.1  # the merit that a unit of violation takes off, to sort the queue
    same_merit: float = 0.004  # the same modules with a merit this close are not queued again
    remembered: int = 512  # how many of the last queued genomes are kept for that comparison
    most_waiting: int = 32  # how many stay in the queue after a turn; the rest are dropped
    most_saved: float = 16  # the cap on unspent credit, in refinements that take every round

    # New runs start from the leaders of the best families. The number of those families falls
    # geometrically, from `families` at first to one at the progress `one_family_from`.
    families: int = 8
    one_family_from: float = 0.9

    # Each share below is the chance of one kind of start, if no earlier kind was drawn. The order
    # is near miss, fresh, capped, proposed, reposed. Any other run changes a module of a leader.
    #
    # A fresh run starts from random genomes. Its share falls linearly, to zero at the progress
    # `fresh_until`. While nothing is feasible, a run is fresh unless it starts from a near miss.
    fresh_share: float = 0.7
    fresh_until: float = 0.6
    near_miss_share: float = 0.4

    # A capped run searches a niche: its traits must stay within those of a member of the pool.
    niches_from: float = 0.65  # the progress at which such runs begin; for a score they never wait
    capped_share: float = 0.1  # with one objective
    capped_share_of_front: float = 0.3  # with several objectives
    tighter_cap: float = 0.97  # half of them scale their caps by this, so must beat the member

    reposed_share: float = 0.15  # keeps a leader's modules, and changes a posture or the visits
    proposed_share: float = 0.5  # starts where CMA-ES proposes; only with `--method cma-es`

    # Unless the number of generations is given, a search goes on past its planned generations for
    # as long as its best design has gained `least_gain` within the last `gain_window`.
    least_gain: float = 0.01  # in merit
    gain_window: float = 0.25  # as a share of the planned generations

    @staticmethod
    def for_population(population: int) -> "SearchTuning":
        """Return the constants for a population, which has fewer generations if it is large.

        Up to a width of 2, which is 2,048 genomes, a larger population has more runs of the same
        size. Beyond that each run gets more lanes, and is taken to improve `pace` times as fast. So
        it is replaced that much sooner, and the host takes its turns that much more often.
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
        """Return how many of the best families new runs may start from, at that progress."""
        return round(self.families ** max(1 - progress / self.one_family_from, 0))
