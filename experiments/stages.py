"""Single stages of the evaluation as programs of their own, to be timed and tested apart."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jcodesign import Design
from jcodesign.evaluation.pipeline import advance
from jcodesign.evaluation.problem import FullRate, ProgramShape, Setup
from jcodesign.planning.tracked import mpc
from jcodesign.robot import collision
from jcodesign.robot.arm import inverse_dynamics, kinematics, read_arm
from jcodesign.robot.encoding import Candidate
from jcodesign.robot.padded import build
from jcodesign.runtime.devices import compiled, map_population


def stack(setup: Setup, designs: Sequence[Design]) -> Candidate:
    return jax.tree.map(lambda *rows: np.stack(rows), *map(setup.codec.candidate, designs))


@compiled
def _track(shape: ProgramShape, full: FullRate, candidates: Candidate) -> jax.Array:
    def one(full: FullRate, candidate: Candidate) -> jax.Array:
        robot = build(shape.stock, candidate)
        arm = read_arm(robot)

        def step(state: mpc.State, index: jax.Array) -> tuple:
            posture, pull = kinematics(arm, state.q, assist=False), -mpc.STILLING * state.dq
            after, _ = advance(shape, full, arm, posture, pull, state, index)
            return after, after.dq

        start = mpc.rest(shape.directions, full.gains, robot.seed)
        return jax.lax.scan(step, start, jnp.arange(len(full.twist)))[1]

    return map_population(one, full, candidates)


def track(setup: Setup, designs: Sequence[Design]) -> list[np.ndarray]:
    """The MPC alone, unguided, from each design's `start`: positions (steps, joints)."""
    velocities = np.asarray(_track(setup.shape, setup.full_rate, stack(setup, designs)))
    dt = setup.task.reference.time[1]
    return [
        np.vstack([design.start, dt * np.float64(own[:-1, : len(design.start)])]).cumsum(0)
        for design, own in zip(designs, velocities, strict=True)
    ]


@compiled
def sweep(static: tuple[ProgramShape, str], inputs: tuple, candidates: Candidate) -> jax.Array:
    """The kinematics at every step of a slow drift, then "dynamics", "clearance" or nothing."""
    shape, stage = static

    def one(inputs: tuple, candidate: Candidate) -> jax.Array:
        problem, course = inputs
        robot = build(shape.stock, candidate)
        arm = read_arm(robot)
        collider = collision.prepare(shape.stock, robot.shapes, problem.scene, arm.mount)

        def step(total: jax.Array, knot: tuple) -> tuple:
            q = robot.seed + 1e-3 * knot.time
            posture = kinematics(arm, q)
            result = posture.frames[..., 3].sum() + posture.jacobian.sum()
            if stage == "dynamics":
                loads = inverse_dynamics(arm, posture, q, q, problem.loading.gravity, knot.wrench)
                result += loads[0].sum() + loads[1].sum()
            if stage == "clearance":
                result += collision.depths(collider, posture.frames, jnp.zeros(2)).sum()
            return total + result, None

        return jax.lax.scan(step, jnp.zeros(()), course)[0]

    return map_population(one, inputs, candidates)
