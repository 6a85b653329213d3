"""The arm as URDF. Its root link is the world, so it stands at its mount."""

from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.transform import Rotation

from jcodesign.geometry.pose import Pose
from jcodesign.geometry.shapes import Capsule, Mesh
from jcodesign.kit.assembly import assemble
from jcodesign.kit.catalogue import Joint
from jcodesign.kit.design import Design
from jcodesign.kit.meshes import stl_bytes
from jcodesign.model import palette
from jcodesign.model.links import (
    LEAST_MASS,
    MOUNT,
    UNLIMITED,
    Link,
    add,
    arm_links,
    document,
    loadable_inertia,
    xml_text,
)
from jcodesign.task.task import Task

WORLD = "world"


def urdf_files(task: Task, design: Design) -> dict[str, bytes]:
    """`robot.urdf` and the mesh files that it names, by relative name. The link `tcp` has the
    payload's mass."""
    text, meshes = _robot(task, design)
    return {"robot.urdf": text.encode()} | {name: stl_bytes(mesh) for name, mesh in meshes.items()}


def _robot(task: Task, design: Design) -> tuple[str, dict[str, Mesh]]:
    root = Element("robot", name=xml_text(task.name))
    meshes: dict[str, Mesh] = {}
    add(add(root, "mujoco"), "compiler", fusestatic="false")  # else MuJoCo drops the link `tcp`
    for kind, colour in palette.KINDS.items():
        add(add(root, "material", name=kind), "color", rgba=palette.rgba(colour))
    add(root, "link", name=WORLD)
    add(root, "link", name=MOUNT)
    mount = Pose.from_rpy(design.mount.position, design.mount.rpy)
    _add_joint(root, f"{MOUNT} flange", None, WORLD, MOUNT, mount)
    # A URDF link has its origin on its joint; ours is its module's input frame.
    origins = {MOUNT: Pose()}
    for link in arm_links(task, assemble(task.catalogue, task.tool, design)):
        origin = origins[link.name] = Pose(link.joint.position) if link.joint else Pose()
        placement = origins[link.parent].inverse() @ link.pose @ origin
        name = link.joint_name or f"{link.name} flange"
        _add_joint(root, name, link.joint, link.parent, link.name, placement)
        _add_link(root, link, origin.inverse(), meshes)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + document(root), meshes


def _add_origin(element: Element, pose: Pose) -> None:
    add(element, "origin", xyz=pose.position, rpy=pose.rpy)


def _add_joint(
    root: Element, name: str, joint: Joint | None, parent: str, child: str, placement: Pose
) -> None:
    element = add(root, "joint", name=name, type=_joint_type(joint))
    add(element, "parent", link=parent)
    add(element, "child", link=child)
    _add_origin(element, placement)
    if joint:
        add(element, "axis", xyz=joint.axis)
        limits = {"effort": joint.max_torque, "velocity": joint.max_velocity}
        if element.get("type") != "continuous":
            limits |= {"lower": joint.range[0], "upper": joint.range[1]}
        add(element, "limit", **{k: np.clip(v, -UNLIMITED, UNLIMITED) for k, v in limits.items()})
        if joint.damping or joint.friction:  # URDF has no place for the armature
            add(element, "dynamics", damping=joint.damping, friction=joint.friction)


def _joint_type(joint: Joint | None) -> str:
    if joint is None:
        return "fixed"
    if joint.type == "slide":
        return "prismatic"
    return "revolute" if np.isfinite(joint.range).any() else "continuous"


def _add_link(root: Element, link: Link, frame: Pose, meshes: dict[str, Mesh]) -> None:
    """`frame` is the module's input frame, seen from the URDF link. Adds to `meshes` by file."""
    element = add(root, "link", name=link.name)
    if link.joint or link.mass or link.inertia.any():
        inertial = add(element, "inertial")
        _add_origin(inertial, frame @ Pose(link.com))
        add(inertial, "mass", value=max(link.mass, LEAST_MASS))
        moments, axes = loadable_inertia(link)
        inertia = axes * moments @ axes.T
        entries = zip(*np.triu_indices(3), strict=True)
        tensor = {f"i{'xyz'[i]}{'xyz'[j]}": inertia[i, j] for i, j in entries}
        add(inertial, "inertia", **tensor)

    def add_shape(role: str, pose: Pose, shape: str, **attributes: float | str) -> None:
        piece = add(element, role)
        _add_origin(piece, frame @ pose)
        add(add(piece, "geometry"), shape, **attributes)
        if role == "visual":
            add(piece, "material", name=link.kind)

    for mesh in link.meshes:
        file = f"robot-mesh-{len(meshes) + 1}.stl"
        meshes[file] = mesh
        add_shape("visual", Pose(), "mesh", filename=file)
    for capsule in link.capsules:
        for pose, shape, size in _capsule_pieces(capsule):
            if not link.meshes:
                add_shape("visual", pose, shape, **size)
            add_shape("collision", pose, shape, **size)


def _capsule_pieces(capsule: Capsule) -> list[tuple[Pose, str, dict[str, float]]]:
    """URDF has no capsule: two spheres and a cylinder fill exactly the same space."""
    size, span = {"radius": capsule.radius}, capsule.end - capsule.start
    pieces = [(Pose(capsule.start), "sphere", size)]
    if length := float(np.linalg.norm(span)):
        turn = Rotation.align_vectors(span, [0, 0, 1])[0].as_matrix()
        pieces += [
            (Pose(capsule.end), "sphere", size),
            (Pose(capsule.start + span / 2, turn), "cylinder", size | {"length": length}),
        ]
    return pieces
