"""Traced rotations. Quaternions are w, x, y, z."""

from math import factorial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jcodesign.runtime.vector import Array, cross, dot, floats, matmul, matvec, norm

JACOBI_SWEEPS = 4  # they reach float32 rounding
TAYLOR_TERMS = 7  # of the sine and of the cosine: likewise, within a quarter turn of zero
_PI_HEAD = 3.140625  # the first bits of pi: so few that its multiples are exact in float32


def _quaternion_terms() -> np.ndarray:
    """Return `terms[i, j, a, b]`, the weight of q[a] q[b] in entry i, j of the rotation matrix.

    For q = (w, v) the matrix is (w^2 - v.v) I + 2 v v^T + 2 w [v]x, in that order below.
    """
    identity = np.eye(4)
    w, v = identity[0], identity[1:]  # they pick those parts of a quaternion
    levi_civita = np.cross(v[:, None, 1:], v[None, :, 1:])
    terms = np.multiply.outer(np.eye(3), np.diag([1.0, -1, -1, -1]))
    terms += 2 * np.einsum("ia,jb->ijab", v, v)
    terms -= 2 * np.einsum("ijk,a,kb->ijab", levi_civita, w, v)
    # Made symmetric in a and b, so that `to_quaternion` can use the same table backward.
    return floats(terms + terms.swapaxes(2, 3)) / 2


_TERMS = _quaternion_terms()


def to_matrix(quaternion: Float[Array, "*batch 4"]) -> Float[Array, "*batch 3 3"]:
    """Return the rotation matrix of a unit quaternion."""
    products = quaternion[..., None, None, :, None] * quaternion[..., None, None, None, :]
    return jnp.sum(_TERMS * products, (-2, -1))


def to_quaternion(matrix: Float[Array, "*batch 3 3"]) -> Float[Array, "*batch 4"]:
    """Return either of the rotation's two unit quaternions."""
    # 4 q q^T is linear in the matrix. Its row with the largest diagonal is the best conditioned.
    outer = jnp.sum(_TERMS * matrix[..., None, None], (-4, -3)) + np.eye(4, dtype=np.float32)
    row = outer[..., 0, :]
    largest = row[..., :1]
    for k in range(1, 4):
        row = jnp.where(outer[..., k, k, None] > largest, outer[..., k, :], row)
        largest = jnp.maximum(largest, outer[..., k, k, None])
    return row / norm(row)[..., None]


def rpy_quaternion(rpy: Float[Array, "3"]) -> Float[Array, "4"]:
    """Return the quaternion for a fixed-axis roll, pitch and yaw."""
    sines, cosines = sin_cos(rpy / 2)
    sr, sp, sy = sines
    cr, cp, cy = cosines
    return jnp.stack(
        [
            cr * cp * cy + sr * sp * sy,
            sr * cp * cy - cr * sp * sy,
            cr * sp * cy + sr * cp * sy,
            cr * cp * sy - sr * sp * cy,
        ]
    )


def rotation_vector(matrix: Float[Array, "3 3"]) -> Float[Array, "3"]:
    """Return the logarithm of a rotation: its axis times its angle."""
    quaternion = to_quaternion(matrix)
    w, axis = quaternion[0], quaternion[1:]
    sine = norm(axis)
    # Of the two quaternions, the one with a positive w turns the shorter way.
    angle = jnp.where(w < 0, -2, 2) * jnp.arctan2(sine, jnp.abs(w))
    return axis * (angle / sine)


def from_rotation_vector(turn: Float[Array, "3"]) -> Float[Array, "3 3"]:
    """Return the rotation matrix for an axis times an angle."""
    angle = norm(turn)
    sine, cosine = sin_cos(angle / 2)
    return to_matrix(jnp.append(cosine, turn * (sine / angle)))


def swing(axis: Float[Array, "3"], moved: Float[Array, "3"]) -> Float[Array, "3"]:
    """Return the smallest rotation vector that takes `axis` to `moved`."""
    normal = cross(axis, moved)
    sine = norm(normal)
    angle = jnp.arctan2(sine, dot(axis, moved))
    return normal * (angle / sine)


def principal_axes(matrix: Float[Array, "*batch 3 3"]) -> tuple[Array, Array]:
    """Return the eigenvalues and eigenvectors of symmetric 3 by 3 matrices, by Jacobi's method.

    The eigenvectors are the columns of a rotation.
    """
    identity = np.eye(3, dtype=np.float32)

    def rotate(state: tuple, plane: Array) -> tuple:
        """Turn in the plane of the unit vectors p and q, so that the entry p, q becomes zero."""
        matrix, axes = state
        p, q = plane
        coupling = dot(matvec(matrix, p), q)
        half_gap = (dot(matvec(matrix, q), q) - dot(matvec(matrix, p), p)) / 2
        # This is the smaller of the two angles that do so, in a form without cancellation.
        denominator = jnp.abs(half_gap) + jnp.sqrt(half_gap**2 + coupling**2 + 1e-30)
        numerator = jnp.where(half_gap < 0, -coupling, coupling)
        tangent = (numerator / denominator)[..., None, None]
        cosine = 1 / jnp.sqrt(1 + tangent**2)
        onto_plane = p[:, None] * p + q[:, None] * q
        quarter_turn = p[:, None] * q - q[:, None] * p
        turn = identity + (cosine - 1) * onto_plane + cosine * tangent * quarter_turn
        matrix = matmul(turn.mT, matmul(matrix, turn))
        axes = matmul(axes, turn)
        return (matrix, axes), None

    one_sweep = identity[[[0, 1], [0, 2], [1, 2]]]  # the planes xy, xz and yz
    planes = np.tile(one_sweep, (JACOBI_SWEEPS, 1, 1))
    start = (matrix, jnp.broadcast_to(identity, matrix.shape))
    (diagonalised, axes), _ = jax.lax.scan(rotate, start, planes)
    eigenvalues = dot(diagonalised, identity)  # its diagonal
    return eigenvalues, axes


def sin_cos(angle: Array) -> tuple[Array, Array]:
    """Return the sine and the cosine, good to float32 rounding.

    On a CPU, XLA's own functions call the C library for one number at a time.
    """
    half_turns = jnp.floor(angle / np.pi + 0.5)
    # Pi is taken off in two parts, the first exactly, so that a large angle keeps its precision.
    x = angle - half_turns * _PI_HEAD - half_turns * (np.pi - _PI_HEAD)
    is_odd = half_turns - 2 * jnp.floor(half_turns / 2)
    sign = 1 - 2 * is_odd
    # These are Taylor series, by Horner's rule.
    sine_over_x = cosine = jnp.zeros_like(x)
    for k in reversed(range(TAYLOR_TERMS)):
        sine_over_x = 1 / factorial(2 * k + 1) - x * x * sine_over_x
        cosine = 1 / factorial(2 * k) - x * x * cosine
    return sign * x * sine_over_x, sign * cosine
