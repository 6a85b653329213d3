"""The meshes that show what a kit's bodies look like."""

import trimesh

from jcodesign.geometry.shapes import Mesh


def stl_bytes(mesh: Mesh) -> bytes:
    """The mesh as a binary STL file, in metres."""
    return trimesh.exchange.stl.export_stl(
        trimesh.Trimesh(mesh.vertices, mesh.faces, process=False)
    )
