"""What makes one feasible design better than another, as numbers for the traced code."""

from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jcodesign.metrics import METRICS, named, score
from jcodesign.runtime.vector import Array, choose, dot, floats, matvec
from jcodesign.task.schema import MAX_OBJECTIVES
from jcodesign.task.task import Task

NO_BOUND = 1e30
TIE_BREAK = 0.01  # the weight of every objective but the first, and of mass and cycle time
MODULE_TIE_BREAK = 0.001  # the weight in the merit of what the published cost adds to the score


class Appraisal(NamedTuple):
    """How good a design is, if it is feasible."""

    score: Float[Array, ""]
    objectives: Float[Array, "3"]  # the metrics to minimise or, first, the score
    merit: Float[Array, ""]  # higher is better, and 0.01 is about 1%
    cost: Float[Array, ""]


class Preferences(NamedTuple):
    """The task's objective, and its bounds on metrics."""

    effort: Float[Array, ""]  # the weights of equation 24
    manipulability: Float[Array, ""]
    modules: Float[Array, ""]
    squared_effort: Float[Array, ""]
    minimize: Float[Array, "3 metrics"]  # a 1 in each row picks an objective; none: the weights
    bounds: Float[Array, " metrics"]

    @staticmethod
    def of(task: Task) -> "Preferences":
        """Read them from a task."""
        asked = task.objective
        minimize = np.zeros((MAX_OBJECTIVES, len(METRICS)), np.float32)
        for row, name in enumerate(asked.minimize):
            minimize[row, list(METRICS).index(name)] = 1
        return Preferences(
            effort=floats(asked.effort),
            manipulability=floats(asked.manipulability),
            modules=floats(asked.modules),
            squared_effort=floats(asked.effort_norm == "squared"),
            minimize=minimize,
            bounds=floats([task.limits.metrics.get(name, NO_BOUND) for name in METRICS]),
        )

    def appraise(self, values: Float[Array, " metrics"], modules: Array, error: Array) -> Appraisal:
        """Appraise a design by its metrics, its number of modules and its mean squared error.

        With metrics to minimise, the cost goes with their logarithm.
        """
        scored = score(dict(zip(METRICS, values, strict=True)), self.effort, self.manipulability)
        published = published_cost(scored, error + self.modules * modules)
        by_weights = Appraisal(
            score=scored,
            objectives=scored * floats([1, 0, 0]),
            merit=jnp.arcsinh(scored) - MODULE_TIE_BREAK * jnp.arcsinh(published),
            cost=published,
        )
        breaks_ties = self.minimize[1:].sum(0) + named("mass", "cycle_time")
        exponents = jnp.maximum(self.minimize[0], TIE_BREAK * (breaks_ties > 0))
        logarithm = dot(exponents, jnp.log(jnp.maximum(values, 0) + 1e-7))
        by_metrics = Appraisal(
            score=scored,
            objectives=matvec(self.minimize, values),
            merit=-logarithm,
            cost=logarithm / 4,
        )
        return choose(self.minimize.any(), by_metrics, by_weights)


def published_cost(scored: Array, penalty: Array, xp: ModuleType = jnp) -> Array:
    """Return asinh of equation 25, `penalty - exp(score)`: the same order, with no overflow.

    `xp` is NumPy on the host.
    """
    capped = xp.minimum(scored, 20.0)
    return xp.arcsinh(penalty - xp.exp(capped)) - (scored - capped)
