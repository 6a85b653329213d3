"""What makes one feasible design better than another, as numbers for the traced code."""

from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jcodesign.metrics import METRICS, score, sign_of
from jcodesign.runtime.vector import Array, choose, dot, floats, matvec
from jcodesign.screening.metric_table import log_loss, loss
from jcodesign.task.schema import MAX_OBJECTIVES
from jcodesign.task.task import Task

NO_BOUND = 1e30
TIE_BREAK = 0.01  # the weight of every objective but the first, and of mass and cycle time
MODULE_TIE_BREAK = 0.001  # the weight in the merit of what the published cost adds to the score


class Appraisal(NamedTuple):
    """How good a design is, if it is feasible."""

    score: Float[Array, ""]
    objectives: Float[Array, "3"]  # the first objective or the score, and the others' losses
    merit: Float[Array, ""]  # higher is better, and 0.01 is about 1%
    cost: Float[Array, ""]


class Preferences(NamedTuple):
    """The task's objective, and its bounds on metrics."""

    effort: Float[Array, ""]  # the weights of equation 24
    manipulability: Float[Array, ""]
    modules: Float[Array, ""]
    squared_effort: Float[Array, ""]
    minimize: Float[Array, "3 metrics"]  # a 1 in each row picks an objective; none: the weights
    exponents: Float[Array, " metrics"]  # the weight of each metric's logarithm in the merit
    signs: Float[Array, " metrics"]  # the factors that make less of each metric the better
    bounds: Float[Array, " metrics"]  # from above, on the metrics with those signs

    @staticmethod
    def of(task: Task) -> "Preferences":
        """Read them from a task."""
        asked, names = task.objective, list(task.metric_table)
        minimize = np.zeros((MAX_OBJECTIVES, len(names)), np.float32)
        for row, name in enumerate(asked.minimize):
            minimize[row, names.index(name)] = 1
        breaks_ties = np.isin(names, [*asked.minimize[1:], "mass", "cycle_time"])
        return Preferences(
            effort=floats(asked.effort),
            manipulability=floats(asked.manipulability),
            modules=floats(asked.modules),
            squared_effort=floats(asked.effort_norm == "squared"),
            minimize=minimize,
            exponents=floats(np.maximum(minimize[0], TIE_BREAK * breaks_ties)),
            signs=floats([sign_of(name) for name in names]),
            bounds=floats(list(signed_bounds(task).values())),
        )

    def score(self, values: Float[Array, " metrics"]) -> Array:
        """Return the exponent of equation 24."""
        built_in = dict(zip(METRICS, values, strict=False))
        return score(built_in, self.effort, self.manipulability)

    def appraise(self, values: Float[Array, " metrics"], modules: Array, error: Array) -> Appraisal:
        """Appraise a design by its metrics, its number of modules and its mean squared error.

        With metrics to minimise, the cost goes with their logarithm.
        """
        scored = self.score(values)
        published = published_cost(scored, error + self.modules * modules)
        by_weights = Appraisal(
            score=scored,
            objectives=scored * floats([1, 0, 0]),
            merit=jnp.arcsinh(scored) - MODULE_TIE_BREAK * jnp.arcsinh(published),
            cost=published,
        )
        logarithm = dot(self.exponents, log_loss(self.signs * values))
        losses = matvec(self.minimize[1:], loss(self.signs * values))
        by_metrics = Appraisal(
            score=scored,
            objectives=jnp.concatenate([matvec(self.minimize[:1], values), losses]),
            merit=-logarithm,
            cost=logarithm / 4,
        )
        return choose(self.minimize.any(), by_metrics, by_weights)


def signed_bounds(task: Task) -> dict[str, float]:
    """Return an upper bound for every metric, as it is with the sign that makes less the better."""
    given = {name: sign_of(name) * bound for name, bound in task.limits.metrics.items()}
    return dict.fromkeys(task.metric_table, NO_BOUND) | given


def published_cost(scored: Array, penalty: Array, xp: ModuleType = jnp) -> Array:
    """Return asinh of equation 25, `penalty - exp(score)`: the same order, with no overflow.

    `xp` is NumPy on the host.
    """
    capped = xp.minimum(scored, 20.0)
    return xp.arcsinh(penalty - xp.exp(capped)) - (scored - capped)
