"""A morphology as a padded MJX model, built inside `jit`.

MJX's tree is static, so every design has the same one: a mount that carries two serial chains of
`slots` bodies. Joints take the slots in the order trunk, main, assist, and passive links are folded
into the body that carries them. The first chain is the trunk and main branch. The second is a
massless copy of the trunk and then the assist branch. Every other body is inert: no offset, no
mass, its joints at zero. A joint's torque is the sum over both chains.
"""

import contextlib
import io
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import mujoco
import numpy as np
from jaxtyping import Bool, Float, Int

from jcodesign.geometry.rotation import principal_axes, rpy_quaternion, to_quaternion
from jcodesign.geometry.vector import IDENTITY, Array, compose, floats, matmul, place
from jcodesign.robot.encoding import Candidate, Morphology, Stage
from jcodesign.robot.stock import IDLE_DRIVE, Drives, Stock

with contextlib.redirect_stdout(io.StringIO()):  # it announces the back ends that it lacks
    from mujoco import mjx

MOUNT = 1  # its body; the chains follow


class CollisionShapes(NamedTuple):
    """The capsules in stock. MJX fixes each geom's body, so they are kept beside the model."""

    used: Bool[Array, " items"]
    parent: Int[Array, " items"]  # the item that each is bolted to; -1 for the mount
    body: Int[Array, " capsules"]  # 0 for the mount, else the joint's slot plus 1
    ends: Float[Array, "capsules 2 3"]  # in that body's frame


class Robot(NamedTuple):
    """One design: its padded model, and what MJX has no place for."""

    model: mjx.Model
    trunk_joints: Int[Array, ""]
    main_joints: Int[Array, ""]  # those of the trunk included
    joints: Int[Array, ""]
    slides: Bool[Array, " slots"]  # whether the body's slide moves, or its hinge
    drives: Drives
    takes: Bool[Array, "slots stock_joints"]  # which joint is in each slot
    assisted: Bool[Array, ""]  # whether it has an assist branch
    shapes: CollisionShapes

    def in_slots(self, values: Float[Array, "*rows stock_joints"]) -> Float[Array, "*rows slots"]:
        """Values for the joints in stock, for those that this design uses."""
        return jnp.sum(jnp.where(self.takes, values[..., None, :], 0), -1)


def tree_spec(slots: int) -> mujoco.MjSpec:
    """The tree that every design shares. Its joints go by chain, then slot, then slide or hinge."""
    spec = mujoco.MjSpec()
    spec.option.jacobian = mujoco.mjtJacobian.mjJAC_DENSE
    mount = spec.worldbody.add_body(mass=1, inertia=[1] * 3, explicitinertial=True)
    for chain in range(2):
        body = mount
        for _ in range(slots):
            body = body.add_body(mass=1, inertia=[1] * 3, explicitinertial=True)
            body.add_joint(type=mujoco.mjtJoint.mjJNT_SLIDE)
            body.add_joint(type=mujoco.mjtJoint.mjJNT_HINGE)
        if chain == 0:
            body.add_site(name="tcp")
    return spec


def to_mjx(spec: mujoco.MjSpec) -> mjx.Model:
    """The model with its arrays on the host, so that a trace takes them as constants."""
    with jax.ensure_compile_time_eval():
        return jax.device_get(mjx.put_model(spec.compile(), jax.local_devices()[0], impl="jax"))


@cache
def template(slots: int) -> mjx.Model:
    """The bare tree: no motors, limits or constraints."""
    return to_mjx(tree_spec(slots))


def build(stock: Stock, candidate: Candidate, blank: mjx.Model | None = None) -> Robot:
    """The candidate's padded model, written into `blank` or else into the bare tree."""
    morphology, mount = candidate[:2]
    stage, frame, body, slot, parent = _assemble(stock, morphology)
    used = stage != Stage.UNUSED

    def carried(item: Array, moving: Array) -> tuple[Array, Array]:
        """For parts of items: the body that each belongs to, and the frame it is given in there."""
        own = (moving > 0)[:, None, None]
        index = jnp.where(moving > 0, slot[item] + moving, body[item])
        return jnp.where(used[item], index, -1), jnp.where(own, IDENTITY, frame[item])

    joints, slots = stock.joints, np.arange(stock.slots)
    takes = used[joints.item] & (slot[joints.item] + joints.number == slots[:, None])
    offsets = compose(carried(joints.item, joints.number)[1], joints.frame)
    offsets = IDENTITY + _gather(takes, offsets - IDENTITY)

    index, frames = carried(stock.bodies.item, stock.bodies.moving)
    frames = jnp.concatenate([frames, np.tile(floats([0, 0, 0, 1]), (len(index), 1, 1))], 1)
    moments = matmul(matmul(frames, stock.bodies.moments), frames.mT)
    moments = _gather(index == np.arange(stock.slots + 1)[:, None], moments)

    index, frames = carried(stock.capsules.item, stock.capsules.moving)
    shapes = CollisionShapes(
        used, parent, jnp.maximum(index, 0), place(frames[:, None], stock.capsules.ends)
    )

    trunk, main, total = (
        jnp.sum(stock.items.joints * (stage <= last))
        for last in (Stage.SPLITTER, Stage.TOOL, Stage.ASSIST)
    )
    tcp = stock.items.outputs[stock.tool, 0]
    tcp = tcp if stock.items.joints[stock.tool] else compose(frame[stock.tool], tcp)
    return Robot(
        model=_fill(blank or template(stock.slots), mount, offsets, moments, tcp, trunk, main),
        trunk_joints=trunk,
        main_joints=main,
        joints=total,
        slides=jnp.any(takes & joints.slides, -1),
        drives=Drives(
            *jnp.where((slots < total)[:, None], _gather(takes, joints.drives), IDLE_DRIVE).T
        ),
        takes=takes,
        assisted=jnp.any(stage == Stage.ASSIST),
        shapes=shapes,
    )


def _gather(chosen: Array, rows: Array) -> Array:
    """For each row of the mask, the sum of the rows that it marks."""
    return jnp.sum(jnp.where(chosen.reshape(chosen.shape + (1,) * (rows.ndim - 1)), rows, 0), 1)


def _assemble(stock: Stock, morphology: Morphology) -> tuple[Array, ...]:
    """For each item: its stage, its frame in the body that carries it, that body, its first
    joint's slot, and its parent."""
    port = morphology.main_port

    def add(state: tuple, entry: tuple) -> tuple:
        (main, assist, slot), (item, stage, joints, outputs) = state, entry

        def pick(condition: Array, a: tuple, b: tuple) -> tuple:
            return jax.tree.map(lambda x, y: jnp.where(condition, x, y), a, b)

        frame, body, parent = pick(stage == Stage.ASSIST, assist, main)
        outputs = jnp.where(joints > 0, outputs, compose(frame, outputs))
        carrier = jnp.where(joints > 0, slot + joints, body)
        first, second = ((output, carrier, item) for output in outputs)
        main = pick(stage <= Stage.TOOL, pick(port == 0, first, second), main)
        forks = (stage == Stage.SPLITTER) | (stage == Stage.ASSIST)
        assist = pick(forks, pick(port == 0, second, first), assist)
        taken = joints * (stage != Stage.UNUSED)
        return (main, assist, slot + taken), (stage, frame, body, slot, parent)

    sequence, flange = morphology.sequence, (IDENTITY, np.int32(0), np.int32(-1))
    tables = (jnp.asarray(table)[sequence] for table in (stock.items.joints, stock.items.outputs))
    entries = (sequence, morphology.stage, *tables)
    placed: tuple = jax.lax.scan(add, (flange, flange, np.int32(0)), entries)[1]
    return tuple(_gather(sequence == np.arange(len(sequence))[:, None], x) for x in placed)


def _fill(
    model: mjx.Model,
    mount: Array,
    offsets: Array,
    moments: Array,
    tcp: Array,
    trunk: Array,
    main: Array,
) -> mjx.Model:
    mass = moments[:, 3, 3]
    centre = moments[:, 3, :3] / jnp.maximum(mass, 1e-9)[:, None]
    spread, axes = principal_axes(moments[:, :3, :3] - moments[:, :3, 3:] * centre[:, None])
    slots = np.arange(len(offsets))

    def bodies(first: Array, rest: Array, inert: Array | float, copied: bool = False) -> Array:
        """Rows for the world, the mount and both chains."""
        masks = (slots < main, (slots >= main) | (copied & (slots < trunk)))
        chains = [jnp.where(m.reshape(-1, *[1] * first.ndim), rest, inert) for m in masks]
        return jnp.concatenate([jnp.full_like(first, inert)[None], first[None], *chains])

    unturned = floats([1, 0, 0, 0])
    inertial = {
        "body_mass": (mass, 0.0),
        "body_ipos": (centre, 0.0),
        "body_iquat": (to_quaternion(axes), unturned),
        "body_inertia": (spread.sum(-1, keepdims=True) - spread, 0.0),
    }
    turns = to_quaternion(offsets[..., :3])
    return model.replace(
        body_pos=bodies(mount[:3], offsets[..., 3], 0.0, copied=True),
        body_quat=bodies(rpy_quaternion(mount[3:]), turns, unturned, copied=True),
        site_pos=tcp[None, :, 3],
        site_quat=to_quaternion(tcp[None, :, :3]),
        **{name: bodies(rows[0], rows[1:], inert) for name, (rows, inert) in inertial.items()},
    )
