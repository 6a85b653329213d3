"""Medians and shares with exact confidence intervals, which assume no distribution."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtr, betaincinv

from jcodesign.metrics import sign_of
from jcodesign.studies.record import Group

CONFIDENCE = 0.95


class Estimate(NamedTuple):
    """A figure with its confidence interval. They are arrays if it is one for each generation."""

    value: Any
    low: Any
    high: Any
    confidence: float  # the least chance that the interval holds the true value


UNKNOWN = Estimate(value=np.nan, low=np.nan, high=np.nan, confidence=np.nan)


def median(values: Sequence[float] | np.ndarray) -> Estimate:
    """Estimate the median along the first axis, with the interval of the sign test.

    That runs from the k-th least value to the k-th greatest, for the largest k that is confident
    enough. With fewer than six values none is, so it is their range, at a lower confidence.
    """
    ranked = np.sort(np.asarray(values, float), axis=0)
    count = len(ranked)
    if count == 0:
        return UNKNOWN
    middle = (ranked[(count - 1) // 2] + ranked[count // 2]) / 2
    if count == 1:
        unknown = np.nan * np.ones_like(middle)
        return Estimate(value=middle, low=unknown, high=unknown, confidence=np.nan)
    # The interval misses if at most `trimmed` values fall on one side of the true median.
    confidences = 1 - 2 * bdtr(np.arange(count // 2), count, 0.5)
    trimmed = max(int((confidences >= CONFIDENCE).sum()) - 1, 0)
    return Estimate(
        value=middle,
        low=ranked[trimmed],
        high=ranked[count - 1 - trimmed],
        confidence=float(confidences[trimmed]),
    )


def share(hits: int, count: int) -> Estimate:
    """Estimate a probability, with the exact interval of Clopper and Pearson."""
    if count == 0:
        return UNKNOWN
    tail = (1 - CONFIDENCE) / 2
    low = betaincinv(hits, count - hits + 1, tail) if hits > 0 else 0.0
    high = betaincinv(hits + 1, count - hits, 1 - tail) if hits < count else 1.0
    return Estimate(value=hits / count, low=low, high=high, confidence=CONFIDENCE)


def feasible_share(group: Group) -> Estimate:
    """Estimate the chance that a search which finishes is feasible."""
    return share(group.count("feasible"), len(group.finished))


def objective_median(group: Group) -> Estimate:
    """Estimate the median of the first objective. An infeasible run counts as infinitely bad.

    Leaving such runs out would flatter a combination that seldom finds a design.
    """
    name = group.objective
    return median([run.metrics[name] if run.feasible else _worst(name) for run in group.finished])


def metric_median(group: Group, name: str) -> Estimate:
    """Estimate the median of a metric among the feasible runs."""
    return median([run.metrics[name] for run in group.runs if run.feasible and name in run.metrics])


def convergence(group: Group) -> Estimate:
    """Estimate the median of the search's best in each generation.

    A run that has stopped keeps its last value. One with nothing feasible yet is infinitely bad.
    """
    curves = [run.best for run in group.finished]
    longest = max(map(len, curves), default=0)
    padded = np.array([np.pad(curve, (0, longest - len(curve)), "edge") for curve in curves])
    return median(np.where(np.isnan(padded), _worst(group.objective), padded))


def _worst(objective: str) -> float:
    return sign_of(objective) * np.inf
