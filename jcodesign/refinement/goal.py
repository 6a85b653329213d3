"""What the optimiser minimises, and which bounds on metrics it keeps."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jcodesign.metrics import METRICS, named, score
from jcodesign.runtime.vector import Array, dot, floats
from jcodesign.screening.preferences import NO_BOUND, TIE_BREAK, Preferences
from jcodesign.task.task import Task

# A move whose time is free is made as fast as the arm can make it, whatever the objective. So time
# must count for enough that the optimiser does not rely on moving slowly.
LEAST_TIME_WEIGHT = 0.25
HELD_WITHIN = 1.005  # times its present value, if a further objective may not get worse


class Goal(NamedTuple):
    """A weighted sum of the metrics' logarithms, less that of the score."""

    exponents: Float[Array, "*jobs metrics"]
    score: Float[Array, "*jobs"]
    bounds: Float[Array, "*jobs metrics"]

    def objective(self, preferences: Preferences, values: Float[Array, " metrics"]) -> Array:
        """Return the number to minimise. A change of 0.01 is about 1%."""
        metrics = dict(zip(METRICS, values, strict=True))
        scored = score(metrics, preferences.effort, preferences.manipulability)
        logarithms = jnp.log(jnp.maximum(values, 0) + 1e-7)
        return dot(self.exponents, logarithms) - self.score * jnp.arcsinh(scored)


def goal_of(task: Task, held: Mapping[str, float] | None = None) -> Goal:
    """Aim at the first of the task's objectives that the motion can change.

    With `held`, the present metrics, each later objective is bounded at its present value.
    """
    changeable = [name for name in task.objective.minimize if METRICS[name].over_time != "constant"]
    exponents = np.maximum(named(*changeable[:1]), TIE_BREAK * named(*changeable))
    if task.self_timed:
        by_time_alone = bool(task.objective.minimize) and not changeable
        exponents = np.maximum(
            exponents, named("cycle_time") * max(LEAST_TIME_WEIGHT, by_time_alone)
        )
    bounds = {name: task.limits.metrics.get(name, NO_BOUND) for name in METRICS}
    for name in changeable[1:] if held else ():
        bounds[name] = min(bounds[name], HELD_WITHIN * held[name])  # type: ignore[index]
    return Goal(
        exponents=floats(exponents),
        score=floats(not task.objective.minimize),
        bounds=floats(list(bounds.values())),
    )
