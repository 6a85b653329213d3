"""The same level solved by jaxopt's BoxOSQP. jaxopt is imported nowhere else."""

import warnings

import jax.numpy as jnp
import numpy as np

from jcodesign.geometry.vector import Array, matmul, matvec, vecmat
from jcodesign.planning.tracked.qp import SWEEPS, Level, Modes, Warm, project, unbounded

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # it says that it is no longer maintained
    from jaxopt import BoxOSQP

PRECISION = 1e-5
INNER_ITERATIONS = 30


def solve(modes: Modes, level: Level, warm: Warm, rounds: Array) -> tuple[Array, Warm]:
    """Solves for the step from the unbounded optimum, which float32 resolves far better.

    The equalities are met by projection: as constraint rows, those of a singular posture would be
    zero, and that makes the solver's step size NaN.
    """
    best = unbounded(level)
    time = matmul(modes.vectors * modes.values, modes.vectors.T)
    rows = project(level, level.rows)

    def hessian(_: None, step: Array) -> Array:
        return matmul(time, vecmat(matvec(rows, step), rows) + level.damping * step)

    solver = BoxOSQP(
        matvec_Q=hessian,
        matvec_A=lambda _, step: project(level, step),
        check_primal_dual_infeasability=False,  # it gives false alarms
        rho_start=0.1,
        rho_min=1e-3,
        rho_max=1e3,
        tol=PRECISION,
        implicit_diff=False,
        unroll=False,
    )
    zeros = jnp.zeros_like(best)
    problem = {
        "params_obj": (None, zeros),
        "params_eq": None,
        "params_ineq": (level.low - best, level.high - best),
    }
    solver.maxiter = rounds * SWEEPS
    # Its inner conjugate gradients aim at a precision that float32 never reaches.
    solver._eq_qp_solve_impl.tol, solver._eq_qp_solve_impl.maxiter = 1e-6, INNER_ITERATIONS
    start = solver.init_params(zeros, **problem)
    step, bounded = solver.run(start, **problem).params.primal
    usable = jnp.all(jnp.isfinite(step + bounded))  # a zero gradient makes it NaN, too
    return best + jnp.where(usable, project(level, step), np.float32(0)), warm
