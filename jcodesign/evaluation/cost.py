"""From the readings of a candidate's moves to its metrics and its graded cost."""

from collections.abc import Mapping
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jcodesign.evaluation.measures import LOAD_UNIT, Reading, Violations, needed_slowdown
from jcodesign.geometry.vector import Array, dot, floats, matvec
from jcodesign.metrics import METRICS, score
from jcodesign.task.task import Task

INFEASIBLE = 10.0  # every infeasible design costs at least this, and every feasible one less
WORST = 1e6  # for a rollout that is not finite
TIE_BREAK = 0.01  # the weight of every objective but the first, and of mass and time
METRIC_MARGIN = 0.01  # of a bound on a metric that depends on the motion
MOST_OBJECTIVES = 3
# Reaching the path comes first; the rates of an arm that does not mean little.
IMPORTANCE = floats(Violations(*floats([2.0, 1.0, 0.3, 0.5, 1.0, 1.0, 1.0, 1.0, 1.0])))
_KIND = np.array([metric.over_time for metric in METRICS.values()])


class Preferences(NamedTuple):
    """The task's objective and its bounds on metrics, as numbers."""

    effort: Float[Array, ""]
    manipulability: Float[Array, ""]
    modules: Float[Array, ""]
    squared_effort: Float[Array, ""]
    minimize: Float[Array, "3 metrics"]  # a 1 in each row picks an objective; none: the weights
    bounds: Float[Array, " metrics"]

    @staticmethod
    def of(task: Task) -> "Preferences":
        """What the task asks for."""
        asked = task.objective
        minimize = np.zeros((MOST_OBJECTIVES, len(METRICS)))
        minimize[range(len(asked.minimize)), [[*METRICS].index(n) for n in asked.minimize]] = 1
        bounds = [task.limits.metrics.get(name, 1e30) for name in METRICS]
        weights = asked.effort, asked.manipulability, asked.modules, asked.effort_norm == "squared"
        return Preferences._make([*floats(weights), floats(minimize), floats(bounds)])


class Evaluation(NamedTuple):
    """The search's own estimate. Only verification in MuJoCo makes a result feasible."""

    cost: Float[jax.Array, "*population"]
    feasible: Bool[jax.Array, "*population"]
    score: Float[jax.Array, "*population"]
    effort: Float[jax.Array, "*population"]
    manipulability: Float[jax.Array, "*population"]
    violation: Float[jax.Array, "*population"]  # 0 if feasible
    joints: Int[jax.Array, "*population"]
    assisted: Bool[jax.Array, "*population"]  # whether it has an assist branch
    signature: Int[jax.Array, "*population"]  # a hash of the modules' order; -2 if they are kept
    metrics: dict[str, Float[jax.Array, "*population"]]
    objectives: Float[jax.Array, "*population 3"]  # the metrics to minimise or, first, the score
    merit: Float[jax.Array, "*population"]  # higher is better, and 0.01 is about 1%
    faults: Float[jax.Array, "*population stations"]  # the violation at, to and from each station
    contacts: Float[jax.Array, "*population joint_moves instants"]  # depth at each checked instant


class Totals(NamedTuple):
    """The mean and the peak of each reading, for each move."""

    means: Reading
    peaks: Reading


def move_violations(totals: Totals) -> Float[Array, " moves"]:
    """The mean tells how much of a move is at fault, and the peak keeps a brief fault visible."""
    return dot(jnp.log1p(totals.means.violations + totals.peaks.violations / 4), IMPORTANCE)


def slowdowns(preferences: Preferences, totals: Totals) -> Float[Array, " moves"]:
    """By how much each move must be stretched, for its loads and for bounds on their peaks."""
    peaks, bounds = totals.peaks, (1 - METRIC_MARGIN) * preferences.bounds
    bounded = needed_slowdown(peaks.slow / bounds, peaks.moving / bounds) * (_KIND == "peak")
    return jnp.maximum(jnp.maximum(peaks.slowdown, bounded.max(-1)), 1)


def total_metrics(
    totals: Totals,
    durations: Float[Array, " moves"],
    slowdown: Float[Array, " moves"],
    at_end: Float[Array, " metrics"],
) -> Float[Array, " metrics"]:
    """For moves that were measured at `durations` and then stretched. Between the readings in
    motion and at a crawl, a load goes with the square of the speed."""
    inertial = 1 / slowdown[:, None] ** 2
    means, peaks = (each.slow + (each.moving - each.slow) * inertial for each in totals)
    stretched = durations * slowdown
    mean = matvec(means.T, stretched) / jnp.maximum(stretched.sum(), 1e-9)
    peak = jnp.maximum(peaks.max(0), at_end)
    return jnp.where(
        _KIND == "mean", mean, jnp.where(_KIND == "integral", matvec(means.T, durations), peak)
    )


def bound_violation(
    preferences: Preferences, metrics: Float[Array, " metrics"], slowed: bool
) -> Array:
    """Of the task's bounds on metrics. Moves that were `slowed` for a peak keep their margin."""
    exact = (_KIND == "constant") | (np.array([*METRICS]) == "cycle_time")
    allowed = np.where(exact, 1 + 1e-6, 1 if slowed else 1 - METRIC_MARGIN).astype(np.float32)
    return jnp.log1p(jnp.maximum(metrics / preferences.bounds - allowed, 0) / LOAD_UNIT).sum()


def published_cost(scored: Array, penalty: Array, xp: ModuleType = jnp) -> Array:
    """asinh of equation 25, `penalty - exp(score)`: the same order, with no overflow. `xp` is
    NumPy on the host."""
    capped = xp.minimum(scored, 20.0)
    return xp.arcsinh(penalty - xp.exp(capped)) - (scored - capped)


def appraise(
    preferences: Preferences, metrics: Mapping[str, Array], modules: Array, error: Array
) -> tuple[Array, Array, Array, Array]:
    """The score, the objectives, the merit, and the cost if the design is feasible.

    With metrics to minimise, that cost goes with their logarithm.
    """
    scored = score(metrics, preferences.effort, preferences.manipulability)
    weighted = published_cost(scored, error + preferences.modules * modules)

    values = jnp.stack([metrics[name] for name in METRICS])
    tied = preferences.minimize[1:].sum(0) + np.isin([*METRICS], ["mass", "cycle_time"])
    exponents = jnp.maximum(preferences.minimize[0], TIE_BREAK * (tied > 0))
    logarithm = dot(exponents, jnp.log(jnp.maximum(values, 0) + 1e-7))
    chosen = preferences.minimize.any()
    objectives = jnp.where(chosen, matvec(preferences.minimize, values), scored * floats([1, 0, 0]))
    merit = jnp.where(chosen, -logarithm, jnp.arcsinh(scored) - 0.001 * jnp.arcsinh(weighted))
    cost = jnp.minimum(jnp.where(chosen, logarithm / 4, weighted), INFEASIBLE - 1)
    return scored, objectives, merit, cost
