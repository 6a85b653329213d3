"""A way in which a motion can differ from what its task asks."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jcodesign.verification.margins import breach
from jcodesign.verification.move_spans import MoveSpan, moment
from jcodesign.verification.verdict import Margin


class Discrepancy(NamedTuple):
    """By how much a motion differs from its task in one respect, at each of some times."""

    what: str
    time: Float[np.ndarray, " points"]
    values: Float[np.ndarray, " points"]
    unit: str
    allowed: float
    since: str = "0.1"  # as in `Margin`


def single(
    what: str, time: float, value: float = 1.0, unit: str = "", allowed: float = 0.0
) -> Discrepancy:
    """Make a discrepancy at one time. Without a value, it is a rule that is broken."""
    return Discrepancy(what, np.array([time], float), np.array([value], float), unit, allowed)


def broken_margins(
    discrepancies: Iterable[Discrepancy], spans: list[MoveSpan], dt: float
) -> Iterator[Margin]:
    """Give a broken `task` margin for each discrepancy that is more than is allowed."""
    for each in discrepancies:
        worst = np.argmax(each.values)  # the first NaN, if there is one
        time = each.time[worst]
        for margin in breach("task", each.what, time, each.values[worst], each.allowed, each.unit):
            move = "" if "waypoint" in each.what else moment(spans, round(time / dt))
            yield replace(margin, move=move, since=each.since)
