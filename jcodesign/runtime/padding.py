"""Size classes for the tables of traced code.

Tables are padded to a few lengths, so that an edit of the task seldom changes a program's shapes.
Loops skip the padding: they run over the rows that are real.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

T = TypeVar("T")

_TRACED_DTYPES = {"f": np.float32, "i": np.int32, "b": bool}  # by NumPy's kind of dtype


def size_class(count: int, smallest: int, growth: int = 2) -> int:
    """Return the least of smallest, smallest * growth, ... that holds `count` rows."""
    size = smallest
    while size < count:
        size *= growth
    return size


def padded(table: T, size: int) -> T:
    """Repeat the last row of every array of a pytree, until it has `size` rows."""

    def pad(rows: Any) -> Any:
        last = len(rows) - 1
        return rows[np.minimum(np.arange(size), last)]

    return jax.tree.map(pad, table)


def joined(tables: Sequence[T], smallest: int) -> tuple[T, np.ndarray]:
    """Put tables end to end in 32 bits, padded to a size class, and tell which rows are real."""

    def column(*parts: np.ndarray) -> np.ndarray:
        rows = np.concatenate(parts)
        return rows.astype(_TRACED_DTYPES[rows.dtype.kind])

    table = jax.tree.map(column, *tables)
    count = len(jax.tree.leaves(table)[0])
    size = size_class(count + 1, smallest)  # a row to spare, so that each has a next
    real = np.arange(size) < count
    return padded(table, size), real


def zeros_from(function: Callable[..., T], *arguments: Any) -> T:
    """Return zeros in the shapes that the function would return, without running it."""
    shapes = jax.eval_shape(function, *arguments)
    return jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)


def scan_real(step: Callable[[Any, Any], tuple], carry: Any, rows: Any, real: Any) -> tuple:
    """Run `lax.scan` over the rows that are `real`.

    The others leave the carry alone and give zeros. A loop up to a count would do the same, but has
    no reverse-mode derivative.
    """
    step = jax.jit(step)  # so that it is traced once

    def guarded(carry: Any, entry: tuple) -> tuple:
        row, is_real = entry
        _, zeros = zeros_from(step, carry, row)
        return jax.lax.cond(is_real, lambda: step(carry, row), lambda: (carry, zeros))

    return jax.lax.scan(guarded, carry, (rows, real))


def map_real(function: Callable[[Any], Any], rows: Any, real: Any) -> Any:
    """Apply a function to each row that is `real`, in turn. The others give zeros."""

    def step(no_carry: None, row: Any) -> tuple:
        return None, function(row)

    _, results = scan_real(step, None, rows, real)
    return results
