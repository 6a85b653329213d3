import coal
import numpy as np
import pytest
import trimesh
from meshes import brute_distance, mesh_of, sheet, soup, together
from scipy.optimize import lsq_linear

from jcodesign.geometry.distance import (
    box_distance,
    point_distance,
    segment_distance,
    segment_segment_distance,
)
from jcodesign.geometry.field import MAX_NODES, NEAR, REACH, distance_field
from jcodesign.geometry.pose import Pose
from jcodesign.geometry.shapes import Box, Cylinder, Mesh, Sphere

POSE = Pose.from_rpy([0.1, -0.2, 0.05], [0.3, -0.5, 1.0])
SIZE = np.array([0.3, 0.5, 0.2])
BLOCK = mesh_of(trimesh.creation.box(SIZE))
WINDOW = sheet(count=5, keep=lambda x, y: np.maximum(abs(x), abs(y)) > 0.2)
BOWL = sheet(lambda x, y: x**2 + y**2, count=6)
PRIMITIVES = [Box(SIZE), Sphere(0.2), Cylinder(0.15, 0.4)]
DEPTHS = {Box: 0.1, Sphere: 0.2, Cylinder: 0.15}  # of their centres


def in_coal(shape, pose):
    """The same convex shape in another library."""
    kind = getattr(coal, type(shape).__name__)
    return kind(*vars(shape).values()), coal.Transform3s(pose.rotation, pose.position)


def coal_distance(*shapes):
    request = coal.DistanceRequest()
    request.gjk_tolerance = 1e-10
    return coal.distance(*shapes, request, coal.DistanceResult())


def random_segments(count):
    rng = np.random.default_rng(1)
    starts = rng.uniform(-0.6, 0.6, (count, 3))
    return starts, starts + rng.normal(0, 0.3, (count, 3)) * (np.arange(count) % 9 > 0)[:, None]


@pytest.mark.parametrize("shape", PRIMITIVES)
def test_points_against_another_library(shape):
    points = POSE.apply(np.random.default_rng(0).uniform(-0.25, 0.25, (60, 3)))
    dots = [in_coal(Sphere(1e-3), Pose(point)) for point in points]
    expected = np.array([coal_distance(*in_coal(shape, POSE), *dot) for dot in dots]) + 1e-3
    assert expected.min() < 0 < expected.max()
    found = point_distance(shape, POSE, points)
    assert (np.sign(found) == np.sign(expected)).all()  # its depths are only estimates
    assert found[found > 0] == pytest.approx(expected[found > 0], abs=1e-5)
    assert point_distance(shape, POSE, POSE.position) == pytest.approx(-DEPTHS[type(shape)])


@pytest.mark.parametrize("shape", [*PRIMITIVES, BLOCK, WINDOW, BOWL])
def test_segments_against_dense_points(shape):
    starts, ends = random_segments(60)
    points = np.linspace(starts, ends, 1001, axis=1)
    sampled = np.maximum(point_distance(shape, POSE, points).min(1), 0)
    found = np.maximum(segment_distance(shape, POSE, starts, ends), 0)
    assert 0 < np.count_nonzero(found) < len(found)
    assert (found <= sampled + 1e-10).all()
    assert found == pytest.approx(sampled, abs=6e-4)
    assert found[found > 0.02] == pytest.approx(sampled[found > 0.02], abs=1e-5)


def test_a_box_of_triangles_measures_as_a_box():
    starts, ends = random_segments(300)
    exact, found = (
        np.maximum(segment_distance(s, POSE, starts, ends), 0) for s in (Box(SIZE), BLOCK)
    )
    assert (found <= exact + 1e-10).all() and (found >= exact - 1.1e-6).all()


@pytest.mark.parametrize("shape", [Box(SIZE), BLOCK, BOWL])
@pytest.mark.parametrize("beyond", [0.0, 0.05])
def test_beyond_loosens_only_what_is_beyond(shape, beyond):
    time = np.linspace(0, 12, 1500)[:, None]
    starts = POSE.position + 0.5 * np.sin(time * [1.0, 0.7, 1.3])
    ends = starts + 0.2 * np.cos(time * [0.4, 1.1, 0.9])
    exact, found = (segment_distance(shape, POSE, starts, ends, b) for b in (np.inf, beyond))
    near = exact <= beyond
    assert near.any() and not near.all()
    assert np.maximum(found[near], 0) == pytest.approx(np.maximum(exact[near], 0), abs=2e-6)
    assert (found[~near] > beyond).all() and (found[~near] <= exact[~near] + 2e-6).all()


def test_a_link_passes_through_an_opening_but_not_through_a_thin_sheet():
    starts = np.array([[0.05, 0.0, -0.5], [0.3, 0.013, -0.5]])
    through, cut = segment_distance(WINDOW, Pose(), starts, starts + np.array([0, 0, 1.2345]))
    assert through == pytest.approx(0.15, abs=2e-6)
    assert cut <= 0


def test_what_is_inside_a_mesh():
    def inside(mesh, x=0.0):
        return point_distance(mesh, Pose(), [x, 0.01, 0.02]) < 0

    cavity = Mesh(BLOCK.vertices / 2, BLOCK.faces[:, ::-1])
    moved = Mesh(BLOCK.vertices + 0.03, BLOCK.faces)
    assert inside(BLOCK) and inside(soup(BLOCK)) and inside(Mesh(BLOCK.vertices, cavity.faces))
    assert inside(together(BLOCK, WINDOW)) and inside(together(BLOCK, moved))
    assert not inside(Mesh(BLOCK.vertices, BLOCK.faces[2:]))
    assert not inside(together(BLOCK, cavity)) and inside(together(BLOCK, cavity), x=0.1)
    assert segment_distance(BLOCK, Pose(), [0, 0, 0], [0.01, 0, 0]) < 0


def block(low, high, inward=False):
    box = trimesh.creation.box(bounds=[low, high])
    return Mesh(np.array(box.vertices), np.array(box.faces)[:, :: -1 if inward else 1])


def inside_of(*blocks):
    """A mesh of blocks, and its inside by their bounds alone."""

    def inside(points):
        signs = [(-1 if b[2:] else 1) * ((points > b[0]) & (points < b[1])).all(1) for b in blocks]
        return np.sum(signs, axis=0) > 0

    vertices = np.vstack([block(*b).vertices for b in blocks])
    return Mesh(
        vertices, np.vstack([block(*b).faces + 8 * i for i, b in enumerate(blocks)])
    ), inside


SOLIDS = {
    "a block": inside_of(([1] * 3, [4] * 3)),
    "a room with a block in it": inside_of(
        ([0] * 3, [5] * 3), ([1] * 3, [4] * 3, True), ([2] * 3, [3] * 3)
    ),
    "blocks that overlap": inside_of(([0] * 3, [3] * 3), ([2] * 3, [5] * 3)),
    "blocks that share an edge": inside_of(([0] * 3, [2, 2, 5]), ([2, 2, 0], [5] * 3)),
    "blocks that share a face": inside_of(([0] * 3, [2, 3, 5]), ([2, 0, 0], [5, 3, 5])),
    "walls round a room": inside_of(
        *(
            (np.where(on, start, 1), np.where(on, start + 1, 4))
            for on in np.eye(3, dtype=bool)
            for start in (0, 4)
        )
    ),
}


@pytest.mark.parametrize("name", SOLIDS)
@pytest.mark.parametrize(("flipped", "doubled"), [(0, 0), (0.05, 0), (0.5, 0.3), (0, 1), (1, 0)])
def test_flipped_and_doubled_faces_leave_the_inside_as_it_is(name, flipped, doubled):
    (mesh, inside), rng = SOLIDS[name], np.random.default_rng(0)
    points = rng.uniform(-0.5, 5.5, (1500, 3))
    for trial in range(6):
        copies = mesh.faces[rng.random(len(mesh.faces)) < doubled]
        faces = np.vstack([mesh.faces, copies[:, :: (-1) ** trial]])  # two-sided, in turns
        faces = np.where(rng.random((len(faces), 1)) < flipped, faces[:, ::-1], faces)
        changed = Mesh(POSE.apply(mesh.vertices), rng.permutation(faces))
        found = point_distance(changed, Pose(), POSE.apply(points)) < 0
        assert (found == inside(points)).all()


def test_a_fin_leaves_a_solid_solid_and_so_does_a_part_within_it():
    fin = Mesh(np.vstack([BLOCK.vertices, [1, 1, 1]]), np.vstack([BLOCK.faces, [0, 1, 8]]))
    for mesh in (fin, together(BLOCK, Mesh(BLOCK.vertices / 2, BLOCK.faces))):
        assert point_distance(mesh, Pose(), [0, 0.01, 0.02]) < 0


def test_triangles_with_no_area_still_count():
    needles = Mesh(np.array([[0.0, 0, 0], [1, 0, 0], [2, 0, 0]]), np.array([[0, 1, 2], [0, 0, 1]]))
    assert point_distance(needles, Pose(), [[1.5, 0.3, 0], [-1, 0, 0]]) == pytest.approx([0.3, 1])


def test_segment_pairs_against_bounded_least_squares():
    rng = np.random.default_rng(2)
    a0, u, b0, v = rng.normal(size=(4, 120, 3))
    v[:20], u[20:30], v[25:40] = u[:20] * rng.normal(size=(20, 1)), 0, 0  # parallel, and points
    expected = [
        np.linalg.norm(lsq_linear(np.column_stack([p, -q]), b - a, (0, 1), "bvls").fun)
        for a, p, b, q in zip(a0, u, b0, v, strict=True)
    ]
    assert segment_segment_distance(a0, a0 + u, b0, b0 + v) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("shape", [*PRIMITIVES, BLOCK])
def test_boxes_against_another_library(shape):
    rng, box = np.random.default_rng(3), Box(np.array([0.6, 0.2, 0.3]))
    poses = [Pose.from_rpy(rng.uniform(-0.6, 0.6, 3), rng.uniform(-3, 3, 3)) for _ in range(12)]
    convex = in_coal(Box(SIZE) if shape is BLOCK else shape, POSE)
    expected = [max(coal_distance(*convex, *in_coal(box, pose)), 0) for pose in poses]
    found = [max(box_distance(box, pose, shape, POSE), 0) for pose in poses]
    assert found == pytest.approx(expected, abs=1e-5)
    for size in (0.01, 5.0):  # wholly inside, and wholly around
        assert box_distance(Box(np.full(3, size)), POSE, shape, POSE) <= 0


@pytest.mark.parametrize("mesh", [BLOCK, WINDOW, BOWL])
def test_the_field_against_exact_distances(mesh):
    origin, spacing, squared = distance_field(mesh)
    last = origin + spacing * (np.array(squared.shape) - 1)
    assert (origin <= mesh.vertices.min(0) - REACH).all()
    assert (last >= mesh.vertices.max(0) + REACH).all()
    nodes = np.random.default_rng(4).integers(squared.shape, size=(3000, 3))
    points = origin + spacing * nodes
    exact = brute_distance(mesh, points)
    if mesh is BLOCK:
        exact[(np.abs(points) < SIZE / 2).all(1)] = 0
    found = np.sqrt(squared[tuple(nodes.T)].astype(float))
    assert (found <= exact + 1e-12).all()
    assert found[exact < NEAR] == pytest.approx(exact[exact < NEAR], abs=1e-6)
    assert found == pytest.approx(exact, abs=2 * spacing)


def test_a_large_part_gets_a_coarser_field():
    field = distance_field(Mesh(30 * BLOCK.vertices, BLOCK.faces))
    assert MAX_NODES / 2 < field.squared.size <= MAX_NODES
