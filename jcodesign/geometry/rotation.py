"""Traced rotations. Quaternions are w, x, y, z."""

from math import factorial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jcodesign.geometry.vector import Array, cross, dot, floats, matmul, matvec, norm


def _quaternion_terms() -> np.ndarray:
    """terms[i, j, a, b]: the weight of q[a] q[b] in entry i, j of the rotation matrix."""
    eye = np.eye(4)
    w, v = eye[0], eye[1:]
    terms = np.multiply.outer(np.eye(3), np.diag([1.0, -1, -1, -1]))
    terms += 2 * np.einsum("ia,jb->ijab", v, v)
    terms -= 2 * np.einsum("ijk,a,kb->ijab", np.cross(v[:, None, 1:], v[None, :, 1:]), w, v)
    return floats(terms + terms.swapaxes(2, 3)) / 2


_TERMS = _quaternion_terms()


def to_matrix(quaternion: Float[Array, "*batch 4"]) -> Float[Array, "*batch 3 3"]:
    """The rotation matrix of a unit quaternion."""
    products = quaternion[..., None, None, :, None] * quaternion[..., None, None, None, :]
    return jnp.sum(_TERMS * products, (-2, -1))


def to_quaternion(matrix: Float[Array, "*batch 3 3"]) -> Float[Array, "*batch 4"]:
    """Either of the rotation's two unit quaternions."""
    # 4 q q^T is linear in the matrix. Its row with the largest diagonal is the best conditioned.
    outer = jnp.sum(_TERMS * matrix[..., None, None], (-4, -3)) + np.eye(4, dtype=np.float32)
    row = outer[..., 0, :]
    largest = row[..., :1]
    for k in range(1, 4):
        row = jnp.where(outer[..., k, k, None] > largest, outer[..., k, :], row)
        largest = jnp.maximum(largest, outer[..., k, k, None])
    return row / norm(row)[..., None]


def rpy_quaternion(rpy: Float[Array, "3"]) -> Float[Array, "4"]:
    """From fixed-axis roll, pitch and yaw."""
    (sr, sp, sy), (cr, cp, cy) = sin_cos(rpy / 2)
    return jnp.stack(
        [
            cr * cp * cy + sr * sp * sy,
            sr * cp * cy - cr * sp * sy,
            cr * sp * cy + sr * cp * sy,
            cr * cp * sy - sr * sp * cy,
        ]
    )


def rotation_vector(matrix: Float[Array, "3 3"]) -> Float[Array, "3"]:
    """The logarithm of a rotation: its axis times its angle."""
    quaternion = to_quaternion(matrix)
    w, axis = quaternion[0], quaternion[1:]
    sine = norm(axis)
    return axis * (jnp.where(w < 0, -2, 2) * jnp.arctan2(sine, jnp.abs(w)) / sine)


def swing(axis: Float[Array, "3"], moved: Float[Array, "3"]) -> Float[Array, "3"]:
    """The smallest rotation vector that takes `axis` to `moved`."""
    normal = cross(axis, moved)
    sine = norm(normal)
    return normal * (jnp.arctan2(sine, dot(axis, moved)) / sine)


def principal_axes(matrix: Float[Array, "*batch 3 3"]) -> tuple[Array, Array]:
    """The eigenvalues of symmetric 3 by 3 matrices, and their eigenvectors as the columns of a
    rotation, by Jacobi's method. Four sweeps reach float32 rounding."""
    unit = np.eye(3, dtype=np.float32)

    def rotate(state: tuple, plane: Array) -> tuple:
        (matrix, axes), (p, q) = state, plane
        coupling = dot(matvec(matrix, p), q)
        half = (dot(matvec(matrix, q), q) - dot(matvec(matrix, p), p)) / 2
        root = jnp.abs(half) + jnp.sqrt(half**2 + coupling**2) + 1e-18
        tangent = (jnp.where(half < 0, -coupling, coupling) / root)[..., None, None]
        cosine = 1 / jnp.sqrt(1 + tangent**2)
        within, across = p[:, None] * p + q[:, None] * q, p[:, None] * q - q[:, None] * p
        turn = unit + (cosine - 1) * within + cosine * tangent * across
        return (matmul(turn.mT, matmul(matrix, turn)), matmul(axes, turn)), None

    planes = np.tile(unit[[[0, 1], [0, 2], [1, 2]]], (4, 1, 1))
    (matrix, axes), _ = jax.lax.scan(rotate, (matrix, jnp.broadcast_to(unit, matrix.shape)), planes)
    return dot(matrix, unit), axes


def sin_cos(angle: Array) -> tuple[Array, Array]:
    """Good to float32 rounding. On a CPU, XLA's own calls the C library one number at a time."""
    turns = jnp.floor(angle / np.pi + 0.5)
    x = angle - turns * 3.140625 - turns * (np.pi - 3.140625)  # in two parts, the first exact
    sign = 1 - 2 * (turns - 2 * jnp.floor(turns / 2))
    sine = cosine = jnp.zeros_like(x)
    for k in range(6, -1, -1):
        sine = 1 / factorial(2 * k + 1) - x * x * sine
        cosine = 1 / factorial(2 * k) - x * x * cosine
    return sign * x * sine, sign * cosine
