"""Reading URDF."""

import math
from xml.etree.ElementTree import Element

import numpy as np
from jaxtyping import Float

from jcodesign.errors import InputError, located
from jcodesign.geometry.pose import Pose
from jcodesign.geometry.shapes import Box, Capsule, Cylinder, Mesh, Sphere
from jcodesign.importers.arms.model import MeshReference, ModelJoint, ModelLink, RobotModel
from jcodesign.importers.shapes.meshes import THINNEST, around, moved
from jcodesign.io.schema import LARGEST
from jcodesign.io.spelling import suggestion
from jcodesign.kit.inertia import Inertial, tensor

JOINT_TYPES = ("revolute", "continuous", "prismatic", "fixed", "floating", "planar", "spherical")
CHOOSE_A_TREE = (
    "An arm must be an open chain. Remove one joint of the loop from a copy of the file, or "
    "import the maker's serial model."
)


def read_urdf(root: Element) -> RobotModel:
    """The robot that a `<robot>` element describes."""
    elements: dict[str, Element] = {}
    for element in root.findall("link"):
        if elements.setdefault(name := _text(element, ".", "name"), element) is not element:
            raise InputError(f"two links are named '{name}'")
    if not elements:
        raise InputError("has no links. If it only defines macros, import the file that uses them.")
    joints: dict[str, Element] = {}  # by the child link
    for joint in root.findall("joint"):
        with located(f"joint '{joint.get('name')}'"):
            for role in ("parent", "child"):
                if (name := _text(joint, role, "link")) not in elements:
                    raise InputError(f"there is no link '{name}'. {suggestion(name, elements)}")
        if (other := joints.setdefault(name, joint)) is not joint:
            raise InputError(
                f"the joints '{other.get('name')}' and '{joint.get('name')}' both carry the link "
                f"'{name}', which closes a loop. {CHOOSE_A_TREE}"
            )
    links = {name: _link(name, element, joints.get(name)) for name, element in elements.items()}
    roots = [name for name in links if name not in joints]
    if len(roots) > 1:
        raise InputError(f"has more than one root, as no joint carries {', '.join(roots)}")
    robot = RobotModel(root.get("name", ""), links)
    reached = {link.name for name in roots for link in robot.below(name)}
    if looped := [name for name in links if name not in reached]:
        raise InputError(f"the links {', '.join(looped)} form a closed loop. {CHOOSE_A_TREE}")
    return robot


def _link(name: str, element: Element, joint: Element | None) -> ModelLink:
    with located(f"link '{name}'"):
        collision, visual = (
            tuple(
                _shape(shape)
                for shape in element.findall(role)
                if shape.find("geometry/*") is not None
            )
            for role in ("collision", "visual")
        )
        inertial = _inertial(element.find("inertial"))
    if joint is None:
        return ModelLink(name, None, Pose(), None, inertial, collision, visual)
    with located(f"joint '{joint.get('name')}'"):
        parent = _text(joint, "parent", "link")
        return ModelLink(name, parent, _origin(joint), _joint(joint), inertial, collision, visual)


def _joint(element: Element) -> ModelJoint | None:
    kind = _text(element, ".", "type").lower()
    if kind not in JOINT_TYPES:
        raise InputError(f"the type '{kind}' is not URDF's. {suggestion(kind, JOINT_TYPES)}")
    if kind == "fixed":
        return None
    name, axis = _text(element, ".", "name"), _numbers(element, "axis", "xyz", "1 0 0")
    if kind not in ("revolute", "continuous", "prismatic"):
        return ModelJoint(name, "other", axis)
    if not axis.any():
        raise InputError("<axis xyz> is a direction, and cannot be zero")

    def number(tag: str, key: str) -> float:
        return float(_numbers(element, tag, key, "0", largest=math.inf)[0])

    low, high = number("limit", "lower"), number("limit", "upper")
    if kind == "continuous":
        low, high = -math.inf, math.inf
    if low > high:
        raise InputError(f"<limit> has lower = {low:g} above upper = {high:g}")
    # Makers write 0, or -1, for a limit that they do not know.
    velocity, acceleration, torque = (
        max(number("limit", key), 0) or math.inf for key in ("velocity", "acceleration", "effort")
    )
    return ModelJoint(
        name,
        "slide" if kind == "prismatic" else "hinge",
        axis / np.linalg.norm(axis),
        range=(low, high) if low < high else None,
        max_velocity=velocity,
        max_acceleration=acceleration,
        max_torque=torque,
        damping=max(number("dynamics", "damping"), 0.0),
        friction=max(number("dynamics", "friction"), 0.0),
        mimics="" if element.find("mimic") is None else _text(element, "mimic", "joint"),
    )


def _inertial(element: Element | None) -> Inertial | None:
    if element is None or not (mass := float(_numbers(element, "mass", "value", "0")[0])):
        return None
    if mass < 0:
        raise InputError(f"<mass value> cannot be negative, and is {mass:g}")
    keys = ("ixx", "iyy", "izz", "ixy", "ixz", "iyz")
    inertia = tensor([float(_numbers(element, "inertia", key, "0")[0]) for key in keys])
    return Inertial(mass, np.zeros(3), inertia).moved(_origin(element))


def _shape(element: Element) -> Mesh | MeshReference:
    shape, pose = element.findall("geometry/*")[0], _origin(element)

    def size(key: str) -> float:
        return max(float(_numbers(shape, ".", key)[0]), THINNEST)

    match shape.tag:
        case "mesh":
            scale = _numbers(shape, ".", "scale", "1 1 1", counts=(1, 3)) * np.ones(3)
            return MeshReference(_text(shape, ".", "filename"), scale, pose)
        case "box":
            mesh = around(Box(np.maximum(_numbers(shape, ".", "size", counts=(3,)), THINNEST)))
        case "sphere":
            mesh = around(Sphere(size("radius")))
        case "cylinder":
            mesh = around(Cylinder(size("radius"), size("length")))
        case "capsule":
            end = np.array([0, 0, size("length") / 2])
            mesh = around(Capsule(-end, end, size("radius")))
        case _:
            raise InputError(f"<{shape.tag}> is not a box, sphere, cylinder, capsule or mesh")
    return moved(mesh, pose)


def _origin(element: Element) -> Pose:
    return Pose.from_rpy(*(_numbers(element, "origin", key, "0 0 0") for key in ("xyz", "rpy")))


def _text(element: Element, tag: str, key: str, default: str = "") -> str:
    """An attribute of a child element, or with the tag "." of the element itself."""
    child = element.find(tag)
    if text := ("" if child is None else child.get(key, "").strip()) or default:
        return text
    raise InputError(f"<{element.tag if tag == '.' else tag} {key}> is missing")


def _numbers(
    element: Element,
    tag: str,
    key: str,
    default: str = "",
    counts: tuple[int, ...] = (),
    largest: float = LARGEST,
) -> Float[np.ndarray, " numbers"]:
    """As many as `default` has, unless `counts` says otherwise."""
    text, counts = _text(element, tag, key, default), counts or (len(default.split()) or 1,)
    try:
        numbers = np.array(text.split(), float)
    except ValueError:
        numbers = np.zeros(0)
    if len(numbers) not in counts or not (np.abs(numbers) <= largest).all():
        wanted = "a number" if counts == (1,) else f"{counts[-1]} numbers"
        hint = " Use decimal points, and spaces between numbers." if "," in text else ""
        where = f"<{element.tag if tag == '.' else tag} {key}>"
        raise InputError(f"{where} must be {wanted}, not {text[:60]!r}.{hint}")
    return numbers
