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
from chex import Array

from jcodesign.geometry.vector import dot, floats, gram, matvec, norm
from jcodesign.planning.course import Course
from jcodesign.planning.curves import Motion
from jcodesign.robot.arm import Arm, Wrench, inverse_dynamics, kinematics
from jcodesign.robot.collision import Collider, depths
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
_STEP_LENGTHS = floats([0, 0.03, 0.1, 0.3, 0.6, 1])


class Loading(NamedTuple):
    """What loads the robot, and how much it may bear."""

    gravity: Array
    torque_fraction: Array
    mount_moment: Array


def knot_steps(reference: Reference) -> np.ndarray:
    count = int(np.clip(reference.time[-1] / KNOT_SPACING + 1, *KNOT_RANGE))
    return np.linspace(0, len(reference.time) - 1, count).round().astype(int)


def residuals(
    arm: Arm, collider: Collider, loading: Loading, main: Motion, wrench: Wrench, x: Array
) -> Array:
    """The cost is the sum of their squares. The assist joints are at x, and `main.q` holds their
    start. Their own rates are left out: they are slow, and known only after the smoothing."""
    posture = kinematics(arm, jnp.where(arm.assist, x, main.q))
    torque, moment = inverse_dynamics(arm, posture, main.dq, main.ddq, loading.gravity, wrench)
    loads = jnp.append(jnp.abs(torque), norm(moment))
    limits = jnp.append(loading.torque_fraction * arm.limits.torque, loading.mount_moment)
    overload = jax.nn.softplus(SHARPNESS * (loads - (1 - LOAD_RESERVE) * limits)) / SHARPNESS
    overload *= jnp.append(arm.main | arm.assist, True)
    contact = depths(collider, posture.frames, jnp.full(2, CLEARANCE_RESERVE))
    posed = POSTURE_WEIGHT**0.5 * jnp.where(arm.assist, x - main.q, 0)
    return jnp.concatenate(
        [torque, posed, OVERLOAD_WEIGHT**0.5 * overload, CONTACT_WEIGHT * contact]
    )


def plan(arm: Arm, collider: Collider, loading: Loading, course: Course, main: Motion) -> Array:
    """Control points for `b_spline`, given the motion of the main branch at the course's knots."""
    h, limits = course.time[-1] / (len(course.time) - 1), arm.limits
    reach = 0.9 * jnp.minimum(limits.velocity * h, limits.acceleration * h * h / 2)
    reach = jnp.where(arm.assist, jnp.minimum(reach, 1), 0)
    start = main.q[0]

    def solve(before: Array, knot: tuple) -> tuple[Array, Array]:
        low = jnp.maximum(before - reach, jnp.minimum(limits.low + 0.01, before))
        high = jnp.minimum(before + reach, jnp.maximum(limits.high - 0.01, before))
        x = sqp(partial(residuals, arm, collider, loading, *knot), before, low, high)
        return x, x

    knots = jax.tree.map(lambda rows: rows[2:-1], (main, course.wrench))
    _, points = jax.lax.scan(solve, start, knots)
    # Three equal points at each end: the branch starts and ends at rest.
    return jnp.concatenate([jnp.stack([start] * 3), points, points[-1:], points[-1:]])


def sqp(
    function: Callable[[Array], Array],
    x: Array,
    low: Array,
    high: Array,
    iterations: int = ITERATIONS,
) -> Array:
    """Minimise |function(x)|^2 in a box: Gauss-Newton quadratic programs and a line search."""

    def improve(x: Array, _: None) -> tuple[Array, None]:
        value, derivative = jax.linearize(function, x)
        slopes = jax.vmap(derivative)(np.eye(len(x), dtype=np.float32))
        step = _box_qp(gram(slopes), matvec(slopes, value), low - x, high - x)

        def attempt(best: tuple, length: Array) -> tuple:
            trial = x + length * step
            cost = jnp.sum(function(trial) ** 2)
            better = cost < best[1]
            return (jnp.where(better, trial, best[0]), jnp.where(better, cost, best[1])), None

        return jax.lax.scan(attempt, (x, jnp.float32(np.inf)), _STEP_LENGTHS)[0][0], None

    return jax.lax.scan(improve, x, length=iterations)[0]


def _box_qp(hessian: Array, gradient: Array, low: Array, high: Array) -> Array:
    """Projected coordinate descent: each step lowers the cost and keeps the bounds."""

    def descend(x: Array, unit: Array) -> tuple[Array, None]:
        row = matvec(hessian, unit)
        change = (dot(row, x) + dot(gradient, unit)) / (dot(row, unit) + 1e-6)
        return jnp.clip(x - change * unit, low, high), None

    units = np.tile(np.eye(len(gradient), dtype=np.float32), (10, 1))
    return jax.lax.scan(descend, jnp.zeros_like(gradient), units)[0]
