"""Meshes of the kinds that people bring, and a plain way to measure the distance to one."""

import numpy as np
import trimesh

from jcodesign.geometry.shapes import Mesh


def mesh_of(shape):
    return Mesh(np.array(shape.vertices), np.array(shape.faces))


def sheet(height=lambda x, y: 0 * x, count=21, keep=None):
    """An open square, 0.8 m wide. `keep` picks triangles by the x and y of their centres."""
    x, y = np.meshgrid(*[np.linspace(-0.4, 0.4, count)] * 2, indexing="ij")
    vertices = np.column_stack([x.ravel(), y.ravel(), height(x, y).ravel()])
    first = np.arange(count**2).reshape(count, count)[:-1, :-1].reshape(-1, 1)
    faces = (first + np.array([0, count, count + 1, 0, count + 1, 1])).reshape(-1, 3)
    return Mesh(vertices, faces[keep(*vertices[faces].mean(1).T[:2])] if keep else faces)


def soup(mesh, cracks=0.0):
    """Unwelded, with half of the triangles flipped."""
    rng = np.random.default_rng(0)
    triangles = mesh.vertices[mesh.faces] + rng.normal(0, cracks, (len(mesh.faces), 3, 3))
    flipped = rng.random(len(triangles)) < 0.5
    triangles[flipped] = triangles[flipped, ::-1]
    return Mesh(triangles.reshape(-1, 3), np.arange(3 * len(triangles)).reshape(-1, 3))


def together(*meshes):
    return mesh_of(trimesh.util.concatenate([trimesh.Trimesh(m.vertices, m.faces) for m in meshes]))


def brute_distance(mesh, points):
    """To every triangle, with trimesh."""
    triangles = np.tile(mesh.vertices[mesh.faces], (len(points), 1, 1))
    each = np.repeat(points, len(mesh.faces), axis=0)
    gaps = np.linalg.norm(trimesh.triangles.closest_point(triangles, each) - each, axis=1)
    return gaps.reshape(len(points), -1).min(1)
