import copy
import shutil
import tomllib
from itertools import product

import numpy as np
import pytest
import trimesh
from foreign_files import damaged, matrix, run_import
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from jcodesign.errors import InputError
from jcodesign.geometry.distance import point_distance
from jcodesign.importers.cobra.schema import ToleratedPose
from jcodesign.importers.cobra.tolerance import target, tracking_table
from jcodesign.importers.notes import Notes
from jcodesign.task.moves import TrackedMove
from jcodesign.task.task import AXES
from jcodesign.task.task_file import load_task

pytestmark = pytest.mark.filterwarnings("ignore:.*stricter than the source's")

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
    written = tomllib.loads(task.files["task.toml"].decode())["waypoint"]
    assert [w["position"] for w in written] == [a, b, c, c, b]
    assert [w["move"] for w in written[1:]] == ["joint", "joint", "line", "joint"]
    assert written[3]["duration"] == 0.7 and written[0]["rpy"] == pytest.approx(TILT)
    assert (task.cycle.order, task.cycle.closed) == ("given", False)
    assert task.objective.minimize == ("cycle_time",)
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
        ({axis: [-0.0087, 0.0087] for axis in ("N_x", "N_y", "N_z")}, (0, 1, 2), [0.0087] * 3),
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
    moves = convert(cobra(follow, *others))[0].moves
    references = [move.reference for move in moves if isinstance(move, TrackedMove)]
    position, force = (
        np.vstack([getattr(r, k) for r in references]) for k in ("position", "force")
    )
    gaps, steps = KDTree(position).query(points)
    assert gaps.max() < 0.002 and (np.diff(steps) > 0).all()
    pushed = np.isclose(force[steps], [1, 2, -30], atol=1e-5).all(1)
    assert pushed.sum() > 35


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
    lost = convert(source | {"costFunction": "jerk"})[1].split("Not carried over")[1]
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


def test_the_order_s_freedom_and_the_return(convert):
    goals = [goal(name, "reach", [0.5, 0.1 * n, 0.5]) for n, name in enumerate("abc")]
    task, _ = convert(cobra(*goals, goal("home", "returnTo")))
    assert (task.cycle.order, task.cycle.closed, len(task.waypoints)) == ("any", True, 3)
    order = {"type": "allGoalsFulfilledInOrder", "order": ["c", "b"]}
    task, _ = convert(cobra(*goals, constraints=[order]) | {"costFunction": "mass"})
    assert (task.cycle.order, task.cycle.closed) == ("given", False)
    assert task.objective.minimize == ("mass",)


def test_a_placement_that_leaves_rotation_out_frees_it(convert):
    mount = convert(cobra(base=pose([0, 0, 0], x=[-1, 1], y=[-1, 1], z=[0, 1])))[0].mount
    assert mount.high[3:] == pytest.approx([np.pi] * 3) and (mount.low[3:] == -mount.high[3:]).all()


def projections(error, nominal, frame):
    """CoBRA's projections of errors (..., 4, 4), which are in the nominal frame."""
    turn = np.array(nominal)[:3, :3] if frame == "world" else np.eye(3)
    position, rotation = error[:, :3, 3] @ turn.T, Rotation.from_matrix(error[:, :3, :3])
    vector, euler = rotation.as_rotvec() @ turn.T, rotation.as_euler("xyz")
    values = zip(
        ["x", "y", "z", "N_x", "N_y", "N_z", "R", "P", "Y"],
        np.hstack([position, vector, euler]).T,
        strict=True,
    )
    radii = {"r_sph": position, "r_cyl": position[:, :2], "Theta_R": vector}
    return dict(values) | {name: np.linalg.norm(v, axis=1) for name, v in radii.items()}


@pytest.mark.parametrize("seed", range(60))
def test_no_tolerance_is_ever_widened(seed):
    rng = np.random.default_rng(seed)
    names = [
        *rng.choice(["x", "y", "z", "r_sph", "r_cyl"], rng.integers(1, 4), replace=False),
        *rng.choice(["N_x", "N_y", "N_z", "Theta_R", "R", "P", "Y"], rng.integers(1, 4), False),
    ]
    bounds = {str(name): [-rng.uniform(0.01, 0.2), rng.uniform(0.01, 0.2)] for name in names}
    for name in bounds:
        if name in ("r_sph", "r_cyl", "Theta_R"):
            bounds[name][0] = 0.0
        elif name[0] in "xN" and rng.random() < 0.3:
            bounds[name] = [0.001, 0.006]
    frames = [str(f) for f in rng.choice(["nominal", "world"], len(names))]
    source = pose([0.5, 0, 0.5], rng.uniform(-3, 3, 3), **bounds) | {"toleranceFrame": frames}
    tolerated = ToleratedPose.model_validate(source)
    try:
        table = tracking_table([("goal", tolerated)], Notes())
    except InputError:
        assert [0.001, 0.006] in bounds.values()
        return
    widths = np.r_[
        np.ones(3) * table["position_tolerance"], np.ones(3) * table["orientation_tolerance"]
    ]
    free = [AXES.index(axis) for axis in table["free"] or []]
    errors = widths * rng.choice([-1, 1], (300, 6))
    errors[:, free] = rng.uniform(-1.8, 1.8, (300, len(free)))
    turns = Rotation.from_rotvec(errors[:, 3:])
    if len(spins := [axis - 3 for axis in free if axis >= 3]) == 1:  # a spin, then a tilt
        spin = errors[:, 3:] * np.eye(3)[spins[0]]
        turns = Rotation.from_rotvec(errors[:, 3:] - spin) * Rotation.from_rotvec(1.7 * spin)
    goal_pose = target(tolerated)
    poses = np.tile(np.eye(4), (300, 1, 1))
    poses[:, :3, :3] = goal_pose.rotation @ turns.as_matrix()
    poses[:, :3, 3] = goal_pose.apply(errors[:, :3])
    for (name, (low, high)), frame in zip(bounds.items(), frames, strict=True):
        values = projections(np.linalg.inv(source["nominal"]) @ poses, source["nominal"], frame)[
            name
        ]
        assert low - 1e-9 <= values.min() and values.max() <= high + 1e-9, name
