"""The two-level MPC (equations 7 and 8): one step, from the joints' state to accelerations.

Acceleration is the input: dq += dt ddq, then q += dt dq. With J and its derivative frozen, the
tool's error along each direction is a double integrator. Its cost is the departure of each move
from critically damped feedback, which is an LQR cost with its exact terminal term: it looks beyond
the short horizon, and its time matrix is well conditioned.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jcodesign.geometry.vector import Array, cross, dot, matvec, norm, orthonormal_rows
from jcodesign.planning.tracked import qp
from jcodesign.planning.tracked.curves import Motion
from jcodesign.planning.tracked.directions import Directions
from jcodesign.robot.arm import Arm, Posture, tool_bias
from jcodesign.robot.stock import Drives
from jcodesign.task.task import PlannerSettings

USABLE = 0.98  # of a joint's velocity and acceleration limits
BRAKING = 0.8  # of its acceleration limit, when it nears the end of its range
LIMIT_STANDOFF = 1e-4  # rad or m that it stops short
OVERSHOOT = 0.01  # of its acceleration limit: what an unconverged low level may use besides
RECOVERY = 0.05  # m/s^2 or rad/s^2 at which a large error is closed, so as not to overshoot
NULL_SPACE_RATE = 2.0  # 1/s: how fast motion in the null space dies down, or joins the guide
LOST = 0.01  # m or rad outside the tube, past which no effort is spent on the bounds

Solver = Callable[[qp.Modes, qp.Level, qp.Warm, Array], tuple[Array, qp.Warm]]


class Gains(NamedTuple):
    """The part of the MPC that is the same for every robot and step."""

    dt: Float[Array, ""]
    modes: qp.Modes
    response: Float[Array, "moves 2"]  # the accelerations that an error and its rate call for
    weights: Float[Array, "6"]  # square roots
    regularisation: Float[Array, ""]
    bandwidth: Float[Array, ""]


class Setpoint(NamedTuple):
    """What one step is to achieve."""

    target: Float[Array, "3 4"]  # T_world_tool
    tube: Float[Array, "6"]
    twist: Float[Array, "6"]
    accelerations: Float[Array, "moves 6"]
    pull: Float[Array, " slots"]  # the preferred accelerations


class MpcState(NamedTuple):
    """What one step hands to the next."""

    q: Float[Array, " slots"]
    rounding: Float[Array, " slots"]  # what float32 has lost of q so far
    dq: Float[Array, " slots"]
    warm: tuple[qp.Warm, ...]


def make_gains(settings: PlannerSettings, dt: float) -> Gains:
    """For that time step."""
    moves, omega = settings.horizon, settings.bandwidth
    a, b = np.array([[1, dt], [0, 1]]), np.array([dt * dt, dt])
    seen = np.array([[omega**2, 2 * omega] @ np.linalg.matrix_power(a, k) for k in range(moves)])
    lag = np.subtract.outer(np.arange(moves), np.arange(moves))
    factor = np.eye(moves) + np.where(lag > 0, (seen @ b)[lag - 1], 0)
    values, vectors = np.linalg.eigh(factor.T @ factor)
    weights = np.repeat([settings.position_weight, settings.orientation_weight], 3) ** 0.5
    response = -np.linalg.solve(factor, seen)
    gains = Gains(dt, qp.Modes(vectors, values), response, weights, settings.regularisation, omega)
    return jax.tree.map(np.float32, gains)


def find_solver(name: str) -> Solver:
    """The QP back end of that name."""
    if name == "jaxopt":
        from jcodesign.planning.tracked import osqp

        return osqp.solve
    return qp.solve


def rest(directions: Directions, gains: Gains, q: Float[Array, " slots"]) -> MpcState:
    """The state of an arm that stands still there."""
    warm = tuple(qp.cold(len(gains.response), len(q)) for _ in directions.levels)
    return MpcState(q, jnp.zeros_like(q), jnp.zeros_like(q), warm)


def preference(state: MpcState, guide: Motion, guided: Array) -> Array:
    """The accelerations that follow the guide or, without one, bring the joints to rest."""
    toward = (
        guide.ddq
        + 2 * NULL_SPACE_RATE * (guide.dq - state.dq)
        + NULL_SPACE_RATE**2 * (guide.q - state.q)
    )
    return jnp.where(guided, toward, -NULL_SPACE_RATE * state.dq)


def step(
    directions: Directions,
    solver: Solver,
    gains: Gains,
    arm: Arm,
    posture: Posture,
    goal: Setpoint,
    state: MpcState,
) -> tuple[MpcState, Array]:
    """The next state, and the accelerations that lead to it."""
    error, rate, jacobian, feed_forward = _linearise(directions, arm, posture, goal, state.dq)
    rounds = jnp.where(jnp.any(jnp.abs(error) > goal.tube + LOST), 0, qp.ROUNDS)
    low, high = bounds(arm.drives, state.q, state.dq, gains.dt)
    pull = jnp.where(arm.main, goal.pull, 0)
    held, anchor = jnp.zeros((0, len(pull))), jnp.zeros_like(state.warm[0].shift)
    warm: list[qp.Warm] = []
    for rows, before in zip(directions.levels, state.warm, strict=True):
        weights, miss = gains.weights[rows], error[rows]
        softened = miss * jnp.minimum(1, jnp.sqrt(8 * RECOVERY / norm(miss)) / gains.bandwidth)
        feedback = gains.response[:, :1] * softened + gains.response[:, 1:] * rate[rows]
        level = qp.Level(
            rows=weights[:, None] * jacobian[rows],
            wanted=weights * (feed_forward[:, rows] + feedback),
            pull=pull,
            damping=gains.regularisation + dot(weights * miss, weights * miss),
            low=low,
            high=high,
            held=held,
            anchor=anchor,
        )
        answer, after = solver(gains.modes, level, before, rounds)
        if not warm:
            held, anchor = orthonormal_rows(level.rows), jnp.clip(answer, low, high)
        warm.append(after)

    ddq = anchor[0]
    if len(warm) > 1:
        slack = OVERSHOOT * jnp.minimum(arm.drives.acceleration, 1)
        ddq = _advance(ddq, answer[0], low - slack, high + slack)
    dq = state.dq + gains.dt * ddq
    change = gains.dt * dq + state.rounding  # Kahan's sum: the host integrates dq in float64
    q = state.q + change
    return MpcState(q, change - (q - state.q), dq, tuple(warm)), ddq


def bounds(limits: Drives, q: Array, dq: Array, dt: Array) -> tuple[Array, Array]:
    """Accelerations within every limit. The horizon is too short to see the end of a joint's range
    in time, so its velocity is bounded by the braking distance."""
    most, braking = USABLE * limits.acceleration, BRAKING * limits.acceleration

    def toward(room: Array, speed: Array) -> Array:
        room = room - LIMIT_STANDOFF
        allowed = 2 * room / (dt + jnp.sqrt(dt * dt + 2 * jnp.maximum(room, 0) / braking))
        return jnp.clip((jnp.minimum(allowed, USABLE * limits.velocity) - speed) / dt, -most, most)

    high = toward(limits.high - q, dq)
    return jnp.minimum(-toward(q - limits.low, -dq), high), high


def _linearise(
    directions: Directions, arm: Arm, posture: Posture, goal: Setpoint, dq: Array
) -> tuple[Array, Array, Array, Array]:
    """The error, its rate, its Jacobian, and the J ddq of each move that would keep that rate."""
    tool, target = posture.tool, goal.target
    error = directions.error(tool, target)
    wanted = jnp.concatenate([goal.twist[None], goal.accelerations])
    if directions.in_tool_frame:  # the axes turn under an error that is left free
        carried = cross(goal.twist[3:], tool[:, 3] - target[:, 3])
        wanted += np.eye(len(wanted), 1, dtype=np.float32) * jnp.pad(carried, (0, 3))
    else:  # a rotation error carries the target's own turning round with it
        turned = matvec(directions.turn(tool, target), wanted[:, 3:])
        wanted = jnp.concatenate([wanted[:, :3], turned], -1)
    rate = matvec(posture.jacobian, dq) - wanted[0]
    feed_forward = wanted[1:] - tool_bias(arm, posture, dq)
    twists = jnp.concatenate([rate[None], posture.jacobian.T, feed_forward])
    twists = directions.error_rates(twists, target, error)
    return error, twists[0], twists[1 : 1 + len(dq)].T, twists[1 + len(dq) :]


def _advance(start: Array, end: Array, low: Array, high: Array) -> Array:
    """As far from `start` toward `end` as the bounds allow. Clipping instead would leave the null
    space of the high level."""
    way = end - start
    room = jnp.where(way > 0, high - start, start - low)
    return start + way * jnp.min(jnp.minimum(room / (jnp.abs(way) + 1e-12), 1))
