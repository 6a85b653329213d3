"""One level of the MPC as a quadratic program, and the solver that uses its structure.

The unknowns are the joint accelerations X, a row for each move of the horizon:

    minimise    |L (X rows^T - wanted)|^2 + damping |L (X - pull)|^2
    subject to  low <= X <= high,   (X - anchor) held^T = 0

L acts along time and is the same for every robot and step, so the Hessian is the Kronecker product
of L^T L and a matrix of the joints. In the eigenvectors of L^T L each mode is a damped
least-squares problem, solved in task space: 6 by 6 at most.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jcodesign.geometry.vector import Array, dot, floats, gram, invert, matmul, matvec, vecmat

ROUNDS = 20  # the most in one step; the next step resumes if that is too few
SWEEPS = 3  # ADMM iterations in a round, after which the penalties change
PRECISION = 3e-4  # of the accelerations, in the units of the joints
FIRST_PENALTY = 0.1
PENALTY_RANGE = (1e-2, 1e2)  # a wider one is beyond float32


class Modes(NamedTuple):
    """L^T L = vectors diag(values) vectors^T."""

    vectors: Float[Array, "moves moves"]
    values: Float[Array, " moves"]


class Level(NamedTuple):
    """One level's quadratic program, with the names of the module's docstring."""

    rows: Float[Array, "directions joints"]  # weighted
    wanted: Float[Array, "moves directions"]  # weighted alike
    pull: Float[Array, " joints"]
    damping: Float[Array, ""]
    low: Float[Array, " joints"]
    high: Float[Array, " joints"]
    held: Float[Array, "above joints"]  # orthonormal rows of the level above, or none
    anchor: Float[Array, "moves joints"]  # the answer of the level above


class Warm(NamedTuple):
    """What a solver keeps from one step for the next."""

    shift: Float[Array, "moves joints"]  # from the unbounded optimum: it changes less than either
    force: Float[Array, "moves joints"]  # the bounds' multipliers
    penalty: Float[Array, " joints"]


def cold(moves: int, joints: int) -> Warm:
    """A solver's state before its first step."""
    zeros = jnp.zeros((moves, joints))
    return Warm(zeros, zeros, jnp.full(joints, FIRST_PENALTY))


def project(level: Level, x: Array) -> Array:
    """The part of each row of x that leaves the level above undisturbed."""
    return x - vecmat(matvec(level.held, x), level.held) if len(level.held) else x


def unbounded(level: Level) -> Array:
    """The optimum if no bound is met. Time then drops out, and one inverse serves every move."""
    rows = project(level, level.rows)
    identity = np.eye(len(rows), dtype=np.float32)
    inverse, _ = invert(gram(rows) + level.damping * identity, level.damping)
    base = level.pull
    if len(level.held):
        base = level.anchor + project(level, base - level.anchor)
    # Projected again, since the gain magnifies what rounding left of the level above in its rows.
    missing = level.wanted - matvec(level.rows, base)
    return base + project(level, vecmat(missing, matmul(inverse, rows)))


def solve(modes: Modes, level: Level, warm: Warm, rounds: Array) -> tuple[Array, Warm]:
    """The unbounded optimum where that is within the bounds; else ADMM, for at most `rounds`.

    The answer meets the equalities, and the bounds as nearly as it has converged.
    """
    best = unbounded(level)
    low, high = level.low - best, level.high - best
    outside = (jnp.maximum(low, -high).max() > 0) & (rounds > 0)

    def iterate() -> tuple[Array, Warm]:
        # ADMM in one variable: clipped it is the shift, and what is cut off is force / penalty.
        held = jnp.where(warm.force > 0, high, low) + warm.force / warm.penalty
        point = jnp.where(warm.force == 0, jnp.clip(warm.shift, low, high), held)

        def go_on(state: tuple) -> tuple:
            return *_round(modes, level, low, high, *state[1:3]), state[4] + 1

        shift, point, penalty, *_ = jax.lax.while_loop(
            lambda state: ~state[3] & (state[4] < rounds),
            go_on,
            (warm.shift, point, warm.penalty, ~outside, jnp.int32(0)),
        )
        bounded = jnp.clip(point, low, high)
        return best + project(level, shift), Warm(bounded, penalty * (point - bounded), penalty)

    return jax.lax.cond(outside, iterate, lambda: (best, cold(*best.shape)))


def _round(
    modes: Modes, level: Level, low: Array, high: Array, point: Array, penalty: Array
) -> tuple[Array, Array, Array, Array]:
    """The shift, the next point and penalty, and whether they have converged.

    Each joint has its own penalty. It soon grows stiff where a bound holds and soft where none
    does, so that a round is nearly a step of an active-set method.
    """
    rows = jnp.concatenate([level.held, project(level, level.rows)])
    give = floats([1e-6] * len(level.held) + [1] * len(level.rows))
    stiffness = penalty / modes.values[:, None]
    compliance = 1 / (level.damping + stiffness)
    coupling = dot(rows[:, None] * rows, compliance[:, None, None])
    inverse, _ = invert(coupling + np.diag(give), 1e-6)

    for _ in range(SWEEPS):
        bounded = jnp.clip(point, low, high)
        centre = stiffness * compliance * matmul(modes.vectors.T, 2 * bounded - point)
        reaction = vecmat(matvec(inverse, matvec(rows, centre)), rows)
        shift = matmul(modes.vectors, centre - compliance * reaction)
        point = point + shift - bounded

    after = jnp.clip(point, low, high)
    violation, change = (jnp.abs(other - after).max(0) for other in (shift, bounded))
    growth = jnp.clip(jnp.sqrt((violation + 1e-6) / (change + 1e-6)), 0.1, 10)
    adapted = jnp.clip(penalty * growth, *PENALTY_RANGE)
    done = jnp.maximum(violation, change).max() < PRECISION
    return shift, after + (point - after) * (penalty / adapted), adapted, done
