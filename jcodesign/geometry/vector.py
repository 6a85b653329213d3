"""Small traced linear algebra. A frame is a 3 by 4 array: a rotation, then a position.

Products are broadcast multiplies and sums. At these sizes a batched BLAS or LAPACK call costs more
than the arithmetic, and a GPU would round it to TF32.
"""

from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Shaped
from numpy.typing import ArrayLike

# Traced code takes constants from NumPy too. The tests check that, and the shapes, as it runs; to
# a type checker the three have too little in common.
if TYPE_CHECKING:
    Array = Any
else:
    Array = jax.Array | np.ndarray | np.generic

IDENTITY = np.eye(3, 4, dtype=np.float32)


def floats(values: ArrayLike) -> np.ndarray:
    """A constant for traced code."""
    return np.asarray(values, np.float32)


def dot(a: Shaped[Array, "... n"], b: Array) -> Array:
    """Along the last axis."""
    return jnp.sum(a * b, -1)


def norm(a: Float[Array, "*batch n"]) -> Float[Array, "*batch"]:
    """Euclidean length, with a finite gradient at zero."""
    return jnp.sqrt(dot(a, a) + 1e-16)


def cross(a: Float[Array, "... 3"], b: Float[Array, "... 3"]) -> Float[Array, "... 3"]:
    """Along the last axis."""
    # A stack of three components would be a branch in the kernel, which a CPU does not vectorise.
    following, preceding = (1, 2, 0), (2, 0, 1)
    return take(a, following) * take(b, preceding) - take(a, preceding) * take(b, following)


def matvec(matrix: Shaped[Array, "... m n"], vector: Array) -> Float[Array, "... m"]:
    """The matrix times a column."""
    return jnp.sum(matrix * vector[..., None, :], -1)


def vecmat(vector: Array, matrix: Array) -> Float[Array, "... n"]:
    """A row times the matrix. Either may be a mask."""
    return jnp.sum(vector[..., :, None] * matrix, -2)


def matmul(a: Shaped[Array, "... m k"], b: Shaped[Array, "... k n"]) -> Shaped[Array, "... m n"]:
    """The matrix product."""
    return jnp.sum(a[..., :, :, None] * b[..., None, :, :], -2)


def gram(rows: Float[Array, "... m n"]) -> Float[Array, "... m m"]:
    """The matrix times its own transpose."""
    return dot(rows[..., :, None, :], rows[..., None, :, :])


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def take(array: Array, index: tuple[int, ...]) -> Array:
    """`array[..., index]`, with a gradient that is a masked sum: a scatter is a loop on a CPU."""
    *others, _ = array.shape
    last = (len(others),)
    axes = jax.lax.GatherDimensionNumbers(tuple(range(len(others))), last, last)
    rows = np.array(index, np.int32)[:, None]
    return jax.lax.gather(array, rows, axes, (*others, 1), mode="promise_in_bounds")


@take.defjvp
def _take_jvp(index: tuple[int, ...], primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    chosen = np.eye(primals[0].shape[-1], dtype=np.float32)[np.array(index)]
    return take(primals[0], index), matvec(chosen, tangents[0])


def compose(
    parent: Float[Array, "... 3 4"], child: Float[Array, "... 3 4"]
) -> Float[Array, "... 3 4"]:
    """T_a_c from T_a_b and T_b_c."""
    turned = sum(parent[..., :, k, None] * child[..., None, k, :] for k in range(3))
    return turned + parent[..., 3:] * floats([0, 0, 0, 1])


def place(frame: Float[Array, "... 3 4"], point: Float[Array, "... 3"]) -> Float[Array, "... 3"]:
    """A point of the frame, in the frame's parent."""
    return matvec(frame[..., :3], point) + frame[..., 3]


def invert(matrix: Float[Array, "... n n"], floor: Array | float) -> tuple[Array, Array]:
    """The inverse and determinant of a symmetric matrix whose eigenvalues are at least `floor`."""
    size = matrix.shape[-1]
    determinant: Array = jnp.ones(matrix.shape[:-2], matrix.dtype)
    for k, unit in enumerate(np.eye(size, dtype=np.float32)):
        # The sweep operator: Gauss-Jordan elimination in place, which keeps the symmetry.
        pivot = jnp.maximum(matrix[..., k, k], floor)
        row = matrix[..., k, :] * (1 - unit) - unit
        kept = matrix * np.outer(1 - unit, 1 - unit)
        scale = pivot[..., None, None]
        matrix = (kept * scale - row[..., :, None] * row[..., None, :]) / scale
        determinant = determinant * pivot
    return -matrix, determinant


def orthonormal_rows(rows: Float[Array, "m n"]) -> Float[Array, "m n"]:
    """A basis of the rows' span, by Gram-Schmidt. A dependent row gives a row of zeros."""
    for k in range(len(rows)):
        square = dot(rows[k], rows[k])
        unit = rows[k] * jnp.where(square > 1e-10, 1 / jnp.sqrt(square + 1e-20), 0)
        later = np.float32(np.arange(len(rows)) > k)
        rows = rows - (later * matvec(rows, unit))[:, None] * unit
        rows = jnp.where((np.arange(len(rows)) == k)[:, None], unit, rows)
    return rows
