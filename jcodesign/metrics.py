"""The metrics, each declared once. Limits, objectives, margins and reports all read this table.

A metric's `value` takes a `Sample` and uses only what NumPy and JAX arrays share. The search calls
it on one traced instant of its own model, and verification on every step that MuJoCo played.
"""

from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

Quantity = Any  # a NumPy or JAX array, or a number


class Sample(NamedTuple):
    """The arm at an instant, or at each of many along a first axis. Frames are the world's."""

    time: Quantity  # s
    position: Quantity  # (joints,)
    velocity: Quantity  # (joints,)
    acceleration: Quantity  # (joints,)
    torque: Quantity  # (joints,)
    bending: Quantity  # (joints, 3): the moment in Nm across each joint's axis
    tipping: Quantity  # (2,): the moment in Nm about the mount's x and y axes
    sag: Quantity  # (3,): how far in m the loads push the tool centre
    tool_velocity: Quantity  # (3,)
    tool_acceleration: Quantity  # (3,)
    manipulability: Quantity  # det(J J^T) over the priority rows
    mass: Quantity  # kg of the modules and the tool
    price: Quantity
    joints: Quantity
    squared_effort: Quantity  # whether the task sums torques squared


def length(vectors: Quantity) -> Quantity:
    """Return the Euclidean length along the last axis. In JAX its gradient is finite at zero."""
    squared = (vectors * vectors).sum(-1)
    if isinstance(vectors, np.ndarray):
        return np.sqrt(squared)
    return vectors.__array_namespace__().sqrt(squared + 1e-16)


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
    "peak_bending": Metric("peak bending", "Nm", "peak", lambda s: length(s.bending).max(-1)),
    "deflection": Metric("deflection", "m", "peak", lambda s: length(s.sag)),
    # Equation 23.
    "manipulability": Metric("manipulability", "", "mean", lambda s: s.manipulability, False),
}
MINIMIZABLE = tuple(name for name, metric in METRICS.items() if metric.minimizable)


def reduced_as(*ways: str) -> np.ndarray:
    """Tell, for each of `METRICS`, whether it is reduced over time in one of those ways."""
    return np.array([metric.over_time in ways for metric in METRICS.values()])


def named(*names: str) -> np.ndarray:
    """Tell, for each of `METRICS`, whether it has one of those names."""
    return np.array([name in names for name in METRICS])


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
