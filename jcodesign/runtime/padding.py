"""Size classes. Tables are padded to a few lengths, so that an edit of the task seldom changes a
program's shapes; loops skip the padding."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

T = TypeVar("T")


def size_class(count: int, smallest: int, growth: int = 2) -> int:
    """The least of smallest, smallest * growth, ... that holds `count` rows."""
    return smallest if count <= smallest else size_class(count, smallest * growth, growth)


def padded(table: T, size: int) -> T:
    """Every array of the pytree, with its last row repeated up to `size` rows."""
    return jax.tree.map(lambda rows: rows[np.minimum(np.arange(size), len(rows) - 1)], table)


def scan_real(step: Callable[[Any, Any], tuple], carry: Any, rows: Any, real: Any) -> tuple:
    """`lax.scan` over the rows that are `real`. The others leave the carry alone and give zeros.

    A loop up to a count would do the same, but has no reverse-mode derivative.
    """
    step = jax.jit(step)  # so that it is traced once

    def guarded(carry: Any, entry: tuple) -> tuple:
        row, real = entry
        shapes = jax.eval_shape(step, carry, row)[1]
        nothing = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
        return jax.lax.cond(real, lambda: step(carry, row), lambda: (carry, nothing))

    return jax.lax.scan(guarded, carry, (rows, real))


def map_real(function: Callable[[Any], Any], rows: Any, real: Any) -> Any:
    """`scan_real` for rows that do not depend on each other. A GPU takes them together."""
    return scan_real(lambda _, row: (None, function(row)), None, rows, real)[1]
