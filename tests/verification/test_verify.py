"""The verdict: a sound motion passes, and each kind of damage is found and named."""

from dataclasses import replace
from itertools import combinations

import mujoco
import numpy as np
import pytest
import trimesh
from motions import DATA, WORKSHOP_ARM, example_result, followed, workshop_task
from scipy.spatial.transform import Rotation

from jcodesign.errors import InputError
from jcodesign.geometry.distance import segment_distance, segment_segment_distance
from jcodesign.geometry.pose import Pose
from jcodesign.geometry.shapes import Box, Capsule, Cylinder, Mesh, Sphere
from jcodesign.kit.assembly import assemble
from jcodesign.kit.design import Mount
from jcodesign.kit.design_file import load_design
from jcodesign.model.mjcf import robot_xml
from jcodesign.model.trajectory import Trajectory
from jcodesign.task.task import Obstacle
from jcodesign.verification.margins import tracking_error
from jcodesign.verification.simulate import simulate
from jcodesign.verification.verify import verify

SWING = 7  # the assist joint: moving it leaves the tool alone


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    overrides = {"tracking.position_tolerance": 0.0005}
    return followed(workshop_task(tmp_path_factory.mktemp("task"), "", overrides), WORKSHOP_ARM)


@pytest.fixture(scope="module")
def palletiser():
    return example_result("palletising")


def judged(result, positions=None, design=None, reference=None, **changes):
    positions = result.positions if positions is None else positions
    trajectory = Trajectory(reference or result.reference, positions, result.waypoint_times)
    return verify(replace(result.task, **changes), design or result.design, trajectory)


def broken(verdict):
    return [(margin.kind, margin.where) for margin in verdict.margins if not margin.slack >= 0]


def with_joint(task, module, **changes):
    old = task.catalogue.modules[module]
    modules = {module: replace(old, joints=(replace(old.joints[0], **changes),))}
    return replace(task.catalogue, modules=task.catalogue.modules | modules)


def as_mesh(shape):
    return Mesh(np.array(shape.vertices), np.array(shape.faces))


def test_sound_motions_are_feasible(sound, palletiser):
    for result in (sound, palletiser):
        assert broken(result.verdict) == []
        slacks = [margin.slack for margin in result.verdict.margins]
        assert slacks == sorted(slacks)
        assert max(slacks) <= 1


@pytest.mark.parametrize(("shift", "faults"), [(0.00049, 0), (0.00051, 1)])
def test_tracking_has_no_slack(sound, shift, faults):
    verdict = judged(sound, sound.positions + shift * np.eye(8)[0])
    assert broken(verdict) == [("tracking", "z (world frame)")] * faults


def test_a_free_spin_is_measured_by_the_swing_of_its_axis(sound):
    task = replace(sound.task, tracking=replace(sound.task.tracking, frame="tool", free=(5,)))
    wanted = Rotation.from_quat(task.reference.quaternion, scalar_first=True)
    actual = wanted * Rotation.from_euler("YZ", [0.02, 3.0])
    error = tracking_error(
        task, task.reference, task.reference.position + np.eye(3)[0], actual.as_matrix()
    )
    np.testing.assert_allclose(error[0], [0, 0, 1, 0, 0.02, 0], atol=1e-12)

    upright = np.tile([1.0, 0, 0, 0], (len(wanted), 1))
    reference = replace(task.reference, quaternion=upright)
    flipped = np.tile(np.diag([1.0, -1, -1]), (len(wanted), 1, 1))
    error = tracking_error(task, reference, reference.position, flipped)
    assert np.linalg.norm(error[0]) == pytest.approx(np.pi)


@pytest.mark.parametrize(
    ("kind", "key", "peak"),
    [
        ("position", "range", 0.9),
        ("velocity", "max_velocity", 0.4),
        ("acceleration", "max_acceleration", 0.8),
    ],
)
def test_each_joint_limit_binds_where_the_formula_says(sound, kind, key, peak):
    positions = sound.positions.copy()
    time = sound.task.reference.time
    positions[:, SWING] = -0.5 - 0.2 * (1 - np.cos(2 * np.minimum(time, np.pi / 2)))
    for share, faults in ((1.001, 0), (0.999, 1)):
        limit = (-share * peak, 3.0) if key == "range" else share * peak
        verdict = judged(
            sound, positions, catalogue=with_joint(sound.task, "swing", **{key: limit})
        )
        assert broken(verdict) == [(kind, "joint 8 (swing)")] * faults


def test_a_flying_start_breaks_the_acceleration_limit(sound):
    positions = sound.positions.copy()
    positions[:, SWING] -= 0.09 * sound.task.reference.time
    [margin] = [margin for margin in judged(sound, positions).margins if margin.slack < 0]
    assert (margin.kind, margin.time, margin.value) == ("acceleration", 0, pytest.approx(9))


@pytest.mark.parametrize(("share", "faults"), [(1.0001, 0), (0.9999, 1)])
def test_torque_and_mount_moment_bind(sound, share, faults):
    peak = np.abs(sound.loads.torque[:, SWING]).max()
    limits = replace(sound.task.limits, torque_fraction=0.8)
    catalogue = with_joint(sound.task, "swing", max_torque=share * peak / 0.8)
    verdict = judged(sound, limits=limits, catalogue=catalogue)
    assert broken(verdict) == [("torque", "joint 8 (swing)")] * faults
    limits = replace(sound.task.limits, mount_moment=share * sound.loads.mount_moment.max())
    assert broken(judged(sound, limits=limits)) == [("mount_moment", "mount")] * faults


def test_self_collision(sound):
    positions = sound.positions.copy()
    positions[:, SWING] = -2.9  # the counterweight hangs down through the stage
    assert ("self_clearance", "module 2 (stage) and module 7 (weight)") in broken(
        judged(sound, positions)
    )


@pytest.mark.parametrize(("gap", "faults"), [(0.01001, 0), (0.00999, 1)])
def test_an_obstacle_ahead_of_the_probe(sound, gap, faults):
    ball = Obstacle("ball", Sphere(0.1), Pose.from_rpy((1.1 + 0.01 + gap + 0.1, 0, 0.7)))
    verdict = judged(sound, obstacles=(ball,))
    assert broken(verdict) == [("obstacle_clearance", "module 5 (probe) and ball")] * faults
    assert judged(sound, obstacles=(replace(ball, touchable=True),)).feasible
    load = Capsule(np.zeros(3), np.array([0, 0, 0.05]), 0.01)
    assert not judged(sound, obstacles=(ball,), payload_capsule=load).feasible


def test_only_the_first_module_may_touch_what_it_stands_on(sound):
    verdict = judged(sound, mount=replace(sound.task.mount, on=None))
    assert broken(verdict) == [("obstacle_clearance", "module 1 (column) and floor")]
    tall = Obstacle("floor", Box(np.array([0.4, 0.4, 1.4])), Pose())
    assert {where for _, where in broken(judged(sound, obstacles=(tall,)))} == {
        "the mount inside floor",
        "module 1 (column) and floor",
        "module 2 (stage) and floor",
    }


def test_the_platform_clears_obstacles_and_the_arm_clears_it(sound):
    def on(size, position, **changes):
        platform = Obstacle("platform", Box(np.array(size)), Pose.from_rpy(position))
        return broken(judged(sound, mount=replace(sound.task.mount, platform=platform), **changes))

    assert on([0.6, 0.6, 0.2], [0, 0, 0]) == []
    assert on([0.2, 0.2, 0.2], [0.75, 0, 0.6]) != []
    # A sheet through a box measures 0, which must not satisfy a safety margin of 0.
    corners = np.array([[0.2, -3, -3], [0.2, 3, -3], [0.2, 0, 0.3]])
    sheet = Obstacle("sheet", Mesh(corners, np.array([[0, 1, 2]])), Pose())
    assert on([0.6, 0.6, 0.2], [0, 0, 0], obstacles=(sheet,), safety_margin=0.0) == [
        ("obstacle_clearance", "the platform and sheet")
    ]


@pytest.mark.parametrize("safety_margin", [0.01, 0.0])
def test_a_mesh_is_not_its_convex_hull(sound, safety_margin):
    def against(shape, pose):
        obstacle = Obstacle("part", as_mesh(shape), pose)
        return judged(sound, obstacles=(obstacle,), safety_margin=safety_margin)

    across = Pose.from_rpy((1.0, 0, 0.7), (0, np.pi / 2, 0))
    window = against(trimesh.creation.annulus(0.05, 0.5, 0.002, sections=64), across)
    assert window.feasible
    [gap] = [margin.value for margin in window.margins if "part" in margin.where]
    assert gap == pytest.approx(0.05 * np.cos(np.pi / 64) - 0.01, abs=1e-5)
    sheet = trimesh.Trimesh([[-1, -1, 0], [1, -1, 0], [0, 1, 0]], [[0, 1, 2]])
    assert broken(against(sheet, across)) == [("obstacle_clearance", "module 5 (probe) and part")]
    assert not against(trimesh.creation.box([9, 9, 9]), Pose()).feasible


def test_design_rules(sound):
    def rules(**changes):
        return [where for kind, where in broken(judged(sound, **changes)) if kind == "design"]

    assert rules(limits=replace(sound.task.limits, joints=8)) == []
    assert rules(limits=replace(sound.task.limits, joints=7)) == ["number of joints"]
    assert rules(design=replace(sound.design, assist=("swing", "weight", "weight"))) == [
        "stock of weight"
    ]
    mount = Mount((0.500001, 0.0, 1e-6), (0.0, 0.0, 0.1))
    assert sorted(rules(design=replace(sound.design, mount=mount))) == ["mount x", "mount z"]
    assert rules(design=replace(sound.design, mount=Mount((np.nan, 0.0, 0.0)))) == ["mount x"]
    [rule] = rules(design=replace(sound.design, trunk=("stage", "column")))
    assert "must be a base" in rule


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e300])
def test_a_diverged_motion_is_infeasible(sound, value):
    positions = sound.positions.copy()
    positions[100:, SWING] = value
    verdict = judged(sound, positions)
    assert broken(verdict) == [("position", "joint 8 (swing), whose motion diverged")]
    assert verdict.margins[0].time == 1.0
    assert not simulate(
        sound.task, sound.design, Trajectory(sound.reference, positions, sound.waypoint_times)
    ).passed


def test_a_motion_of_the_wrong_shape_is_refused(sound):
    with pytest.raises(InputError, match="shape"):
        judged(sound, sound.positions[:-1])


def test_a_kilometre_from_the_origin_changes_nothing(sound):
    task, far = sound.task, np.array([1000.0, -1000.0, 1000.0])
    shift = np.append(far, [0, 0, 0])
    verdict = judged(
        sound,
        design=replace(sound.design, mount=replace(sound.design.mount, position=tuple(far))),
        reference=replace(task.reference, position=task.reference.position + far),
        waypoints=tuple(replace(w, pose=Pose(far) @ w.pose) for w in task.waypoints),
        obstacles=tuple(replace(o, pose=Pose(far) @ o.pose) for o in task.obstacles),
        mount=replace(task.mount, low=task.mount.low + shift, high=task.mount.high + shift),
    )
    near, there = ([margin.slack for margin in v.margins] for v in (sound.verdict, verdict))
    np.testing.assert_allclose(there, near, atol=1e-6)
    np.testing.assert_allclose(verdict.loads.mount_wrench, sound.loads.mount_wrench, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_culling_finds_the_gaps_that_measuring_every_step_finds(sound, palletiser, seed):
    random, time = np.random.default_rng(seed), sound.task.reference.time
    shapes = [Box(np.full(3, 0.4)), Cylinder(0.2, 0.5), as_mesh(trimesh.creation.icosphere(1, 0.3))]
    obstacles = tuple(
        Obstacle(
            f"thing {i}", shape, Pose.from_rpy(random.normal(0, 1.5, 3), random.normal(size=3))
        )
        for i, shape in enumerate(shapes)
    )
    kit = palletiser.task
    task = replace(sound.task, catalogue=kit.catalogue, tool=kit.tool, obstacles=obstacles)
    design = load_design(DATA / "drilling-design.json")
    positions = np.sin(np.outer(time, random.uniform(0, 2, 10))) + design.start
    positions[random.integers(len(time))] += random.normal(0, 0.5, 10)  # one step far astray
    margins = verify(
        task, design, Trajectory(sound.reference, positions, sound.waypoint_times)
    ).margins

    model = mujoco.MjModel.from_xml_string(robot_xml(task, design))
    data, ends = mujoco.MjData(model), []
    for data.qpos in positions:
        mujoco.mj_kinematics(model, data)
        half = data.geom_xmat[:, 2::3] * model.geom_size[:, 1:2]
        ends.append([data.geom_xpos - half, data.geom_xpos + half])
    ends, radii = np.transpose(ends, (2, 1, 0, 3)), model.geom_size[:, 0]
    for obstacle in obstacles:
        distances = segment_distance(obstacle.shape, obstacle.pose, ends[:, 0], ends[:, 1])
        [found] = [margin.value for margin in margins if obstacle.name in margin.where]
        if distances.min() > 1e-5:
            assert found == pytest.approx((distances.min(1) - radii).min(), abs=2e-6)
        else:
            assert found < 0

    parts = assemble(task.catalogue, task.tool, design).parts
    owners = [int(model.body(body).name.split()[1]) - 1 for body in model.geom_bodyid]
    gaps = {}
    for a, b in combinations(range(model.ngeom), 2):
        first, second = sorted([owners[a], owners[b]])
        if first not in (second, parts[second].parent):
            gap = segment_segment_distance(*ends[a], *ends[b]).min() - radii[a] - radii[b]
            gaps[first, second] = min(gap, gaps.get((first, second), np.inf))
    found = [margin.value for margin in margins if margin.kind == "self_clearance"]
    np.testing.assert_allclose(found, sorted(gaps.values())[:3], atol=1e-9)
