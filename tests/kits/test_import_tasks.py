import copy
import json
import shutil
from itertools import product

import numpy as np
import pytest
import trimesh
from foreign_files import damaged, matrix, run_import
from meshes import REAL, needs_real_files
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from jcodesign.errors import InputError
from jcodesign.geometry.distance import point_distance
from jcodesign.loading.task_file import load_task

TILT = (3.0, 0.3, 0.5)


def pose(position, rpy=TILT, **bounds):
    bounds = bounds or {"r_sph": [0, 0.01], "Theta_R": [0, 0.1]}
    keys = {"toleranceProjection": list(bounds), "tolerance": list(bounds.values())}
    return {"nominal": matrix(position, rpy)} | keys


def goal(name, kind, *where, **keys):
    return {"ID": name, "type": kind} | ({"goalPose": pose(*where)} if where else {}) | keys


def cobra(*goals, base=None, constraints=(), obstacles=()):
    placement = {"type": "basePlacement", "pose": base or {"nominal": matrix([0, 0, 0.1])}}
    return {
        "header": {"ID": "trial", "gravity": [0, 0, -3.7]},
        "obstacles": list(obstacles),
        "constraints": [{"type": "joint", "parts": ["q", "tau"]}, placement, *constraints],
        "goals": list(goals) or [goal("1", "reach", [0.5, 0, 0.5])],
    }


def arc(count=40, **keys):
    angles = np.linspace(0, 1.5, count)
    points = np.column_stack([0.5 * np.cos(angles), 0.5 * np.sin(angles), 0.4 + 0 * angles])
    trajectory = {"pose": [pose(point.tolist()) for point in points]} | keys
    return points, goal("arc", "follow", trajectory=trajectory, externalForce=[1.0, 2.0, -30.0])


@pytest.fixture
def convert(tmp_path, capsys):
    def convert(source, **options):
        path = run_import(tmp_path, source, out="out/task.toml", force=True, **options)
        return load_task(path), " ".join(capsys.readouterr().out.split())

    return convert


def test_goals_become_waypoints(convert):
    a, b, c = [0.5, 0, 0.5], [0.5, 0.2, 0.5], [0.3, 0.3, 0.6]
    goals = [goal("c", "reach", c), goal("b", "at", b), goal("a", "reach", a)]
    goals += [goal("p", "pause", duration=0.7), goal("r", "returnTo", returnToGoal="b")]
    order = {"type": "allGoalsFulfilledInOrder", "order": ["a", "b", "c"]}
    task, told = convert(cobra(*goals, constraints=[order]), tool="sander")
    reference, anchors = task.reference, task.reference.anchors
    assert reference.position[anchors] == pytest.approx(np.array([a, b, c, c, b]), abs=5e-4)
    assert reference.stops.tolist() == anchors[[0, 2, 3, 4]].tolist()
    assert np.diff(reference.time[anchors[2:4]]) == pytest.approx(0.7)
    turn = Rotation.from_quat(reference.quaternion[0], scalar_first=True)
    assert turn.as_euler("xyz") == pytest.approx(TILT)
    assert (task.tool.name, task.gravity[2], task.safety_margin) == ("sander", -3.7, 0)
    assert task.mount.low.tolist() == task.mount.high.tolist() == [0, 0, 0.1, 0, 0, 0]
    assert "`returnTo` restores the joint positions" in told


@pytest.mark.parametrize(
    ("bounds", "free", "tolerance"),
    [
        ({"r_sph": [0, 0.03], "Theta_R": [0, 0.3]}, (), [0.03 / 3**0.5] * 3 + [0.3 / 3**0.5] * 3),
        ({"r_cyl": [0, 0.02]}, (2, 3, 4, 5), [0.02 / 2**0.5] * 2),
        ({"x": [-0.01, 0.03], "z": [-0.002, 0.002]}, (1, 3, 4, 5), [0.01, 0.002]),
        ({"y": [-1e-3, 1e-3], "N_x": [-0.01, 0.01], "N_y": [-0.01, 0.01]}, (0, 2, 5), None),
    ],
)
def test_tolerances_lie_within_the_source_s(convert, bounds, free, tolerance):
    tracking = convert(cobra(goal("1", "at", goalPose=pose([0.5, 0, 0.5], **bounds))))[0].tracking
    assert (tracking.frame, tracking.free) == ("tool", free)
    if tolerance:
        assert np.delete(tracking.tolerance, free) == pytest.approx(tolerance, abs=2e-6)


def test_a_one_sided_tolerance_moves_the_goal_inside_it(convert):
    above = pose([0.5, 0, 0.5], (np.pi, 0, 0), z=[0.0, 0.02])
    task, _ = convert(cobra(goal("1", "at", goalPose=above)))
    assert task.reference.position[0, 2] == pytest.approx(0.49)
    assert task.tracking.tolerance[2] == pytest.approx(0.01)


@pytest.mark.parametrize("yaw", [0, np.pi / 2, 0.4])
def test_the_mount_stays_within_its_placement(convert, yaw):
    low, high = np.array([[-0.1, -0.3, 0], [0.4, 0.3, 0]])
    bounds = {axis: [low[i], high[i]] for i, axis in enumerate("xyz")} | {"Theta_R": [0, 0.5]}
    base = pose([0.1, 0.2, 0.3], (0, 0, yaw), **bounds)
    mount = convert(cobra(base=base))[0].mount
    corners = np.array(list(product(*zip(mount.low[:3], mount.high[:3], strict=True))))
    local = (np.c_[corners, np.ones(8)] @ np.linalg.inv(base["nominal"]).T)[:, :3]
    assert (local >= low - 1e-8).all() and (local <= high + 1e-8).all()
    assert np.prod(np.ptp(corners, axis=0)[:2]) > (0.02 if yaw == 0.4 else 0.299)
    assert yaw - 0.5 <= mount.low[5] < yaw < mount.high[5] <= yaw + 0.5


@pytest.mark.parametrize("others", [[], [goal("end", "reach", [0.3, 0.3, 0.6])]])
def test_a_trajectory_is_followed_against_a_force_in_the_world(convert, others):
    points, follow = arc()
    reference = convert(cobra(follow, *others))[0].reference
    gaps, steps = KDTree(reference.position).query(points)
    assert gaps.max() < 0.002 and (np.diff(steps) > 0).all()
    assert reference.force[steps[1:-1]] == pytest.approx(np.tile([1, 2, -30], (38, 1)), abs=1e-5)
    assert reference.force[-1].any() == (not others)


def test_a_trajectory_keeps_its_times(convert):
    times = 5 + 20 * np.arccos(np.linspace(1, -1, 40)) / np.pi
    points, follow = arc(t=times.tolist())
    reference = convert(cobra(follow))[0].reference
    assert reference.position[np.round((times - 5) * 100).astype(int)] == pytest.approx(
        points, abs=1e-3
    )


def test_obstacles_are_placed_by_their_shapes_and_travel_with_the_task(convert, tmp_path):
    (tmp_path / "assets").mkdir()
    trimesh.creation.box([100, 100, 100]).export(tmp_path / "assets" / "cube.stl")
    shapes = [
        ("Box", {"x": 0.2, "y": 0.1, "z": 0.1}),
        ("cylinder", {"r": 0.1, "z": 0.3}),
        ("mesh", {"file": "assets/cube.stl", "scale": 0.001}),
        ("mesh", {"file": "assets\\cube.stl", "scale": [0.003, 0.001, 0.001]}),
    ]
    collision = [{"type": t, "parameters": p, "pose": matrix([-1, 0, 0])} for t, p in shapes]
    source = cobra(obstacles=[{"ID": 1, "pose": matrix([9, 9, 9]), "collision": collision}])
    convert(source)
    shutil.rmtree(tmp_path / "assets")
    task = load_task((tmp_path / "out").rename(tmp_path / "moved") / "task.toml")
    gaps = [point_distance(o.shape, o.pose, [0, 0, 0]) for o in task.obstacles]
    assert gaps == pytest.approx([0.9, 0.9, 0.95, 0.85])
    with pytest.raises(InputError, match=r"the mesh 'assets/cube\.stl' is not in"):
        convert(source)


@pytest.mark.parametrize(("gap", "touches"), [(0.05, True), (0.08, False)])
def test_a_tool_whose_capsule_meets_an_obstacle_is_pointed_out(convert, gap, touches):
    ball = {"type": "sphere", "parameters": {"r": 0.1}, "pose": matrix([0.5, 0, 0.6 + gap])}
    source = cobra(goal("1", "at", [0.5, 0, 0.5], (0, 0, 0)), obstacles=[{"collision": ball}])
    task, told = convert(source, tool="gripper")  # its capsule ends 0.0675 m past its centre
    assert ("Take a slimmer tool" in told) == touches and not task.obstacles[0].touchable


def test_no_constraint_is_dropped_in_silence(convert, tmp_path):
    odd = pose([0.5, 0, 0.5], r_sph=[0, 0.01], theta=[0, 0.2])
    goals = [goal("1", "at", goalPose=odd, constraints=[{"type": "endEffector"}], deadline=3)]
    source = cobra(*goals, goal("2", "leave"), constraints=[{"type": "coterminalJointAngles"}])
    lost = convert(source | {"costFunction": "cycleTime"})[1].split("Not carried over")[1]
    for word in ("theta", "endEffector", "deadline", "leave", "coterminal", "costFunction"):
        assert word in lost and word in (tmp_path / "out" / "task.toml").read_text("utf-8")


def test_an_unknown_tool(convert):
    with pytest.raises(InputError, match=r"--tool: .* no tool 'griper'.*gripper"):
        convert(cobra(), tool="griper")


@pytest.mark.filterwarnings("ignore::jcodesign.errors.InputWarning")
def test_damage_gives_a_task_or_one_message(convert):
    ball = {"type": "sphere", "parameters": {"r": 0.1}, "pose": matrix([-1, 0, 0])}
    goals = [arc(2, t=[0, 9])[1], goal("2", "pause", duration=0.5), goal("3", "returnTo")]
    source = cobra(*goals, base=pose([0, 0, 0], x=[-1, 1]), obstacles=[{"collision": [ball]}])
    rng, refused = np.random.default_rng(0), 0
    for _ in range(60):
        try:
            convert(damaged(copy.deepcopy(source), rng))
        except InputError:
            refused += 1
    assert 0 < refused < 60


@needs_real_files
@pytest.mark.parametrize("name", ["PTP_1", "PTP_2", "PTP_pause", "traj_window"])
def test_real_tasks(convert, name):
    path = REAL / "cobra" / "simple" / f"{name}.json"
    source = json.loads(path.read_text("utf-8"))
    task, _ = convert(path)
    poses = [g["goalPose"] for g in source["goals"] if "goalPose" in g]
    poses = np.array([p["nominal"] for p in poses or source["goals"][0]["trajectory"]["pose"]])
    gaps, steps = KDTree(task.reference.position).query(poses[:, :3, 3])
    turns = Rotation.from_quat(task.reference.quaternion[steps], scalar_first=True)
    assert gaps.max() < 5e-4 and turns.as_matrix() == pytest.approx(poses[:, :3, :3], abs=1e-3)
    assert len(task.obstacles) == len(source["obstacles"])
