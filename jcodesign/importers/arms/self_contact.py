"""Which links of an arm can meet each other, judged on their real meshes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import igl
import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation
from scipy.stats import qmc

from jcodesign.geometry.capsule_fit import axis_distances, surface_points
from jcodesign.geometry.distance import segment_segment_distance
from jcodesign.importers.arms.bodies import SegmentBody
from jcodesign.importers.arms.chain import Segment
from jcodesign.importers.arms.limits import joint_range
from jcodesign.importers.arms.model import ModelJoint

POSTURES = 1500  # spread evenly, besides the corners of the joints' ranges
CLOSER_LOOKS = (0.1, 0.04, 0.015, 0.005)  # shares of each range, about the closest postures
SURFACE_POINTS = 2500
TOUCHING = 0.003  # m between meshes, which covers the space between the points

Postures = Float[np.ndarray, "postures joints"]


@dataclass(frozen=True, eq=False)
class LinkPair:
    """Two bodies, and the segments after the first, up to and with the second's."""

    first: SegmentBody
    second: SegmentBody
    between: Sequence[Segment]
    from_base: bool

    @property
    def joints(self) -> list[ModelJoint]:
        """Those that move the second body against the first."""
        return [segment.joint for segment in self.between if segment.joint]

    def postures(self) -> Postures:
        """Seeded, and with the ends of the ranges, where links come closest."""
        low, high = self._ranges()
        corners = list(product(*zip(low, high, strict=True)))
        return np.vstack(
            [low + (high - low) * qmc.Halton(len(low), seed=0).random(POSTURES), corners]
        )

    def capsule_gaps(self, postures: Postures) -> Float[np.ndarray, " postures"]:
        """The least gap between the two bodies' capsules."""
        position, rotation = self.placements(postures)
        gaps = np.full(len(postures), np.inf)
        for a, b in product(self.first.capsules, self.second.capsules):
            ends = position + rotation @ b.start, position + rotation @ b.end
            gap = segment_segment_distance(*ends, a.start, a.end) - a.radius - b.radius
            gaps = np.minimum(gaps, gap)
        return gaps

    def always_touch(self) -> bool:
        """Whether the meshes touch in nine postures of ten, as when a maker drew them so."""
        return bool(np.mean(self._mesh_gaps(self.postures()[:40]) < TOUCHING) >= 0.9)

    def touching_postures(self, first_only: bool = False) -> Float[np.ndarray, "found joints"]:
        """By sampling, then looking ever closer about the postures of the least gaps."""
        postures, (low, high) = self.postures(), self._ranges()
        postures = postures[np.argsort(self.capsule_gaps(postures))]
        gaps = self._mesh_gaps(postures[:30])
        if not (first_only and gaps.min() < TOUCHING):
            gaps = np.append(gaps, self._mesh_gaps(postures[30:]))
        postures, random = postures[: len(gaps)], np.random.default_rng(0)
        for share in CLOSER_LOOKS:
            if gaps.min() < TOUCHING:
                break
            closest = np.repeat(postures[np.argsort(gaps)[:8]], 8, axis=0)
            steps = share * (high - low) * random.normal(size=closest.shape)
            tried = np.clip(closest + steps, low, high)
            postures, gaps = np.vstack([postures, tried]), np.append(gaps, self._mesh_gaps(tried))
        return postures[gaps < TOUCHING]

    @cached_property
    def _probe(self) -> tuple[igl.AABB, Float[np.ndarray, "points 3"]]:
        """A search tree over the first mesh, and points all over the second."""
        assert self.first.mesh and self.second.mesh
        tree = igl.AABB()
        tree.init(self.first.mesh.vertices, self.first.mesh.faces)
        corners = np.random.default_rng(0).permutation(self.second.mesh.vertices)
        spread = surface_points(self.second.mesh, SURFACE_POINTS)
        return tree, np.vstack([spread, corners[: SURFACE_POINTS // 2]])

    def _mesh_gaps(self, postures: Postures) -> Float[np.ndarray, " postures"]:
        """Infinite where the first body's capsules, which hold its mesh, show that it is clear."""
        mesh, (tree, points) = self.first.mesh, self._probe
        assert mesh
        axes = np.array([[capsule.start, capsule.end] for capsule in self.first.capsules])
        radii = np.array([[capsule.radius] for capsule in self.first.capsules])
        gaps, (positions, rotations) = np.full(len(postures), np.inf), self.placements(postures)
        for index in np.flatnonzero(self.capsule_gaps(postures) < TOUCHING):
            placed = points @ rotations[index].T + positions[index]
            near = placed[(axis_distances(axes, placed) - radii).min(0) < TOUCHING]
            if len(near):
                squared = tree.squared_distance(mesh.vertices, mesh.faces, near)[0]
                gaps[index] = np.sqrt(squared.min())
        return gaps

    def _ranges(self) -> Float[np.ndarray, "2 joints"]:
        """One turn is all the postures that a hinge has."""
        ranges = []
        for joint in self.joints:
            low, high = joint_range(joint)
            whole_turn = joint.type == "hinge" and high - low > 2 * np.pi
            ranges.append((-np.pi, np.pi) if whole_turn else (low, high))
        return np.array(ranges).T

    def placements(
        self, postures: Postures
    ) -> tuple[Float[np.ndarray, "postures 3"], Float[np.ndarray, "postures 3 3"]]:
        """The second body's frame in the first's."""
        position, rotation = np.zeros((len(postures), 3)), np.tile(np.eye(3), (len(postures), 1, 1))
        for segment, joint, values in zip(self.between, self.joints, postures.T, strict=True):
            position = position + rotation @ segment.pose.position
            rotation, step = rotation @ segment.pose.rotation, np.outer(values, joint.axis)
            if joint.type == "slide":
                position += np.einsum("pij,pj->pi", rotation, step)
            else:
                turned = rotation @ Rotation.from_rotvec(step).as_matrix()
                position, rotation = position + (rotation - turned) @ joint.position, turned
        return position, rotation
