"""Kinematics of a padded model, fused for the planner's inner loop.

These read the MJX model's arrays and agree with `mjx.kinematics` and `mjx.jac`, which
walk the tree body by body and cost many times more. The two chains are read as one tree with no
copied bodies, and spatial vectors are taken about the world's origin, so that each recursion over
the tree is one masked sum. An arm that keeps its `model` is computed by MJX instead.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jcodesign.geometry.rotation import sin_cos, to_matrix
from jcodesign.geometry.vector import Array, compose, cross, matmul, matvec, vecmat
from jcodesign.robot import mjx_backend
from jcodesign.robot.padded import MOUNT, Robot, mjx
from jcodesign.robot.stock import Drives


class Arm(NamedTuple):
    """The padded model as one tree. Bodies are the mount and then one for each slot."""

    mount: Float[Array, "3 4"]  # T_world_mount
    offsets: Float[Array, "slots 3 4"]  # T_parent_body, with its joint at zero
    tcp: Float[Array, "3 4"]  # in the last body of the main branch
    trunk: Bool[Array, " slots"]  # whether the joint is in the trunk
    main: Bool[Array, " slots"]  # whether it moves the tool
    assist: Bool[Array, " slots"]  # whether it is in the assist branch
    slides: Bool[Array, " slots"]
    moves: Float[Array, "bodies slots"]  # 1 where the joint moves the body
    mass: Float[Array, " bodies"]
    centre: Float[Array, "bodies 3"]
    inertia: Float[Array, "bodies 3 3"]
    drives: Drives
    model: mjx.Model | None  # given if MJX's own functions are to be used

    @property
    def dofs(self) -> Bool[Array, "2 slots 2"]:
        """Which of the model's joints stand for each slot's: by chain, slot, slide or hinge."""
        branched = self.assist | (self.trunk & self.assist.any())
        kinds = jnp.stack([self.slides, ~self.slides], -1)
        return jnp.stack([self.main, branched])[..., None] & kinds


class Posture(NamedTuple):
    """The kinematics at one set of joint positions, in the world frame."""

    q: Float[Array, " slots"]
    frames: Float[Array, "bodies 3 4"]  # T_world_body
    tool: Float[Array, "3 4"]  # T_world_tool
    spin: Float[Array, "slots 3"]  # the angular velocity that each joint gives at unit speed
    drift: Float[Array, "slots 3"]  # and the velocity that it gives to a point at the origin
    jacobian: Float[Array, "6 slots"]  # of the tool centre, linear rows first
    data: mjx.Data | None = None  # MJX's own, if it was used


def read_arm(robot: Robot, backend: str = "fused") -> Arm:
    """The robot's two chains, merged."""
    model, slots = robot.model, np.arange(len(robot.slides))
    trunk, main = slots < robot.trunk_joints, slots < robot.main_joints
    assist = ~main & (slots < robot.joints)

    def tree(rows: Array) -> Array:
        first, second = jnp.split(rows[MOUNT + 1 :], 2)
        merged = jnp.where(main.reshape(-1, *[1] * (rows.ndim - 1)), first, second)
        return jnp.concatenate([rows[MOUNT : MOUNT + 1], merged])

    def frames(quaternions: Array, positions: Array) -> Array:
        return jnp.concatenate([to_matrix(quaternions), positions[..., None]], -1)

    placed = frames(tree(model.body_quat), tree(model.body_pos))
    axes = to_matrix(tree(model.body_iquat))
    same_branch = (main[:, None] == main) | trunk
    moves = same_branch & (slots <= slots[:, None]) & (main | assist)
    return Arm(
        mount=placed[0],
        offsets=placed[1:],
        tcp=frames(model.site_quat[0], model.site_pos[0]),
        trunk=trunk,
        main=main,
        assist=assist,
        slides=robot.slides,
        moves=jnp.pad(moves.astype(placed.dtype), ((1, 0), (0, 0))),
        mass=tree(model.body_mass),
        centre=tree(model.body_ipos),
        inertia=matmul(axes * tree(model.body_inertia)[:, None], axes.mT),
        drives=robot.drives,
        model=model if backend == "mjx" else None,
    )


def kinematics(arm: Arm, q: Float[Array, " slots"], assist: bool = True) -> Posture:
    """Without `assist` it takes half the time, and the assist branch's frames mean nothing."""
    if arm.model is not None:
        data, bodies, tool, jacobian = mjx_backend.kinematics(arm.model, arm.dofs, q)
        return Posture(q, bodies, tool, *_joint_motions(arm, bodies), jacobian, data)
    sine, cosine = (x[:, None] for x in sin_cos(jnp.where(arm.slides, 0, q)))
    x, y, z, origin = (arm.offsets[..., k] for k in range(4))
    origin = origin + z * jnp.where(arm.slides, q, 0)[:, None]
    local = jnp.stack([cosine * x + sine * y, cosine * y - sine * x, z, origin], -1)

    def chain(own: Array) -> Array:
        frames = [arm.mount]
        for slot, offset in enumerate(local):
            frames.append(jnp.where(own[slot], compose(frames[-1], offset), frames[-1]))
        return jnp.stack(frames)

    bodies = chain(arm.main)
    tool = compose(bodies[-1], arm.tcp)
    if assist:
        second = chain(arm.trunk | arm.assist)
        bodies = jnp.where(jnp.pad(arm.assist, (1, 0))[:, None, None], second, bodies)
    spin, drift = _joint_motions(arm, bodies)
    jacobian = jnp.concatenate([drift + cross(spin, tool[:, 3]), spin], -1).T * arm.main
    return Posture(q, bodies, tool, spin, drift, jacobian)


def _joint_motions(arm: Arm, bodies: Array) -> tuple[Array, Array]:
    axis, origin, slides = bodies[1:, :, 2], bodies[1:, :, 3], arm.slides[:, None]
    return jnp.where(slides, 0, axis), jnp.where(slides, axis, cross(origin, axis))


def body_rates(arm: Arm, posture: Posture, dq: Array) -> tuple[Array, Array]:
    """Each body's spatial velocity (bodies, 6), and how each joint's motion changes (slots, 6)."""
    if arm.model is not None:
        return mjx_backend.body_rates(arm.model, arm.dofs, posture.data, dq)
    spin, drift = posture.spin * dq[:, None], posture.drift * dq[:, None]
    velocity = matmul(arm.moves, jnp.concatenate([drift, spin], -1))
    linear, angular = velocity[1:, :3], velocity[1:, 3:]
    change = [cross(angular, drift) + cross(linear, spin), cross(angular, spin)]
    return velocity, jnp.concatenate(change, -1)


def tool_bias(arm: Arm, posture: Posture, dq: Float[Array, " slots"]) -> Float[Array, "6"]:
    """The tool's acceleration while no joint accelerates: dJ/dt times dq (equation 4)."""
    change = vecmat(arm.main, body_rates(arm, posture, dq)[1])
    twist = matvec(posture.jacobian, dq)
    linear = change[:3] + cross(change[3:], posture.tool[:, 3]) + cross(twist[3:], twist[:3])
    return jnp.concatenate([linear, change[3:]])
