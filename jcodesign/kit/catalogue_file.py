"""From a catalogue file to a Catalogue."""

import math
import warnings
from pathlib import Path

import numpy as np
import tomli_w

from jcodesign.errors import InputError, InputWarning
from jcodesign.files.assets import locate
from jcodesign.files.documents import read_toml
from jcodesign.files.schema import parse
from jcodesign.geometry.pose import Pose
from jcodesign.geometry.shapes import Capsule
from jcodesign.kit import inertia, schema
from jcodesign.kit.catalogue import Body, Catalogue, Connector, Joint, Module, Output

MAX_GYRATION = 10.0  # m; a larger radius of gyration means that the inertia is in other units
DRIVE_KEYS = ("armature", "damping", "friction", "max_bending", "stiffness", "bending_stiffness")
FAST_HINGE = 30.0  # rad/s; more is likely degrees a second


def load_catalogue(path_or_name: str | Path) -> Catalogue:
    """Read a catalogue file, or the built-in catalogue of that name."""
    return build_catalogue(read_catalogue(locate("catalogue", path_or_name)))


def read_catalogue(path: Path) -> schema.CatalogueFile:
    """The file's tables, checked and repaired."""
    file = parse(schema.CatalogueFile, {"name": path.stem} | read_toml(path), str(path))
    for key, parts in (("module", file.module), ("tool", file.tool)):
        for part in parts:
            where = f"{path}: {key} '{part.name}'"
            for number, body in enumerate(part.body, 1):
                _repair_inertia(body, f"{where}, body.{number}.inertia")
            for joint in part.joint:
                if joint.type == "hinge" and FAST_HINGE < joint.max_velocity < math.inf:
                    message = f"max_velocity is in rad/s. Is {joint.max_velocity:g} in degrees?"
                    warnings.warn(f"{where}: {message}", InputWarning, stacklevel=2)
    return file


def build_catalogue(file: schema.CatalogueFile) -> Catalogue:
    modules = {}
    for module in file.module:
        outputs = tuple(
            Output(Pose.from_rpy(output.position, output.rpy), _connector(output.connector))
            for output in module.outputs
        )
        modules[module.name] = _module(module, outputs, module.count, module.base)
    tools = {
        tool.name: _module(tool, (Output(Pose.from_rpy(tool.tcp.position, tool.tcp.rpy)),))
        for tool in file.tool
    }
    return Catalogue(file.name, modules, tools)


def catalogue_files(file: schema.CatalogueFile) -> dict[str, bytes]:
    """The catalogue as clean files that stand alone in any folder, by relative name."""
    return {"catalogue.toml": tomli_w.dumps(file.document()).encode()}


def build_capsule(table: schema.CapsuleTable) -> Capsule:
    return Capsule(np.array(table.start), np.array(table.end), table.radius)


def _repair_inertia(body: schema.BodyTable, where: str) -> None:
    if min(body.inertia[:3]) < 0:
        raise InputError(f"{where}: the first three of [xx, yy, zz, xy, xz, yz] cannot be negative")
    if body.mass and max(body.inertia[:3]) > body.mass * MAX_GYRATION**2:
        raise InputError(
            f"{where}: {max(body.inertia):g} is too large for {body.mass:g} kg. "
            "Inertia is in kg m^2: divide kg mm^2 by 1e6."
        )
    if possible := inertia.repaired(body.inertia):
        change = np.abs(np.subtract(possible, body.inertia)).max()
        body.inertia = possible
        warnings.warn(
            f"{where}: no real body has it, as one principal moment exceeds the sum of the "
            f"others. Repaired, by at most {change:.2g} kg m^2 in any entry.",
            InputWarning,
            stacklevel=2,
        )


def _connector(table: schema.ConnectorTable | None) -> Connector:
    return Connector(table.type, table.gender) if table else Connector()


def _module(
    part: schema.PartTable, outputs: tuple[Output, ...], count: int = 1, base: bool = False
) -> Module:
    joints = tuple(
        Joint(
            joint.type,
            np.array(joint.position),
            np.array(joint.axis),
            (joint.range[0], joint.range[1]),
            joint.max_velocity,
            joint.max_acceleration,
            joint.max_torque,
            **joint.model_dump(include=set(DRIVE_KEYS), exclude_none=True),
        )
        for joint in part.joint
    )
    bodies = tuple(
        Body(
            body.mass,
            np.array(body.com),
            inertia.tensor(body.inertia),
            body.moving,
            tuple(map(build_capsule, body.capsules)),
        )
        for body in part.body
    )
    return Module(
        part.name,
        count,
        joints,
        bodies,
        outputs,
        _connector(part.input),
        base,
        part.price or 0.0,
        tuple(part.may_touch or ()),
    )
