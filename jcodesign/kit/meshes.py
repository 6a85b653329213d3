"""The meshes that show what a kit's bodies look like."""

from typing import NamedTuple

import numpy as np
import trimesh

from jcodesign.geometry.shapes import Mesh


class MeshFile(NamedTuple):
    """A mesh that a catalogue names, and its file as it was read."""

    mesh: Mesh
    content: bytes
    suffix: str


def welded(mesh: Mesh) -> Mesh:
    """The same triangles, with each corner stored once and no vertex unused."""
    vertices, corners = np.unique(mesh.vertices[mesh.faces.ravel()], axis=0, return_inverse=True)
    return Mesh(vertices, corners.reshape(-1, 3))


def stl_bytes(mesh: Mesh) -> bytes:
    """The mesh as a binary STL file, in metres."""
    return trimesh.exchange.stl.export_stl(
        trimesh.Trimesh(mesh.vertices, mesh.faces, process=False)
    )
