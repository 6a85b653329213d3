"""The arm, and the arm in its scene, as MuJoCo models that need no other file.

Nothing in them makes contact: MuJoCo would collide a mesh as its convex hull, and neighbouring
capsules overlap by design. Clearance is measured in `verification/clearances.py`.
"""

from xml.etree.ElementTree import Element

import numpy as np
import trimesh
from jaxtyping import Float

from jcodesign.geometry.pose import Pose
from jcodesign.geometry.shapes import Box, Capsule, Cylinder, Mesh, Sphere
from jcodesign.kit.assembly import assemble
from jcodesign.kit.design import Design
from jcodesign.model import palette
from jcodesign.model.links import (
    LEAST_MASS,
    MOUNT,
    TCP,
    UNLIMITED,
    Link,
    add,
    arm_links,
    document,
    loadable_inertia,
    xml_text,
)
from jcodesign.task.task import Obstacle, Task

LEAST_LENGTH = 1e-6  # m: a shorter capsule is drawn as a sphere

# Geom groups. MuJoCo's viewers show 0 to 2 at first, and the number keys toggle each.
MESH_GROUP = 2  # a link's meshes
HIDDEN_CAPSULE_GROUP = 3  # the capsules of a link that has meshes


def robot_xml(task: Task, design: Design, *, meshes: bool = True) -> str:
    """The arm at its mount, with a motor on each joint and the payload at the site `tcp`.

    Without `meshes` the physics is the same, and the model is far quicker to write and load.
    """
    return document(_robot(task, design, meshes)[0])


def scene_xml(task: Task, design: Design) -> str:
    """The same arm with the platform, the obstacles and lights."""
    root, world, assets, mount = _robot(task, design, meshes=True)
    if task.mount.platform:
        _add_obstacle(mount, assets, "platform", task.mount.platform, palette.PLATFORM)
    for number, obstacle in enumerate(task.obstacles, 1):
        colour = palette.of_obstacle(number - 1, obstacle.touchable)
        _add_obstacle(world, assets, f"obstacle {number} ({obstacle.name})", obstacle, colour)
    _add_look(root, world, assets, np.vstack([task.points, design.mount.position]))
    return document(root)


def _robot(task: Task, design: Design, meshes: bool) -> tuple[Element, Element, Element, Element]:
    """The document, its world body, its assets and the mount's body."""
    root = Element("mujoco", model=xml_text(task.name))
    add(root, "compiler", angle="radian", inertiafromgeom="false")
    add(root, "option", gravity=task.gravity)
    add(add(root, "default"), "geom", contype=0, conaffinity=0)
    assets, world, motors = add(root, "asset"), add(root, "worldbody"), add(root, "actuator")
    mount = Pose.from_rpy(design.mount.position, design.mount.rpy)
    bodies = {MOUNT: add(world, "body", name=MOUNT, pos=mount.position, quat=mount.quaternion)}
    for link in arm_links(task, assemble(task.catalogue, task.tool, design)):
        bodies[link.name] = _add_link(bodies[link.parent], link)
        _add_shapes(bodies[link.name], assets, link, link.meshes if meshes else ())
        if link.joint:
            limit = link.joint.max_torque
            bounds = {"ctrlrange": (-limit, limit)} if np.isfinite(limit) else {}
            add(motors, "motor", name=link.joint_name, joint=link.joint_name, **bounds)
    add(bodies[TCP], "site", name=TCP, size=0.008, rgba=(0.85, 0.15, 0.15, 1.0))
    if design.start and len(design.start) == len(motors) and np.isfinite(design.start).all():
        add(add(root, "keyframe"), "key", name="start", qpos=design.start)
    return root, world, assets, bodies[MOUNT]


def _add_link(parent: Element, link: Link) -> Element:
    body = add(parent, "body", name=link.name, pos=link.pose.position, quat=link.pose.quaternion)
    moments, axes = loadable_inertia(link)
    add(
        body,
        "inertial",
        pos=link.com,
        quat=Pose(rotation=axes).quaternion,
        mass=max(link.mass, LEAST_MASS),
        diaginertia=moments,
    )
    if joint := link.joint:
        limited = np.isfinite(joint.range).any() and joint.range[0] < joint.range[1]
        drive = {
            "armature": joint.armature,
            "damping": joint.damping,
            "frictionloss": joint.friction,
        }
        add(
            body,
            "joint",
            name=link.joint_name,
            type=joint.type,
            pos=joint.position,
            axis=joint.axis,
            **({"range": np.clip(joint.range, -UNLIMITED, UNLIMITED)} if limited else {}),
            **{key: value for key, value in drive.items() if value},
        )
    return body


def _add_shapes(body: Element, assets: Element, link: Link, meshes: tuple[Mesh, ...]) -> None:
    colour = palette.rgba(palette.KINDS[link.kind])
    for capsule in link.capsules:
        geom = _add_capsule(body, capsule, colour)
        if meshes:
            geom.set("group", str(HIDDEN_CAPSULE_GROUP))
    for number, mesh in enumerate(meshes, 1):
        name = f"{link.name} mesh {number}"
        centre = _add_mesh(assets, name, mesh)
        add(body, "geom", type="mesh", mesh=name, pos=centre, rgba=colour, group=MESH_GROUP)


def _add_capsule(body: Element, capsule: Capsule, colour: Float[np.ndarray, " 4"]) -> Element:
    radius = max(capsule.radius, LEAST_LENGTH)
    if np.linalg.norm(capsule.end - capsule.start) < LEAST_LENGTH:
        return add(body, "geom", type="sphere", pos=capsule.start, size=radius, rgba=colour)
    ends = np.array([capsule.start, capsule.end])
    return add(body, "geom", type="capsule", fromto=ends, size=radius, rgba=colour)


def _add_obstacle(
    body: Element, assets: Element, name: str, obstacle: Obstacle, colour: palette.Colour
) -> None:
    pose = obstacle.pose
    shape: dict[str, str | float | np.ndarray]
    match obstacle.shape:
        case Box(size):
            shape = {"type": "box", "size": size / 2}
        case Sphere(radius):
            shape = {"type": "sphere", "size": radius}
        case Cylinder(radius, height):
            shape = {"type": "cylinder", "size": np.array([radius, height / 2])}
        case Mesh() as mesh:
            pose = pose @ Pose(_add_mesh(assets, name, mesh))
            shape = {"type": "mesh", "mesh": name}
    rgba = palette.rgba(colour)
    add(body, "geom", name=name, pos=pose.position, quat=pose.quaternion, rgba=rgba, **shape)


def _add_mesh(assets: Element, name: str, mesh: Mesh) -> Float[np.ndarray, " 3"]:
    """Add the mesh about its centre, since MuJoCo keeps it in float32, and return the centre."""
    centre = (mesh.vertices.min(0) + mesh.vertices.max(0)) / 2
    vertices, faces = np.round(mesh.vertices - centre, 7), mesh.faces
    with np.errstate(all="ignore"):  # a flat mesh has no volume to divide by
        solid = trimesh.Trimesh(vertices, faces, process=False).is_volume
    if not solid:  # MuJoCo draws one side of a triangle, so give it a back
        faces = np.vstack([faces, faces[:, ::-1] + len(vertices)])
        vertices = np.vstack([vertices, vertices])
    add(assets, "mesh", name=name, inertia="shell", vertex=vertices, face=faces)
    return centre


def _add_look(
    root: Element, world: Element, assets: Element, points: Float[np.ndarray, "points 3"]
) -> None:
    """Sky, lights, and a default camera that looks at the points, not at the whole floor."""
    low, high = points.min(0), points.max(0)
    centre, extent = (low + high) / 2, 1.0 + np.linalg.norm(high - low)
    add(root, "statistic", center=centre, extent=extent)
    visual = add(root, "visual")
    add(visual, "global", azimuth=50, elevation=-22, offwidth=1920, offheight=1080)
    add(visual, "headlight", ambient=[0.4] * 3, diffuse=[0.35] * 3, specular=[0.05] * 3)
    add(visual, "map", shadowclip=1.5)
    sky = {"rgb1": (0.80, 0.86, 0.94), "rgb2": (0.98, 0.98, 0.99), "width": 64, "height": 64}
    add(assets, "texture", type="skybox", builtin="gradient", **sky)  # type: ignore[arg-type]
    sun = np.array([-0.35, -0.25, 1.0])
    position = centre + 2 * extent * sun
    add(world, "light", type="directional", pos=position, dir=-sun, diffuse=[0.4] * 3)
