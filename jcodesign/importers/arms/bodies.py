"""Each segment of a chain as one rigid body: its mass, its capsules and its look."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import trimesh
from jaxtyping import Float
from scipy.spatial import QhullError

from jcodesign.errors import InputError, InputWarning, located
from jcodesign.geometry.capsule_fit import FitSettings, axis_distances, fit_capsules
from jcodesign.geometry.shapes import Capsule, Mesh
from jcodesign.importers.arms.chain import Chain, Segment
from jcodesign.importers.arms.model import MeshReference, ModelLink
from jcodesign.importers.arms.packages import Packages
from jcodesign.importers.notes import Notes
from jcodesign.importers.shapes.meshes import (
    SUFFIXES,
    around,
    concatenated,
    moved,
    read_mesh,
    simplified,
)
from jcodesign.kit.inertia import Inertial, combined
from jcodesign.kit.meshes import welded
from jcodesign.kit.schema import MAX_LENGTH

ASSUMED_DENSITY = 1500.0  # kg/m^3 of a link's convex hull
GUESSED_RADIUS = 0.05  # of the arm's length, where a mesh is missing
CLOSE_ENOUGH = 0.008  # of the arm's length: an overhang that no further capsule is spent on
FINE = FitSettings(most_capsules=6, least_gain=1.05)
DRAWN_TRIANGLES = 8000  # for each body
SPECK = 0.011  # m: a shape this small only marks a frame


@dataclass(frozen=True, eq=False)
class SegmentBody:
    """In its segment's frame."""

    inertial: Inertial
    mesh: Mesh | None  # all its collision shapes
    capsules: Sequence[Capsule]
    overhang: float  # m
    look: Mesh | None

    def finer(self) -> "SegmentBody":
        """With more and tighter capsules."""
        if self.mesh is None:
            return self
        capsules, overhang = fit_capsules(self.mesh, self.overhang / 3, FINE)
        return replace(self, capsules=capsules, overhang=overhang)


def rigid_bodies(chain: Chain, packages: Packages, notes: Notes) -> list[SegmentBody]:
    """One for each segment."""
    moving = [link for segment in chain.segments[1:] for link, _ in segment.links]
    has_masses = any(link.inertial for link in moving)
    if not has_masses:
        notes.cannot_check(
            f"The source gives no masses. Each link is taken as its convex hull at "
            f"{ASSUMED_DENSITY:g} kg/m^3, so mass, torque and loads are estimates. Put the real "
            "`mass`, `com` and `inertia` in the catalogue."
        )
    ends = [*(segment.pose.position for segment in chain.segments[1:]), chain.tip.position]
    length = max(float(np.linalg.norm(ends, axis=1).sum()), 0.2)
    shapeless = not any(link.collision or link.visual for link in moving)
    return [
        _body(segment, end, length, shapeless, has_masses, packages, notes)
        for segment, end in zip(chain.segments, ends, strict=True)
    ]


def _body(
    segment: Segment,
    end: Float[np.ndarray, " 3"],
    arm_length: float,
    shapeless: bool,
    has_masses: bool,
    packages: Packages,
    notes: Notes,
) -> SegmentBody:
    shapes, looks, inertials, unknown = list[Mesh](), list[Mesh](), [], shapeless
    for link, pose in segment.links:
        with located(f"link '{link.name}'"):
            collision, visual = _link_meshes(link, packages, notes)
        unknown |= collision is None
        shapes += [moved(mesh, pose) for mesh in collision or []]
        looks += [moved(mesh, pose) for mesh in visual]
        if link.inertial:
            inertials.append(link.inertial.moved(pose))
        elif has_masses and segment.joint and not _only_marks(collision or []):
            notes.cannot_check("The source gives some links no mass, so they have none.", link.name)
    if unknown:
        guess = Capsule(np.zeros(3), end, GUESSED_RADIUS * arm_length)
        notes.cannot_check(
            f"A link's shape is not known. A capsule of radius {guess.radius:.3f} m from joint to "
            "joint stands in for it, and may not hold it, so collisions are not proved.",
            segment.name,
        )
        shapes.append(around(guess))
    if not shapes:
        return SegmentBody(combined(inertials), None, [], 0.0, None)
    mesh = welded(concatenated(shapes))
    if not has_masses and not inertials:
        inertials = _hull_inertials(shapes)
    look = None if unknown else simplified(concatenated(looks or shapes), DRAWN_TRIANGLES)
    capsules, overhang = fit_capsules(mesh, CLOSE_ENOUGH * arm_length)
    if look and (outside := _outside(look, capsules)) > SPECK:
        notes.cannot_check(
            "A link's visual shape sticks out of the capsules that hold its collision shape. If "
            "the visual is the true one, that part is not checked.",
            f"{segment.name}: {1000 * outside:.0f} mm",
        )
    return SegmentBody(combined(inertials), mesh, capsules, overhang, look)


def _outside(mesh: Mesh, capsules: Sequence[Capsule]) -> float:
    axes = np.array([[capsule.start, capsule.end] for capsule in capsules])
    radii = np.array([[capsule.radius] for capsule in capsules])
    return float((axis_distances(axes, mesh.vertices) - radii).min(0).max())


def _only_marks(meshes: Sequence[Mesh]) -> bool:
    return all(np.ptp(mesh.vertices, axis=0).max() < SPECK for mesh in meshes)


def _link_meshes(
    link: ModelLink, packages: Packages, notes: Notes
) -> tuple[list[Mesh] | None, list[Mesh]]:
    """What it collides as, or None if that is not known, and what it looks like."""
    collision, visual = _meshes(link.collision, packages), None
    with suppress(InputError):  # a look that cannot be read stops nothing
        visual = _meshes(link.visual, packages)
    if collision is None or (not link.collision and visual is None):
        shapes = link.collision or link.visual
        address = next(s.address for s in shapes if isinstance(s, MeshReference))
        message = (
            f"{packages.model}: link '{link.name}': no STL, OBJ, PLY, COLLADA or VRML file was "
            f"found for {address}. If it lies in another package, name its folder with --package."
        )
        warnings.warn(message, InputWarning, stacklevel=2)
        collision = None
    if visual and not collision and not _only_marks(visual):
        notes.assume("A link with no collision shape collides as its visual shape.", link.name)
        collision = visual
    return collision, visual or collision or []


def _meshes(shapes: Sequence[Mesh | MeshReference], packages: Packages) -> list[Mesh] | None:
    """None if a file is missing."""
    meshes = []
    for shape in shapes:
        if isinstance(shape, MeshReference):
            path = packages.file(shape.address)
            if not path or path.suffix.lower() not in SUFFIXES:
                return None
            mesh = read_mesh(path)
            faces = mesh.faces if shape.scale.prod() > 0 else mesh.faces[:, ::-1].copy()
            shape = moved(Mesh(mesh.vertices * shape.scale, faces), shape.pose)
        if (furthest := np.abs(shape.vertices).max()) > MAX_LENGTH:
            raise InputError(
                f"a shape reaches {furthest:.4g} m from the link. Lengths must be in metres: a "
                'mesh in millimetres needs scale="0.001 0.001 0.001".'
            )
        meshes.append(shape)
    return meshes


def _hull_inertials(shapes: Sequence[Mesh]) -> list[Inertial]:
    inertials = []
    for shape in shapes:
        with suppress(QhullError), np.errstate(all="ignore"):  # a flat shape weighs nothing
            hull = trimesh.convex.convex_hull(shape.vertices)
            hull.density = ASSUMED_DENSITY
            if hull.mass > 1e-9:
                inertials.append(Inertial(float(hull.mass), hull.center_mass, hull.moment_inertia))
    return inertials
