"""Inverse dynamics of a padded model (equation 14), and what the joints make of the loads."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from jcodesign.geometry.vector import Array, cross, dot, matmul, matvec, norm, place, vecmat
from jcodesign.kit.catalogue import CREEP_SPEED
from jcodesign.robot import mjx_backend
from jcodesign.robot.arm import Arm, Posture, body_rates, tool_bias


class ToolLoad(NamedTuple):
    """What acts on the tool centre, in the world frame."""

    force: Float[Array, "*rows 3"]
    torque: Float[Array, "*rows 3"]
    payload: Float[Array, "*rows"]


class ArmLoads(NamedTuple):
    """What the drives, the bearings and the mount bear at one instant."""

    torque: Float[Array, " slots"]
    bending: Float[Array, " slots"]  # Nm across each joint's axis
    tipping: Float[Array, "2"]  # Nm about the mount's x and y axes
    deflection: Float[Array, ""]  # m of the tool centre

    @property
    def magnitudes(self) -> Float[Array, " loads"]:
        """Of each torque, each bending moment and the tipping moment."""
        return jnp.concatenate([jnp.abs(self.torque), self.bending, norm(self.tipping)[None]])


class LoadLimits(NamedTuple):
    """What loads every arm in a task, and how much of it an arm may bear."""

    gravity: Float[Array, "3"]
    torque_fraction: Float[Array, ""]
    mount_moment: Float[Array, ""]
    peak_bending: Float[Array, ""]

    def of(self, arm: Arm) -> Float[Array, " loads"]:
        """The limits on `ArmLoads.magnitudes` (equation 15, with bearings and mount)."""
        bending = jnp.minimum(arm.drives.bending, self.peak_bending)
        torque = self.torque_fraction * arm.drives.torque
        return jnp.concatenate([torque, bending, jnp.asarray(self.mount_moment)[None]])


def inverse_dynamics(
    arm: Arm,
    posture: Posture,
    dq: Float[Array, " slots"],
    ddq: Float[Array, " slots"],
    gravity: Float[Array, "3"],
    load: ToolLoad,
) -> ArmLoads:
    """The loads in motion."""
    if arm.model is None:
        held = _accumulate(arm, _newton_euler(arm, posture, dq, ddq, gravity))
    else:
        held = mjx_backend.wrenches(arm.model, arm.dofs, posture.data, gravity, (dq, ddq))
    carried = (matvec(posture.jacobian, ddq) + tool_bias(arm, posture, dq))[:3] - gravity
    losses = arm.drives.armature * ddq + arm.drives.damping * dq + _dry_friction(arm, dq)
    return _joint_loads(arm, posture, held, load, carried, losses)


def statics(
    arm: Arm,
    posture: Posture,
    dq: Float[Array, " slots"],
    gravity: Float[Array, "3"],
    load: ToolLoad,
) -> ArmLoads:
    """What is left of the loads however slowly the arm moves that way."""
    if arm.model is None:
        weight = -gravity * arm.mass[:, None]
        moment = cross(place(posture.frames, arm.centre), weight)
        held = _accumulate(arm, jnp.concatenate([weight, moment], -1))
    else:
        held = mjx_backend.wrenches(arm.model, arm.dofs, posture.data, gravity, None)
    return _joint_loads(arm, posture, held, load, -gravity, _dry_friction(arm, dq))


def _newton_euler(arm: Arm, posture: Posture, dq: Array, ddq: Array, gravity: Array) -> Array:
    """The wrench that each body needs, about the origin."""
    motion = jnp.concatenate([posture.drift, posture.spin], -1)
    velocity, change = body_rates(arm, posture, dq)
    acceleration = matmul(arm.moves, change + motion * ddq[:, None])
    omega, alpha = velocity[:, 3:], acceleration[:, 3:]
    centre, turn = place(posture.frames, arm.centre), posture.frames[..., :3]

    speed = velocity[:, :3] + cross(omega, centre)
    force = acceleration[:, :3] + cross(alpha, centre) + cross(omega, speed) - gravity
    force *= arm.mass[:, None]
    omega, alpha = vecmat(omega, turn), vecmat(alpha, turn)
    euler = matvec(arm.inertia, alpha) + cross(omega, matvec(arm.inertia, omega))
    return jnp.concatenate([force, matvec(turn, euler) + cross(centre, force)], -1)


def _accumulate(arm: Arm, bodies: Array) -> tuple[Array, Array]:
    return matmul(arm.moves.T, bodies), bodies.sum(0)


def _dry_friction(arm: Arm, dq: Array) -> Array:
    return arm.drives.friction * jnp.clip(dq / CREEP_SPEED, -1, 1)


def _joint_loads(
    arm: Arm, posture: Posture, held: tuple, load: ToolLoad, carried: Array, losses: Array
) -> ArmLoads:
    """`held` is the wrench that the bodies need through each joint and through the mount, about
    the origin; `carried` is the payload's acceleration less gravity."""
    tool, origin, axis = posture.tool[:, 3], posture.frames[1:, :, 3], posture.frames[1:, :, 2]
    force = load.payload * carried - load.force
    at_tool = jnp.concatenate([force, cross(tool, force) - load.torque])
    through, total = held[0] + arm.main[:, None] * at_tool, held[1] + at_tool
    tipping = vecmat(total[3:] - cross(arm.mount[:, 3], total[:3]), arm.mount[:, :2])

    rigid = dot(jnp.concatenate([posture.drift, posture.spin], -1), through)
    across = through[:, 3:] - cross(origin, through[:, :3]) - posture.spin * rigid[:, None]
    give = (arm.drives.compliance * rigid)[:, None] * axis
    tilt = arm.drives.bending_compliance[:, None] * across
    slid = arm.slides[:, None] * give
    sag = cross(tilt + give - slid, tool - origin) + slid
    used = arm.main | arm.assist
    return ArmLoads((rigid + losses) * used, norm(across), tipping, norm(vecmat(arm.main, sag)))
