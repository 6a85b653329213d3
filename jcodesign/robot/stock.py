"""The catalogue as flat tables, with a row for each physical item in the box.

ItemRows are ordered links and joints first, then the splitters, then the tool. Every joint has a
frame at its position with z along its axis, and whatever it moves is given in that frame.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial.transform import Rotation

from jcodesign.geometry.pose import Pose
from jcodesign.geometry.shapes import Capsule
from jcodesign.geometry.vector import Array
from jcodesign.kit.catalogue import Body, Joint, Module
from jcodesign.task.task import Task

UNLIMITED = 1e4  # stands for an infinite joint limit, so that arithmetic on it stays finite
UNLIMITED_LOAD = 1e9


class ItemRows(NamedTuple):
    """A row for each item."""

    joints: Int[np.ndarray, " items"]  # how many
    base: Bool[np.ndarray, " items"]
    outputs: Float[np.ndarray, "items 2 3 4"]  # in the frame of the last joint if there is one
    accepts: Bool[np.ndarray, "items 2 items"]  # whether that output mates with that item
    may_touch: Bool[np.ndarray, "items items"]
    mass: Float[np.ndarray, " items"]
    price: Float[np.ndarray, " items"]


class Drives(NamedTuple):
    """What each joint can do, and what it loses. A compliance is one over a stiffness."""

    low: Array
    high: Array
    velocity: Array
    acceleration: Array
    torque: Array
    bending: Array
    armature: Array
    damping: Array
    friction: Array
    compliance: Array
    bending_compliance: Array


IDLE_DRIVE = np.array(
    [-1, 1, 1, 1, 1, UNLIMITED_LOAD, 0, 0, 0, 0, 0], np.float32
)  # an empty slot's


class JointRows(NamedTuple):
    """A row for each joint in stock."""

    item: Int[np.ndarray, " joints"]
    number: Int[np.ndarray, " joints"]  # within the item, from 0
    frame: Float[np.ndarray, "joints 3 4"]  # in the frame of the joint before, or of the item
    slides: Bool[np.ndarray, " joints"]
    drives: Float[np.ndarray, "joints 11"]  # the fields of `Drives`
    seed_range: Float[np.ndarray, "joints 2"]  # where postures are drawn


class BodyRows(NamedTuple):
    """A row for each rigid body in stock."""

    item: Int[np.ndarray, " bodies"]
    moving: Int[np.ndarray, " bodies"]
    moments: Float[np.ndarray, "bodies 4 4"]  # the integral of [r, 1] [r, 1]^T over the mass


class CapsuleRows(NamedTuple):
    """A row for each capsule in stock."""

    item: Int[np.ndarray, " capsules"]
    moving: Int[np.ndarray, " capsules"]
    ends: Float[np.ndarray, "capsules 2 3"]
    radius: Float[np.ndarray, " capsules"]


class Stock(NamedTuple):
    """All that a design can be built from."""

    modules: tuple[Module, ...]  # one for each item
    splitters: int
    slots: int  # the most joints that a design can have
    items: ItemRows
    joints: JointRows
    bodies: BodyRows
    capsules: CapsuleRows

    @property
    def tool(self) -> int:
        """The tool's item."""
        return len(self.modules) - 1

    @property
    def plain(self) -> int:
        """The number of items that are neither a splitter nor the tool."""
        return self.tool - self.splitters


def take_stock(task: Task) -> Stock:
    """The task's kit and tool as tables."""
    kinds = [module for module in task.catalogue.modules.values() if module.count]
    splitters = [module for module in kinds if module.splits]
    plain = [module for module in kinds if not module.splits for _ in range(module.count)]
    modules = (*plain, *splitters, _loaded(task.tool, task.payload_capsule))
    items, joints, bodies, capsules = [], [], [], []
    for item, module in enumerate(modules):
        frames = [Pose(), *map(_joint_frame, module.joints)]
        into = [frame.inverse() for frame in frames]
        ports = (module.outputs[0], module.outputs[-1])
        outputs = [matrix(into[-1] @ port.pose) for port in ports]
        accepts = [[port.connector.mates(other.input) for other in modules] for port in ports]
        may_touch = [module.exempt_from(other) for other in modules]
        totals = float(module.mass), float(module.price)
        items.append((len(module.joints), module.base, outputs, accepts, may_touch, *totals))
        for number, joint in enumerate(module.joints):
            frame = matrix(into[number] @ frames[number + 1])
            joints.append(
                (item, number, frame, joint.type == "slide", _drive(joint), _seed_range(joint))
            )
        bodies += [(item, b.moving, _moments(b, into[b.moving])) for b in module.bodies]
        for moving, capsule in _capsules(module):
            ends = into[moving].apply([capsule.start, capsule.end])
            capsules.append((item, moving, ends, capsule.radius))
    slots = min(len(joints), task.limits.joints or len(joints))
    if not capsules:  # tables cannot be empty, and a point at the tool centre adds no limit
        capsules.append(
            (len(modules) - 1, len(task.tool.joints), np.tile(outputs[0][:, 3], (2, 1)), 0.0)
        )
    tables = (ItemRows(*_columns(items)), JointRows(*_columns(joints)), BodyRows(*_columns(bodies)))
    return Stock(modules, len(splitters), slots, *tables, CapsuleRows(*_columns(capsules)))


def matrix(pose: Pose) -> Float[np.ndarray, "3 4"]:
    """The pose as traced code takes it."""
    return np.column_stack([pose.rotation, pose.position])


def _columns(rows: list) -> list[np.ndarray]:
    columns = [np.array(column) for column in zip(*rows, strict=True)]
    return [c.astype({"f": np.float32, "i": np.int32, "b": bool}[c.dtype.kind]) for c in columns]


def _loaded(tool: Module, load: Capsule | None) -> Module:
    """The tool with the payload's shape. The payload's mass varies, and comes with the path."""
    if load is None:
        return tool
    start, end = tool.outputs[0].pose.apply([load.start, load.end])
    capsule = Capsule(start, end, load.radius)
    body = Body(0.0, np.zeros(3), np.zeros((3, 3)), len(tool.joints), (capsule,))
    return replace(tool, bodies=(*tool.bodies, body))


def _joint_frame(joint: Joint) -> Pose:
    return Pose(joint.position, Rotation.align_vectors([joint.axis], [[0, 0, 1]])[0].as_matrix())


def _drive(joint: Joint) -> np.ndarray:
    rates = np.clip(
        [*joint.range, joint.max_velocity, joint.max_acceleration], -UNLIMITED, UNLIMITED
    )
    loads = np.minimum([joint.max_torque, joint.max_bending], UNLIMITED_LOAD)
    losses = joint.armature, joint.damping, joint.friction
    return np.array([*rates, *loads, *losses, 1 / joint.stiffness, 1 / joint.bending_stiffness])


def _seed_range(joint: Joint) -> np.ndarray:
    """The joint's range, or a window about zero as far as the range allows."""
    low, high = joint.range
    span = 2.0 if joint.type == "slide" else 2 * np.pi
    if high - low > span:
        low = np.clip(-span / 2, low, high - span)
        high = low + span
    return np.array([low, high], float)


def _moments(body: Body, into: Pose) -> np.ndarray:
    spread = np.trace(body.inertia) / 2 * np.eye(3) - body.inertia
    centre = np.append(into.apply(body.com), 1.0)
    return body.mass * np.outer(centre, centre) + np.pad(
        into.rotation @ spread @ into.rotation.T, (0, 1)
    )


def _capsules(module: Module) -> list[tuple[int, Capsule]]:
    """A module's capsules. Two that run end to end along its hinge's axis become one."""
    found = [(body.moving, capsule) for body in module.bodies for capsule in body.capsules]
    if len(found) != 2 or [joint.type for joint in module.joints] != ["hinge"]:
        return found
    (_, first), (_, second), hinge = *found, module.joints[0]
    points = np.array([first.start, first.end, second.start, second.end]) - hinge.position
    on_axis = np.allclose(np.cross(points, hinge.axis), 0)
    onward = (first.end - first.start) @ (second.end - second.start) >= 0
    if on_axis and onward and np.allclose(*points[1:3]) and first.radius == second.radius:
        return [(0, Capsule(first.start, second.end, first.radius))]
    return found
