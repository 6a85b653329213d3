"""Collision shapes, as Timor's, IIT's and CoBRA's JSON files describe them."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AliasChoices, BeforeValidator, Field, model_validator

from jcodesign.geometry.shapes import Box, Cylinder, Mesh, Sphere
from jcodesign.importers.foreign import IDENTITY, Foreign, Matrix
from jcodesign.importers.shapes.meshes import THINNEST, read_mesh
from jcodesign.io.schema import AnyCase, NotNegative, Number, items
from jcodesign.io.text import resolve

FOLDERS_UP = 6  # a mesh's path may start from a folder this far above the file that names it


class Parameters(Foreign):
    """A shape's sizes, or its mesh file and scale."""

    x: NotNegative | None = None
    y: NotNegative | None = None
    z: NotNegative | None = Field(default=None, validation_alias=AliasChoices("z", "length"))
    r: NotNegative | None = Field(default=None, validation_alias=AliasChoices("r", "radius"))
    size: Annotated[list[NotNegative], items(3)] | None = None
    file: str | None = None
    scale: Annotated[
        list[Number], items(3), BeforeValidator(lambda v: v if isinstance(v, list) else [v] * 3)
    ] = [1.0] * 3


class Geometry(Foreign):
    """One collision shape at its pose."""

    type: Annotated[Literal["box", "sphere", "cylinder", "mesh", "empty"], AnyCase]
    parameters: Parameters = Field(default_factory=Parameters)
    pose: Matrix = IDENTITY

    @model_validator(mode="after")
    def _has_its_parameters(self) -> Self:
        given = self.parameters
        if given.size:
            given.x, given.y, given.z = given.size
        needed = {"box": "x y z", "sphere": "r", "cylinder": "r z", "mesh": "file", "empty": ""}
        for key in needed[self.type].split():
            if getattr(given, key) is None:
                raise ValueError(f"parameters.{key} is missing, which a {self.type} needs")
        return self

    def primitive(self) -> Box | Sphere | Cylinder:
        """The shape, which must not be a mesh."""
        x, y, z, r = (max(getattr(self.parameters, key) or 0, THINNEST) for key in "xyzr")
        if self.type == "box":
            return Box(np.array([x, y, z]))
        return Sphere(r) if self.type == "sphere" else Cylinder(r, z)

    def mesh_path(self, named_in: Path) -> Path | None:
        """The formats do not say where a path starts, and `package://` needs ROS to say it."""
        written = re.sub(r"^\w+://", "", self.parameters.file or "").replace("\\", "/")
        parts, folders = written.split("/"), named_in.absolute().parents[:FOLDERS_UP]
        tails = ["/".join(parts[i:]) for i in range(max(len(parts) - 1, 1))]
        places = [(folder, tail) for tail in tails for folder in folders]
        for folder, tail in [*places, (folders[0], parts[-1])]:
            try:
                if (path := resolve(folder, tail)).is_file():
                    return path
            except OSError:  # such as a name that is too long
                continue
        return None

    def mesh(self, path: Path) -> Mesh:
        """The mesh in that file, scaled."""
        mesh = read_mesh(path)
        return Mesh(mesh.vertices * self.parameters.scale, mesh.faces)


def _as_list(value: object) -> object:
    """A shape may stand alone, and lists of shapes may be nested."""
    if not isinstance(value, list):
        return [value] if value else []
    return [shape for item in value for shape in (item if isinstance(item, list) else [item])]


Geometries = Annotated[list[Geometry], BeforeValidator(_as_list)]
