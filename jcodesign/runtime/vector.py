"""Small traced linear algebra. A frame is a 3 by 4 array: a rotation, then a position.

Products are broadcast multiplies and sums. At these sizes a batched BLAS or LAPACK call costs more
than the arithmetic, and a GPU would round it to TF32.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeVar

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

T = TypeVar("T")

IDENTITY = np.eye(3, 4, dtype=np.float32)
# For each of x, y and z: the axis that follows it in cyclic order, and the one that precedes it.
_FOLLOWING = np.array([1, 2, 0], np.int32)
_PRECEDING = np.array([2, 0, 1], np.int32)
_DEPENDENT = 1e-10  # the squared length below which a row adds nothing to those before it


def floats(values: ArrayLike) -> np.ndarray:
    """Make a float32 constant for traced code."""
    return np.asarray(values, np.float32)


def indices(values: ArrayLike) -> np.ndarray:
    """Make whole numbers for traced code."""
    return np.asarray(values, np.int32)


def choose(condition: Array, chosen: T, otherwise: T) -> T:
    """Pick one of two pytrees of the same structure by a traced condition."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def row_of(table: T, index: Any) -> T:
    """Index every array of a pytree along its first axis."""
    return jax.tree.map(lambda rows: rows[index], table)


def stacked(rows: Sequence[T]) -> T:
    """Stack pytrees of the same structure along a new first axis, on the host."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *rows)


def dot(a: Shaped[Array, "... n"], b: Array) -> Array:
    """Return the dot product along the last axis."""
    return jnp.sum(a * b, -1)


def norm(a: Float[Array, "*batch n"]) -> Float[Array, "*batch"]:
    """Return the Euclidean length, with a finite gradient at zero."""
    return jnp.sqrt(dot(a, a) + 1e-16)


def cross(a: Float[Array, "... 3"], b: Float[Array, "... 3"]) -> Float[Array, "... 3"]:
    """Return the cross product along the last axis."""
    # A stack of three components would be a branch in the kernel, which a CPU does not vectorise.
    forward = take(a, _FOLLOWING) * take(b, _PRECEDING)
    backward = take(a, _PRECEDING) * take(b, _FOLLOWING)
    return forward - backward


def matvec(matrix: Shaped[Array, "... m n"], vector: Array) -> Float[Array, "... m"]:
    """Multiply a matrix by a column vector."""
    return jnp.sum(matrix * vector[..., None, :], -1)


def vecmat(vector: Array, matrix: Array) -> Float[Array, "... n"]:
    """Multiply a row vector by a matrix. Either may be a mask."""
    return jnp.sum(vector[..., :, None] * matrix, -2)


def matmul(a: Shaped[Array, "... m k"], b: Shaped[Array, "... k n"]) -> Shaped[Array, "... m n"]:
    """Return the matrix product."""
    return jnp.sum(a[..., :, :, None] * b[..., None, :, :], -2)


def gram(rows: Float[Array, "... m n"]) -> Float[Array, "... m m"]:
    """Multiply a matrix by its own transpose."""
    return dot(rows[..., :, None, :], rows[..., None, :, :])


@jax.custom_jvp
def take(array: Array, index: Array) -> Array:
    """Return `array[..., index]`. Its gradient is a masked sum: a scatter is a loop on a CPU."""
    *batch_shape, _ = array.shape
    last_axis = len(batch_shape)
    axes = jax.lax.GatherDimensionNumbers(
        offset_dims=tuple(range(last_axis)),
        collapsed_slice_dims=(last_axis,),
        start_index_map=(last_axis,),
    )
    return jax.lax.gather(
        array, index[:, None], axes, slice_sizes=(*batch_shape, 1), mode="promise_in_bounds"
    )


@take.defjvp
def _take_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Pick the tangents by a product with a mask, whose transpose needs no scatter."""
    array, index = primals
    array_tangent, _ = tangents
    chosen = jnp.float32(index[:, None] == np.arange(array.shape[-1]))
    return take(array, index), matvec(chosen, array_tangent)


def compose(
    parent: Float[Array, "... 3 4"], child: Float[Array, "... 3 4"]
) -> Float[Array, "... 3 4"]:
    """Return T_a_c, where `parent` is T_a_b and `child` is T_b_c."""
    rotated = sum(parent[..., :, k, None] * child[..., None, k, :] for k in range(3))
    translation = parent[..., 3:] * floats([0, 0, 0, 1])  # in the last column only
    return rotated + translation


def place(frame: Float[Array, "... 3 4"], point: Float[Array, "... 3"]) -> Float[Array, "... 3"]:
    """Express a point of the frame in the frame's parent."""
    return matvec(frame[..., :3], point) + frame[..., 3]


def invert(matrix: Float[Array, "... n n"], floor: Array | float) -> tuple[Array, Array]:
    """Return the inverse and the determinant of a symmetric matrix.

    Its eigenvalues must be at least `floor`. A pivot that rounding takes below that is raised.
    """
    size = matrix.shape[-1]
    determinant: Array = jnp.ones(matrix.shape[:-2], matrix.dtype)
    for k, unit in enumerate(np.eye(size, dtype=np.float32)):
        # The sweep operator: Gauss-Jordan elimination in place, which keeps the symmetry.
        pivot = jnp.maximum(matrix[..., k, k], floor)
        row = matrix[..., k, :] * (1 - unit) - unit
        others = matrix * np.outer(1 - unit, 1 - unit)  # without row k and column k
        scale = pivot[..., None, None]
        matrix = (others * scale - row[..., :, None] * row[..., None, :]) / scale
        determinant = determinant * pivot
    # A sweep of every row leaves minus the inverse.
    return -matrix, determinant


def orthonormal_rows(rows: Float[Array, "m n"]) -> Float[Array, "m n"]:
    """Find a basis of the rows' span, by Gram-Schmidt. A dependent row gives a row of zeros."""
    row_numbers = np.arange(len(rows))
    for k in range(len(rows)):
        square = dot(rows[k], rows[k])
        unit = rows[k] * jnp.where(square > _DEPENDENT, 1 / jnp.sqrt(square + 1e-20), 0)
        is_later = np.float32(row_numbers > k)
        overlap = is_later * matvec(rows, unit)
        rows = rows - overlap[:, None] * unit
        rows = jnp.where((row_numbers == k)[:, None], unit, rows)
    return rows
