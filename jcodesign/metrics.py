"""The metrics, each declared once. Limits, objectives, margins and reports all read this table.

A metric's `value` takes a `Sample` and uses only what NumPy and JAX arrays share. The search calls
it on one traced instant of its own model, and verification on every step that MuJoCo played.
"""

from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

Quantity = Any  # a NumPy or JAX array, or a number


class Sample(NamedTuple):
    """The arm at an instant, or at each of many. Joints are on the last axis."""

    time: Quantity  # s
    velocity: Quantity
    torque: Quantity
    bending: Quantity  # Nm across each joint's axis
    deflection: Quantity  # m of the tool centre
    manipulability: Quantity  # det(J J^T) over the priority rows
    mass: Quantity  # kg of the modules and the tool
    price: Quantity
    joints: Quantity
    squared_effort: Quantity  # whether the task sums torques squared


class Metric(NamedTuple):
    """One figure of merit: its value at an instant, and how that is reduced over the motion."""

    label: str
    unit: str
    over_time: Literal["constant", "mean", "peak", "integral"]
    value: Callable[[Sample], Quantity]
    minimizable: bool = True  # less is better, so a task may minimise it or bound it from above


def _effort(sample: Sample) -> Quantity:
    """Equation 21 if squared. By default it sums magnitudes, which fits the paper's tables."""
    torque = abs(sample.torque)
    return (torque * (1 + sample.squared_effort * (torque - 1))).sum(-1)


METRICS: Mapping[str, Metric] = {
    "cycle_time": Metric("cycle time", "s", "peak", lambda s: s.time),
    "mass": Metric("mass", "kg", "constant", lambda s: s.mass),
    "price": Metric("price", "", "constant", lambda s: s.price),
    "joints": Metric("joints", "", "constant", lambda s: s.joints),
    "effort": Metric("effort", "", "mean", _effort),
    "energy": Metric("energy", "J", "integral", lambda s: abs(s.torque * s.velocity).sum(-1)),
    "peak_bending": Metric("peak bending", "Nm", "peak", lambda s: s.bending.max(-1)),
    "deflection": Metric("deflection", "m", "peak", lambda s: s.deflection),
    # Equation 23.
    "manipulability": Metric("manipulability", "", "mean", lambda s: s.manipulability, False),
}
MINIMIZABLE = tuple(name for name, metric in METRICS.items() if metric.minimizable)


def over_steps(samples: Sample) -> dict[str, float]:
    """Every metric of a motion that is sampled at an even time step."""
    reductions: dict[str, Callable] = {
        "constant": np.max,
        "mean": np.mean,
        "peak": np.max,
        "integral": lambda values: np.sum(values) * samples.time[1],
    }
    return {
        name: float(reductions[metric.over_time](metric.value(samples)))
        for name, metric in METRICS.items()
    }


def score(metrics: Mapping[str, Quantity], effort: Quantity, manipulability: Quantity) -> Quantity:
    """The exponent of equation 24, for those two weights."""
    return manipulability * metrics["manipulability"] - effort * metrics["effort"]
