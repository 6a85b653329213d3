"""A level of `qp`, solved by jaxopt's BoxOSQP. jaxopt is imported nowhere else.

BoxOSQP solves a linear system in each iteration by conjugate gradients, which on the level as it
stands takes hundreds of steps. So it is given the level in unknowns u for which that system is
the identity: with z = A u the shift from the unbounded optimum, scaled for each joint by the root
of its penalty, the cost is u (I - A^T A) u. Its one step size cannot suit joints that are at a
bound and joints that are not, so it stays 1, and the penalties adapt between rounds.
"""

import warnings
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jaxtyping import Float

from jcodesign.control import qp
from jcodesign.runtime.compiling import by_platform
from jcodesign.runtime.vector import Array, matmul, matvec, orthonormal_rows

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # it says that it is no longer maintained
    from jaxopt import BoxOSQP
    from jaxopt.base import KKTSolution


class _Basis(NamedTuple):
    """The matrix A, as a block for each mode of time."""

    blocks: Float[Array, "moves joints unknowns"]
    vectors: Float[Array, "moves moves"]


class _Progress(NamedTuple):
    """The state of the solver between two rounds."""

    shift: Array  # it meets the equalities, but may be outside the bounds
    warm: qp.Warm
    converged: Array
    rounds: Array  # so far


class _Sweep(NamedTuple):
    """The state of BoxOSQP between two iterations of a round."""

    solution: Any  # its primal part is the pair u, z
    state: Any
    previous_bounded: Array  # z of the iteration before


def _to_shift(basis: _Basis, unknowns: Array) -> Array:
    """Return the scaled shift, A u."""
    return matmul(basis.vectors, matvec(basis.blocks, unknowns))


def _hessian(basis: _Basis, unknowns: Array) -> Array:
    """Return the cost's Hessian times the unknowns, (I - A^T A) u."""
    shift, transposed = jax.vjp(partial(_to_shift, basis), unknowns)
    (pulled_back,) = transposed(shift)
    return unknowns - pulled_back


_SOLVER = BoxOSQP(
    matvec_Q=_hessian,
    matvec_A=_to_shift,
    rho_start=1.0,
    momentum=1.0,
    check_primal_dual_infeasability=False,  # it gives false alarms
    # Neither falls due within a round. The step size would turn NaN at a zero gradient.
    stepsize_updates_frequency=qp.SWEEPS + 1,
    termination_check_frequency=qp.SWEEPS + 1,
    # With no check for termination, this only sets the tolerance of the conjugate gradients. That
    # is 1e-7 of it, which is within float32's reach.
    tol=1e3,
    implicit_diff=False,
)


def solve(modes: qp.Modes, level: qp.Level, warm: qp.Warm, rounds: Array) -> tuple[Array, qp.Warm]:
    """Solve a level, and return its accelerations and the warm start for the next step.

    If the unbounded optimum is outside the bounds, BoxOSQP runs for at most `rounds`.
    """
    optimum = qp.unbounded(level)
    low = level.low - optimum
    high = level.high - optimum
    is_outside = jnp.maximum(low, -high).max() > 0
    rounds = jnp.where(is_outside, rounds, 0)
    # Few candidates are at a bound at once. A CPU takes them in turn, so the others do not wait.
    in_turn = sequential_vmap(_find_shift)
    shift, warm = by_platform(in_turn, _find_shift, modes, level, (low, high), warm, rounds)
    return optimum + qp.project(level, shift), warm


def _find_shift(
    modes: qp.Modes, level: qp.Level, box: tuple[Array, Array], warm: qp.Warm, rounds: Array
) -> tuple[Array, qp.Warm]:
    """Return the best shift within `box`, and the next warm start. No rounds give no shift."""
    low, high = box

    def unfinished(progress: _Progress) -> Array:
        return ~progress.converged & (progress.rounds < rounds)

    def iterate() -> tuple[Array, qp.Warm]:
        # What was at a bound in the last step starts at that bound, with the same force.
        active_bound = jnp.where(warm.force > 0, high, low)
        bounded = jnp.where(warm.force == 0, jnp.clip(warm.shift, low, high), active_bound)
        start = _Progress(
            shift=warm.shift,
            warm=warm._replace(shift=bounded),
            converged=np.False_,
            rounds=np.int32(0),
        )
        end = jax.lax.while_loop(unfinished, partial(_round, modes, level, box), start)
        return end.shift, end.warm

    def keep_optimum() -> tuple[Array, qp.Warm]:
        return jnp.zeros_like(low), qp.cold(*low.shape)

    return jax.lax.cond(rounds > 0, iterate, keep_optimum)


def _round(
    modes: qp.Modes, level: qp.Level, box: tuple[Array, Array], progress: _Progress
) -> _Progress:
    """Run a few iterations of BoxOSQP with fixed penalties, and then adapt the penalties."""
    low, high = box
    warm = progress.warm
    basis = _basis(modes, level, warm.penalty)
    scale = jnp.sqrt(warm.penalty)
    zeros = jnp.zeros_like(basis.blocks[:, 0])
    scaled_low = scale * low
    scaled_high = scale * high
    problem = {
        "params_obj": (basis, zeros),  # the cost has no linear term
        "params_eq": basis,
        "params_ineq": (scaled_low, scaled_high),
    }
    start = _scaled_start(basis, warm, scale, zeros)
    # At iteration 0 the step size would be updated, and termination checked.
    state = _SOLVER.init_state(start, **problem)._replace(iter_num=1)

    def sweep(_: Array, before: _Sweep) -> _Sweep:
        solution, state = _SOLVER.update(before.solution, before.state, **problem)
        _, previous_bounded = before.solution.primal
        return _Sweep(solution=solution, state=state, previous_bounded=previous_bounded)

    _, scaled_bounded = start.primal
    first = _Sweep(solution=start, state=state, previous_bounded=scaled_bounded)
    last = jax.lax.fori_loop(0, qp.SWEEPS, sweep, first)

    _, scaled_bounded = last.solution.primal
    bounded = scaled_bounded / scale
    excess = last.state.primal_residuals / scale  # the shift less its bounded copy
    violation = jnp.abs(excess).max(0)
    change = jnp.abs(bounded - last.previous_bounded / scale).max(0)
    penalty = qp.adapt_penalty(warm.penalty, violation, change)
    # Rounding leaves a trace of force on a free joint, which the next step would take for a bound.
    is_free = (scaled_bounded > scaled_low) & (scaled_bounded < scaled_high)
    force = jnp.where(is_free, 0, scale * last.solution.dual_eq)
    return _Progress(
        shift=bounded + excess,
        warm=qp.Warm(shift=bounded, force=force, penalty=penalty),
        converged=jnp.maximum(violation, change).max() < qp.PRECISION,
        rounds=progress.rounds + 1,
    )


def _scaled_start(basis: _Basis, warm: qp.Warm, scale: Array, unknowns_like: Array) -> KKTSolution:
    """Express a warm start in BoxOSQP's variables. Only the shape of `unknowns_like` is used."""
    bounded = scale * warm.shift
    force = warm.force / scale
    transposed = jax.linear_transpose(partial(_to_shift, basis), unknowns_like)
    (unknowns,) = transposed(bounded - force)
    force_at_high = jnp.maximum(force, 0)
    force_at_low = jnp.maximum(-force, 0)
    return KKTSolution(
        primal=(unknowns, bounded), dual_eq=force, dual_ineq=(force_at_high, force_at_low)
    )


def _basis(modes: qp.Modes, level: qp.Level, penalty: Array) -> _Basis:
    """Build the matrix A for these penalties.

    A mode's unknowns are its scaled shift and the tool error that this causes. Its block projects
    them onto the pairs that agree and leave the level above alone. The level above is not given to
    BoxOSQP as constraints, because its rows are zero in a singular posture.
    """
    joints = len(penalty)
    rows = jnp.concatenate([level.held, qp.project(level, level.rows)])
    # Each of this level's rows has an error of its own. The level above is allowed none.
    error_columns = np.eye(len(rows), len(level.rows), k=-len(level.held), dtype=np.float32)

    def block(eigenvalue: Array) -> Array:
        root_compliance = (level.damping + penalty / eigenvalue) ** -0.5
        normals = orthonormal_rows(jnp.concatenate([rows * root_compliance, error_columns], 1))
        # Only the rows of the projection that give the shift are needed.
        identity = np.eye(joints, normals.shape[1], dtype=np.float32)
        projection = identity - matmul(normals[:, :joints].T, normals)
        joint_scale = root_compliance * jnp.sqrt(penalty / eigenvalue)
        return joint_scale[:, None] * projection

    return _Basis(blocks=jax.vmap(block)(modes.values), vectors=modes.vectors)
