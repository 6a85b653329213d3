"""The record of a search."""

from typing import NamedTuple

from jcodesign.kit.design import Design


class Generation(NamedTuple):
    """A row of history.csv. Costs and scores are the search's estimates, not the verdict."""

    generation: int
    seconds: float
    evaluations: int
    best_cost: float
    best_score: float  # or the first metric that is minimised; NaN until a candidate is feasible
    feasible_fraction: float
    sigma: float


class Milestone(NamedTuple):
    """A generation in which another morphology took the lead."""

    generation: int
    cost: float
    score: float  # as `best_score`; NaN if it was infeasible
    design: Design
    genome: tuple[float, ...] = ()  # the best with these modules while they led; none before 0.3
