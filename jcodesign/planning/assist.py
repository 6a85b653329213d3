"""The assist branch's motion: SQP at evenly spaced times, with the main branch fixed.

Its answers are the control points of a B-spline. Each is bounded about the one before, so that
the spline keeps the joints' position, velocity and acceleration limits by construction. Loads and
clearances can change in the smoothing, and are checked again by whoever uses the motion.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jcodesign.geometry.vector import Array, dot, floats, gram, matmul, matvec
from jcodesign.planning.tracked.curves import Motion, hermite
from jcodesign.planning.tracked.grid import Grid, locate
from jcodesign.planning.tracked.sampled import sample
from jcodesign.robot.arm import Arm, kinematics
from jcodesign.robot.collision import Collider, depths
from jcodesign.robot.dynamics import LoadLimits, ToolLoad, inverse_dynamics
from jcodesign.runtime.padding import map_real, padded, scan_real
from jcodesign.task.moves import Reference

POSTURE_WEIGHT = 0.01  # the paper's lambda
OVERLOAD_WEIGHT = 100.0  # its mu
SHARPNESS = 1.0  # its alpha, in 1/Nm
LOAD_RESERVE = 0.02  # of each limit, left for what the smoothing changes
CLEARANCE_RESERVE = 0.01  # m, likewise
CONTACT_WEIGHT = 1e4  # Nm for each metre of that reserve which is used
KNOT_SPACING = 1.5  # s
KNOT_RANGE = (5, 65)
ITERATIONS = 4
DIFFERENCE = 1e-3  # rad or m
_STEP_LENGTHS = floats([0.03, 0.1, 0.3, 0.6, 1])


class AssistKnots(NamedTuple):
    """The evenly spaced times at which the SQP runs, less the first two and the last."""

    load: ToolLoad
    knot: Int[Array, " knots"]  # of the coarse grid, at or before each
    offset: Float[Array, " knots"]  # s after it
    real: Bool[Array, " knots"]
    spans: Int[Array, ""]
    duration: Float[Array, ""]


def lay_knots(reference: Reference, grid: Grid) -> AssistKnots:
    """For a task that is one leg, planned on that grid."""
    count = int(np.clip(reference.time[-1] / KNOT_SPACING + 1, *KNOT_RANGE))
    steps = np.linspace(0, len(reference.time) - 1, count).round().astype(int)[2:-1]
    knot, offset = locate(grid, 0, reference, steps)
    rows = padded((sample(reference, np.zeros(3), steps).load, knot, offset), KNOT_RANGE[1])
    real = np.arange(KNOT_RANGE[1]) < len(steps)
    return AssistKnots(*rows, real, np.int32(count - 1), np.float32(reference.time[-1]))


def residuals(
    arm: Arm, collider: Collider, bounds: LoadLimits, main: Motion, load: ToolLoad, x: Array
) -> Array:
    """The cost is the sum of their squares. The assist joints are at x, and `main.q` holds their
    start. Their own rates are left out: they are slow, and known only after the smoothing."""
    posture = kinematics(arm, jnp.where(arm.assist, x, main.q))
    borne = inverse_dynamics(arm, posture, main.dq, main.ddq, bounds.gravity, load)
    torque, (loads, limits) = borne.torque, (borne.magnitudes, bounds.of(arm))
    overload = jax.nn.softplus(SHARPNESS * (loads - (1 - LOAD_RESERVE) * limits)) / SHARPNESS
    overload *= jnp.append(jnp.tile(arm.main | arm.assist, 2), True)
    contact = depths(collider, posture.frames, jnp.full(2, CLEARANCE_RESERVE))
    posed = POSTURE_WEIGHT**0.5 * jnp.where(arm.assist, x - main.q, 0)
    return jnp.concatenate(
        [torque, posed, OVERLOAD_WEIGHT**0.5 * overload, CONTACT_WEIGHT * contact]
    )


def plan(
    arm: Arm, collider: Collider, bounds: LoadLimits, knots: AssistKnots, grid: Grid, guide: Motion
) -> Float[Array, "points slots"]:
    """Control points for `b_spline` (equation 9), given the main branch's motion on the grid."""
    h, drives, start = knots.duration / knots.spans, arm.drives, guide.q[0]
    reach = 0.9 * jnp.minimum(drives.velocity * h, drives.acceleration * h * h / 2)
    reach = jnp.where(arm.assist, jnp.minimum(reach, 1), 0)

    def solve(before: Array, row: tuple) -> tuple[Array, Array]:
        load, knot, offset = row
        main = hermite(grid.knots, guide, knot, offset)
        low = jnp.maximum(before - reach, jnp.minimum(drives.low + 0.01, before))
        high = jnp.minimum(before + reach, jnp.maximum(drives.high - 0.01, before))
        x = sqp(partial(residuals, arm, collider, bounds, main, load), before, low, high)
        return x, x

    last, points = scan_real(solve, start, knots[:3], knots.real)
    # Three equal points at each end: the branch starts and ends at rest.
    return jnp.concatenate([jnp.stack([start] * 3), jnp.where(knots.real[:, None], points, last)])


def sqp(
    function: Callable[[Array], Array],
    x: Array,
    low: Array,
    high: Array,
    iterations: int = ITERATIONS,
) -> Array:
    """Minimise |function(x)|^2 in a box: Gauss-Newton quadratic programs and a line search."""

    # The coordinates that can move come first, so that every lane skips the same rows.
    free = jnp.asarray(high > low)
    axes = free & (matvec(np.tri(len(x), dtype=np.float32), free) == 1 + np.arange(len(x))[:, None])

    def improve(x: Array, _: None) -> tuple[Array, None]:
        # By differences: the derivative's own kernels take several times as long.
        nudges = DIFFERENCE * jnp.pad(axes, ((1, 0), (0, 0)))
        values = map_real(lambda nudge: function(x + nudge), nudges, jnp.append(True, axes.any(1)))
        value = values[0]
        slopes = matmul(jnp.float32(axes.T), values[1:] - value) / DIFFERENCE
        step = _box_qp(gram(slopes), matvec(slopes, value), low - x, high - x)

        def attempt(best: tuple, length: Array) -> tuple:
            trial = x + length * step
            cost = jnp.sum(function(trial) ** 2)
            better = cost < best[1]
            return (jnp.where(better, trial, best[0]), jnp.where(better, cost, best[1])), None

        return jax.lax.scan(attempt, (x, jnp.sum(value**2)), _STEP_LENGTHS)[0][0], None

    return jax.lax.scan(improve, x, length=iterations)[0]


def _box_qp(hessian: Array, gradient: Array, low: Array, high: Array) -> Array:
    """Projected coordinate descent: each step lowers the cost and keeps the bounds."""

    def descend(x: Array, unit: Array) -> tuple[Array, None]:
        row = matvec(hessian, unit)
        change = (dot(row, x) + dot(gradient, unit)) / (dot(row, unit) + 1e-6)
        return jnp.clip(x - change * unit, low, high), None

    units = np.tile(np.eye(len(gradient), dtype=np.float32), (10, 1))
    return jax.lax.scan(descend, jnp.zeros_like(gradient), units)[0]
