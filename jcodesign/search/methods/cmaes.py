"""evosax's CMA-ES, as three pure functions of its state."""

from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, PRNGKeyArray

from jcodesign.geometry.vector import Array
from jcodesign.runtime.devices import by_platform

Distribution = Any  # evosax's state: the mean, the step size `std`, the covariance and two paths


@cache
def _strategy(samples: int, dimensions: int) -> tuple[Any, Any]:
    with jax.ensure_compile_time_eval():
        from evosax.algorithms import CMA_ES  # it starts JAX, which `configure` must precede

        strategy = CMA_ES(samples, np.zeros(dimensions, np.float32))
        return strategy, jax.device_get(strategy.default_params)


def begin(samples: int, mean: Float[Array, " dimensions"], step: Array | float) -> Distribution:
    """A round distribution."""
    strategy, params = _strategy(samples, len(mean))
    state = strategy.init(jax.random.key(0), mean, params.replace(std_init=jnp.float32(step)))
    return jax.tree.map(
        lambda x: jnp.asarray(x, jnp.result_type(x)), state
    )  # no weak types: they recompile


def sample_each(
    samples: int, key: PRNGKeyArray, distributions: Distribution, wanted: Bool[Array, " runs"]
) -> tuple[Float[Array, "runs samples dimensions"], Distribution]:
    """Points from each of several distributions. Those that are not `wanted` may be zero."""
    runs, dimensions = distributions.mean.shape
    strategy, params = _strategy(samples, dimensions)

    def draw(row: tuple) -> tuple:
        key, state, wanted = row
        skip = (jnp.zeros((samples, dimensions)), state)
        return jax.lax.cond(wanted, lambda: strategy.ask(key, state, params), lambda: skip)

    # On a CPU a batched eigendecomposition waits on the threads that run the devices.
    rows = (jax.random.split(key, runs), distributions, wanted)
    return by_platform(partial(jax.lax.map, draw), jax.vmap(draw), rows)


def update(
    state: Distribution,
    points: Float[Array, "samples dimensions"],
    fitness: Float[Array, " samples"],
) -> Distribution:
    """Toward the points of least fitness."""
    strategy, params = _strategy(*points.shape)
    ranks = jnp.argsort(jnp.argsort(fitness))  # on ties evosax's step size collapses
    return strategy.tell(jax.random.key(0), points, ranks.astype(jnp.float32), state, params)[0]
