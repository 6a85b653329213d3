"""The same level solved by jaxopt's BoxOSQP. jaxopt is imported nowhere else.

BoxOSQP solves a linear system in each iteration by conjugate gradients, which on the level as it
stands takes hundreds of steps. So it is given the level in unknowns u for which that system is
the identity: with z = A u the shift from the unbounded optimum, scaled for each joint by the root
of its penalty, the cost is u (I - A^T A) u. Its one step size cannot suit joints that are at a
bound and joints that are not, so it stays 1, and the penalties adapt between rounds.
"""

import warnings
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jaxtyping import Float

from jcodesign.geometry.vector import Array, matmul, matvec, orthonormal_rows
from jcodesign.planning.tracked import qp
from jcodesign.runtime.devices import by_platform

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # it says that it is no longer maintained
    from jaxopt import BoxOSQP
    from jaxopt.base import KKTSolution


class _Basis(NamedTuple):
    """The matrix A, as a block for each mode of time."""

    blocks: Float[Array, "moves joints unknowns"]
    vectors: Float[Array, "moves moves"]


def _to_shift(basis: _Basis, unknowns: Array) -> Array:
    return matmul(basis.vectors, matvec(basis.blocks, unknowns))


def _hessian(basis: _Basis, unknowns: Array) -> Array:
    shift, transposed = jax.vjp(partial(_to_shift, basis), unknowns)
    return unknowns - transposed(shift)[0]


_SOLVER = BoxOSQP(
    matvec_Q=_hessian,
    matvec_A=_to_shift,
    rho_start=1.0,
    momentum=1.0,
    check_primal_dual_infeasability=False,  # it gives false alarms
    # Neither falls due within a round. The step size would turn NaN at a zero gradient.
    stepsize_updates_frequency=qp.SWEEPS + 1,
    termination_check_frequency=qp.SWEEPS + 1,
    tol=1e3,  # so it only sets that of the conjugate gradients, 1e-7 of it: within float32's reach
    implicit_diff=False,
)


def solve(modes: qp.Modes, level: qp.Level, warm: qp.Warm, rounds: Array) -> tuple[Array, qp.Warm]:
    """The unbounded optimum where that is within the bounds; else BoxOSQP, for at most `rounds`."""
    best = qp.unbounded(level)
    low, high = level.low - best, level.high - best
    rounds = jnp.where(jnp.maximum(low, -high).max() > 0, rounds, 0)
    # Few candidates are at a bound at once. A CPU takes them in turn, so the others do not wait.
    arguments = modes, level, (low, high), warm, rounds
    shift, warm = by_platform(sequential_vmap(_bounded), _bounded, *arguments)
    return best + qp.project(level, shift), warm


def _bounded(
    modes: qp.Modes, level: qp.Level, box: tuple[Array, Array], warm: qp.Warm, rounds: Array
) -> tuple[Array, qp.Warm]:
    low, high = box

    def iterate() -> tuple[Array, qp.Warm]:
        held = jnp.where(warm.force > 0, high, low)
        start = warm._replace(shift=jnp.where(warm.force == 0, jnp.clip(warm.shift, *box), held))
        return jax.lax.while_loop(
            lambda state: ~state[2] & (state[3] < rounds),
            lambda state: (*_round(modes, level, box, state[1]), state[3] + 1),
            (warm.shift, start, np.False_, np.int32(0)),
        )[:2]

    return jax.lax.cond(rounds > 0, iterate, lambda: (jnp.zeros_like(low), qp.cold(*low.shape)))


def _round(
    modes: qp.Modes, level: qp.Level, box: tuple[Array, Array], warm: qp.Warm
) -> tuple[Array, qp.Warm, Array]:
    """The shift, the state for the next round, and whether it has converged."""
    basis, scale = _basis(modes, level, warm.penalty), jnp.sqrt(warm.penalty)
    zeros = jnp.zeros_like(basis.blocks[:, 0])
    problem = (basis, zeros), basis, (scale * box[0], scale * box[1])
    bounded, force = scale * warm.shift, warm.force / scale
    (unknowns,) = jax.linear_transpose(partial(_to_shift, basis), zeros)(bounded - force)
    sides = jnp.maximum(force, 0), jnp.maximum(-force, 0)
    solution = KKTSolution((unknowns, bounded), force, sides)
    state = _SOLVER.init_state(solution, *problem)._replace(iter_num=1)

    def sweep(_: Array, carry: tuple) -> tuple:
        return *_SOLVER.update(*carry[:2], *problem), carry[0].primal[1]

    solution, state, before = jax.lax.fori_loop(0, qp.SWEEPS, sweep, (solution, state, bounded))
    after, outside = solution.primal[1] / scale, state.primal_residuals / scale
    violation, change = jnp.abs(outside).max(0), jnp.abs(after - before / scale).max(0)
    growth = jnp.clip(jnp.sqrt((violation + 1e-6) / (change + 1e-6)), 0.1, 10)
    penalty = jnp.clip(warm.penalty * growth, *qp.PENALTY_RANGE)
    # Rounding leaves a trace of force on a free joint, which the next step would take for a bound.
    free = (solution.primal[1] > problem[2][0]) & (solution.primal[1] < problem[2][1])
    warm = qp.Warm(after, jnp.where(free, 0, scale * solution.dual_eq), penalty)
    return after + outside, warm, jnp.maximum(violation, change).max() < qp.PRECISION


def _basis(modes: qp.Modes, level: qp.Level, penalty: Array) -> _Basis:
    """A mode's unknowns are its scaled shift and the tool error that this causes. Its block
    projects them onto the pairs that agree and leave the level above alone. As constraint rows,
    the level above would be zero in a singular posture."""
    rows = jnp.concatenate([level.held, qp.project(level, level.rows)])
    errors = np.eye(len(rows), len(level.rows), -len(level.held), np.float32)

    def block(value: Array) -> Array:
        give = (level.damping + penalty / value) ** -0.5
        normals = orthonormal_rows(jnp.concatenate([rows * give, errors], 1))
        identity = np.eye(len(penalty), normals.shape[1], dtype=np.float32)
        projection = identity - matmul(normals[:, : len(penalty)].T, normals)
        return (give * jnp.sqrt(penalty / value))[:, None] * projection

    return _Basis(jax.vmap(block)(modes.values), modes.vectors)
