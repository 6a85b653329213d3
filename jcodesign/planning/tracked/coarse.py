"""The planner on a coarse grid: one move from each knot to the next, re-linearised.

With one move the two levels come down to one damped least-squares step, in which the secondary
rows are damped far more than the primary ones. Rate limits are measured afterwards, not enforced.
Repeating the step on the first pose is the inverse kinematics that starts every plan.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jcodesign.geometry.vector import Array, dot, floats, invert, matvec, take, vecmat
from jcodesign.planning.tracked.directions import Directions
from jcodesign.planning.tracked.grid import Grid, Iterations
from jcodesign.robot.arm import Arm, kinematics
from jcodesign.runtime.devices import by_platform, in_one_kernel
from jcodesign.runtime.padding import scan_real

LEAST_DAMPING = (2e-6, 1e-3)  # of each level; the squared error is added, after Sugihara
ERROR_DAMPING = 0.3
LIMIT_ZONE = 0.08  # of a joint's range: within it the joint leaves the work to the others
LIMIT_RESERVE = 0.002  # of its range, for the full-rate planner to brake in


def follow(
    arm: Arm, directions: Directions, grid: Grid, seeds: Float[Array, "stations slots"]
) -> Float[Array, "knots slots"]:
    """The joint positions at each knot. Assist joints stay at their station's seed."""
    reserve = LIMIT_RESERVE * _travel(arm)
    low, high = arm.drives.low + reserve, arm.drives.high - reserve
    seeds = jnp.clip(seeds, low, high)

    # A gradient recomputes each step: storing its parts costs more.
    @partial(jax.checkpoint, static_argnums=0)
    def step(move: Callable, state: tuple, row: Iterations) -> tuple:
        q, before = state
        q = jnp.where(row.begins, seeds[row.station], q)
        guess = row.ahead * (q - before)
        moved = jnp.clip(q + move(row.target, q + guess, guess), low, high)
        return (moved, jnp.where(row.fresh, q, before)), moved

    def skipping_padding(first: Array) -> Array:
        move = partial(_move, arm, directions)
        return scan_real(
            partial(step, move), (first, first), grid.iterations, grid.real_iterations
        )[1]

    def without_branches(first: Array) -> Array:  # a GPU asks the host about each
        move = in_one_kernel(partial(_move, arm, directions))
        return jax.lax.scan(partial(step, move), (first, first), grid.iterations)[1]

    return by_platform(skipping_padding, without_branches, seeds[0])[grid.knots.solved]


def _travel(arm: Arm) -> Array:
    return jnp.minimum(arm.drives.high - arm.drives.low, 2 * np.pi)


def _move(arm: Arm, directions: Directions, target: Array, q: Array, guess: Array) -> Array:
    """The shortest move from `q - guess` to the target, linearised at `q`."""
    posture, levels = kinematics(arm, q, assist=False), directions.levels
    rows = tuple(np.concatenate(levels))
    error = directions.error(posture.tool, target)
    jacobian = take(directions.error_rates(posture.jacobian.T, target, error), rows).T
    wanted = matvec(jacobian, guess) - take(error, rows)

    level = np.repeat(np.arange(len(levels)), [len(level) for level in levels])
    missed = matvec(np.float32(level[:, None] == level), take(error, rows) ** 2)
    damping = floats(LEAST_DAMPING)[level] + ERROR_DAMPING * missed
    room = jnp.minimum(q - arm.drives.low, arm.drives.high - q)
    willing = jacobian * jnp.clip(room / (LIMIT_ZONE * _travel(arm)), 0.02, 1)
    normal = dot(willing[:, None], jacobian) + damping * np.eye(len(rows), dtype=np.float32)
    return vecmat(matvec(invert(normal, LEAST_DAMPING[0])[0], wanted), willing)
