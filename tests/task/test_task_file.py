"""Task files: defaults, overrides, slips, and the files that reproduce a task."""

import dataclasses
import math

import numpy as np
import pytest
import trimesh
from meshes import soup, together
from task_files import BOX, load, wall, waypoint, write, write_sheets

from jcodesign.errors import InputError, InputWarning
from jcodesign.io.assets import ASSETS, built_ins
from jcodesign.task.task import Limits, ObjectiveSettings, PlannerSettings
from jcodesign.task.task_file import load_task

pytestmark = pytest.mark.filterwarnings("error::jcodesign.errors.InputWarning")


def assert_stands_alone(task, folder):
    folder.mkdir()
    for name, content in task.files.items():
        (folder / name).write_bytes(content)
    again = load_task(folder / "task.toml")
    assert again.files == task.files
    np.testing.assert_equal(*([*map(dataclasses.asdict, t.moves)] for t in (again, task)))


def test_defaults(tmp_path):
    task = load(tmp_path, name=None)
    assert (task.name, task.safety_margin, task.gravity[2]) == ("trial", 0.01, -9.81)
    assert task.limits == Limits(None, 1, math.inf)
    assert task.objective == ObjectiveSettings(0.01, 0, 0.001, "absolute")
    assert task.planner == PlannerSettings()
    assert (task.tracking.frame, task.tracking.priority) == ("world", (0, 1, 2))
    assert task.tracking.tolerance.tolist() == [0.001] * 3 + [0.01] * 3
    assert not np.any([task.mount.low, task.mount.high])


@pytest.mark.parametrize("name", built_ins("task"))
def test_examples_stand_alone(tmp_path, name):
    assert_stands_alone(load_task(name), tmp_path / "copy")


def test_a_task_from_windows_stands_alone(tmp_path):
    folder = tmp_path / "Tâches 2"
    for name, x in (("a", 2), ("b", 3)):
        (folder / name).mkdir(parents=True)
        write_sheets(folder / name / "task.obj", wall(x, -1, 1, -1, 1))
    (folder / "a/task.toml").write_text((ASSETS / "concert.toml").read_text(), "utf-16")
    rows = "Pass 1\r\nX;Y;Z;Roll;Pitch;Yaw;Note\r\n0;0;500,5;0;0;0;go\r\n100;0;500,5;0;0;0,1;\r\n"
    (folder / "trajectory.csv").write_bytes(rows.encode("utf-8-sig"))
    with pytest.warns(InputWarning, match="column 'Note' is passed over"):
        task = load(
            folder,
            modules="a\\task.toml",
            waypoint=None,
            toolpath={"file": "trajectory.csv", "units": "MM", "duration": 3, "torque": [0, 0, 1]},
            obstacle=[{"shape": "Mesh", "file": f"{name}\\task.obj"} for name in "ab"],
        )
    np.testing.assert_allclose(task.reference.position[-1], [0.1, 0, 0.5005], atol=1e-6)
    np.testing.assert_allclose(task.reference.torque[-1], [0, 0, 1], atol=1e-6)
    assert len(task.files) == 5
    assert "trajectory.csv" not in task.files
    assert_stands_alone(task, tmp_path / "copy")


def test_chosen_times_stand_alone(tmp_path):
    points = [waypoint(None, (0, 0, 0.3)), waypoint(None, (1, 0, 0.3), payload=2)]
    points.append(waypoint(None, (1, 0, 0.3), duration=0.333))
    assert_stands_alone(load(tmp_path, waypoint=points, obstacle=[BOX]), tmp_path / "copy")


def test_overrides():
    overrides = {
        "objective.effort": 0,
        "limits.mount_moment": "inf",
        "limits.joints": np.int64(6),
        "planner.horizon": 5,
        "mount.z": (0.5, 0.8),
        "mount.platform": None,
        "waypoint.18.time": 90,
        "obstacle.kerb.size.3": 0.2,
    }
    task = load_task("drilling", overrides)
    assert (task.objective.effort, task.planner.horizon) == (0, 5)
    assert task.limits == Limits(6, 1, math.inf)
    assert (task.mount.low[2], task.mount.high[2], task.mount.platform) == (0.5, 0.8, None)
    assert task.reference.time[-1] == 90
    assert task.obstacles[1].shape.size.tolist() == [1, 6, 0.2]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"format": 2, "novel": 1}, "format = 2 is newer"),
        ({"paylod": 1}, "unknown key 'paylod'. Did you mean 'payload'"),
        ({"planner.Horizon": 1}, "planner: unknown key.*mean 'horizon'"),
        ({"planner.dt": 0.1}, "planner.dt: must be less than or equal to 0.01"),
        ({"tool": "griper"}, "tool: .*mean 'gripper'"),
        ({"tool": None}, "tool: is missing"),
        ({"modules": "consert"}, "modules: .*mean 'concert'"),
        ({"modules": "absent.toml"}, "modules: no such file"),
        ({"payload": "2 kg"}, "payload: must be a number"),
        ({"payload": True}, "payload: must be a number"),
        ({"payload" + ".a" * 999: 1}, "over 64 parts"),
        ({"payload.mass": 1}, "payload"),
        ({"tool.name": 1}, "tool is a single value"),
        ({"waypoint.0.time": 1}, "numbered 1 to 2"),
        ({"safety_margin": 10}, "10 mm is 0.01"),
        ({"gravity": [0, 0, -9810]}, "gravity.3"),
        ({"mount.yaw": [-180, 180]}, "mount.yaw.1: .*radians"),
        ({"mount.x": [1, -1]}, "mount.x: .*lower number first"),
        ({"mount.x": [-1500, 1500]}, "mount.x: .*millimetres"),
        ({"mount.z": 750}, "from the nearest allowed mount.*millimetres"),
        ({"mount.on": "pots"}, "mount.on: .*mean 'post'"),
        ({"tracking.free": ["z"]}, "take it out of priority"),
        ({"tracking.priority": ["yaw"]}, "tracking.priority.1: must be 'x'"),
        ({"tracking.position_tolerance": 0}, "position_tolerance"),
        ({"limits.torque_fraction": 80}, "torque_fraction"),
        ({"waypoint.2.rpy": [180, 0, 0]}, "waypoint.2.rpy.1: .*180 degrees is 3.14159"),
        ({"waypoint.2.position": [500, 700, 500]}, "waypoint.2.position: .*millimetres"),
        ({"waypoint.2.position": [5, 0, 0]}, "waypoint.2.position: .*reach beyond 4.4 m"),
        ({"waypoint.2.position": [1, 0]}, "must have 3 numbers, not 2"),
        ({"waypoint.2.position.2": math.nan}, "waypoint.2.position.2: must be a finite"),
        ({"waypoint.2.position": [0.5, 0, 0.2]}, "waypoint.2.position: lies inside.*'post'"),
        ({"waypoint.2.move": "line"}, "waypoint.2: the line to it runs through 'post'"),
        ({"waypoint.1.time": 7}, "waypoint.2.time: 6 s is not after 7 s"),
        ({"waypoint.2.time": 0.001}, "less than one step"),
        ({"waypoint.2.time": 12000}, "the limit is 200,000"),
        ({"waypoint.2.duration": 1}, "time or duration, not both"),
        ({"waypoint.2": None}, "needs 2 or more"),
        ({"waypoint": None}, "needs one of"),
        ({"toolpath.file": "a.csv"}, "has waypoint and toolpath"),
        ({"path.clearance": 0.5}, "waypoint.1.position: is 0.45 m from 'post'"),
        ({"path.max_speed": 0.169}, "waypoint.2.time: found no path.*max_speed"),
        ({"obstacle.1.radius": 1}, r"obstacle.1 \('post'\): radius does not apply"),
        ({"obstacle.1.shape": "sphere", "obstacle.1.size": None}, "radius is missing"),
        ({"obstacle.1.size": [3, 3, 3]}, "mount: every allowed position is .* inside"),
        ({"obstacle": [BOX, BOX]}, "used twice"),
        ({"obstacle": [BOX] * 257}, "the limit is 256"),
    ],
)
def test_slips_are_refused_by_file_and_key(tmp_path, overrides, message):
    with pytest.raises(InputError, match=rf"trial\.toml: .*{message}"):
        load_task(write(tmp_path, obstacle=[BOX]), overrides)


def test_names_match_however_their_accents_are_spelt(tmp_path):
    task = load(tmp_path, obstacle=[BOX | {"name": "Tu\u0308r"}], mount={"on": "T\u00fcr"})
    assert task.mount.on == task.obstacles[0].name == "Tür"


def test_names_that_are_not_tasks():
    with pytest.raises(InputError, match="mean 'palletising'"):
        load_task("palletizing")
    with pytest.raises(InputError, match="is a catalogue"):
        load_task(ASSETS / "concert.toml")


def test_units_of_a_mesh(tmp_path):
    write_sheets(tmp_path / "mm.obj", wall(2000, -400, 400, 0, 500))
    write_sheets(tmp_path / "m.obj", wall(2, -0.4, 0.4, 0, 0.5))
    task = load(tmp_path, obstacle=[{"shape": "mesh", "file": "mm.obj", "units": "mm"}])
    assert task.obstacles[0].shape.vertices.max(0).tolist() == [2, 0.4, 0.5]
    with pytest.raises(InputError, match=r'800 m across.*units = "mm"'):
        load(tmp_path, obstacle=[{"shape": "mesh", "file": "mm.obj"}])
    write_sheets(tmp_path / "small.obj", wall(20, -15, 15, 0, 5))
    with pytest.warns(InputWarning, match='set units = "mm"'):
        load(tmp_path, obstacle=[{"shape": "mesh", "file": "small.obj"}])
    with pytest.warns(InputWarning, match='set units = "m"'):
        load(tmp_path, obstacle=[{"shape": "mesh", "file": "m.obj", "units": "mm"}])


def test_a_mesh_whose_inside_cannot_be_told_is_warned_of(tmp_path):
    outer, inner = (trimesh.creation.box([size] * 3) for size in (4, 3))
    trimesh.Trimesh(outer.vertices, outer.faces[1:]).export(tmp_path / "gap.stl")
    mixed = soup(together(outer, inner))
    trimesh.Trimesh(mixed.vertices, mixed.faces).export(tmp_path / "mixed.stl")
    for name, cause in (("gap", "has gaps"), ("mixed", "not wound alike")):
        with pytest.warns(InputWarning, match=f"obstacle.1 .*{cause}.*cannot be told"):
            load(tmp_path, obstacle=[{"shape": "mesh", "file": f"{name}.stl"}])


def test_a_scene_over_the_limit_is_refused_before_a_mesh_is_read(tmp_path):
    with (tmp_path / "zeros.stl").open("wb") as file:
        file.truncate(84 + 50 * 1_500_000)
    with pytest.raises(InputError, match=r"obstacle.3 .*4,500,000 triangles"):
        load(tmp_path, obstacle=[{"shape": "mesh", "file": "zeros.stl"}] * 3)


def test_doubtful_values_are_warned_of(tmp_path):
    with pytest.warns(InputWarning, match="position_tolerance.*not millimetres"):
        load(tmp_path, tracking={"position_tolerance": 0.5})
    with pytest.warns(InputWarning, match="'post'.*in metres"):
        load(tmp_path, obstacle=[BOX | {"size": [100, 100, 600], "position": [500, 0, 200]}])


def test_a_tool_path_through_an_obstacle(tmp_path):
    (tmp_path / "path.csv").write_text("x,y,z,roll,pitch,yaw\n0,0,0.3,0,0,0\n1,0,0.3,0,0,0\n")
    keys = {"waypoint": None, "toolpath": {"file": "path.csv", "duration": 8}}
    with pytest.raises(InputError, match=r"toolpath: .* runs into 'post'"):
        load(tmp_path, obstacle=[BOX], **keys)
