"""The verdict on a design's own clock, and on the time between two steps."""

from dataclasses import replace

import numpy as np
import pytest
from motions import (
    WORKSHOP_ARM,
    WORKSHOP_TASK,
    cycle_result,
    judged,
    self_timed,
    workshop_task,
)
from scipy.spatial.transform import Rotation

from jcodesign.geometry.distance import segment_distance
from jcodesign.geometry.pose import Pose
from jcodesign.geometry.shapes import Box, Mesh, Sphere
from jcodesign.model.replay import replay
from jcodesign.model.trajectory import Trajectory
from jcodesign.output.wording import faults
from jcodesign.task.task import Obstacle
from jcodesign.verification.least_gaps import RESOLUTION
from jcodesign.verification.pairs import segments_to_boxes
from jcodesign.verification.sweep import Sweep

SWING = 7  # the assist joint: moving it leaves the tool alone


@pytest.fixture(scope="module")
def cycle(tmp_path_factory):
    return cycle_result(tmp_path_factory.mktemp("task"))


def said(result, task=None, positions=None, times=None, **reference):
    trajectory = Trajectory(
        replace(result.reference, **reference),
        result.positions if positions is None else positions,
        times or result.waypoint_times,
    )
    return " | ".join(faults(judged(task or result.task, result.design, trajectory)))


def bump(time, start, end):
    return np.sin(np.pi * np.clip((time - start) / (end - start), 0, 1)) ** 4


def test_a_sound_cycle_is_feasible(cycle):
    assert said(cycle) == ""
    assert cycle.metrics["cycle_time"] == 6


def test_the_order_is_free_only_if_the_task_says_so(tmp_path):
    swapped = {"order": [0, 2, 1, 3]}
    assert "waypoint 4 must follow waypoint 3" in said(cycle_result(tmp_path, **swapped))
    unloaded = {"cycle.order": "any", "waypoint.2.payload": None}
    free = cycle_result(tmp_path, overrides=unloaded, **swapped)
    assert said(free) == ""
    assert free.trajectory.order == [0, 1, 3, 2]
    assert "waypoint 2 must follow waypoint 1" in said(free, times=(0, 4.5, 1.5, 3.0))


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"waypoint.3.time": 3.01, "waypoint.4.duration": 1.49, "limits.cycle_time": 6}, ""),
        ({"waypoint.3.time": 3.03}, "time of waypoint 3, at 3.00 s: 0.03 s"),
        ({"waypoint.4.duration": 1.47}, "duration to waypoint 4"),
        ({"limits.cycle_time": 5.99}, "cycle time: 6 s is 0.01 s above"),
        ({"limits.energy": 10}, "energy"),
    ],
)
def test_given_times_and_bounds_are_kept(tmp_path, overrides, words):
    text = said(cycle_result(tmp_path, overrides=overrides))
    assert words in text if words else text == ""


@pytest.mark.parametrize(("key", "limit"), [("speed", 0.5), ("acceleration", 1.0)])
def test_the_paths_limits_bind_the_arm_whatever_the_reference_says(cycle, key, limit):
    task = replace(cycle.task, path=replace(cycle.task.path, **{f"max_{key}": limit}))
    standing = np.tile(cycle.positions[0], (len(cycle.time), 1))
    assert f"tool {key}" not in said(cycle, task, positions=standing)
    assert f"tool {key}" in said(cycle, task, position=0 * cycle.reference.position)


def test_the_paths_clearance_binds_on_lines_and_not_in_joint_moves(cycle):
    def near(step):
        ball = Obstacle("ball", Sphere(0.01), Pose(cycle.reference.position[step] - [0, 0, 0.05]))
        path = replace(cycle.task.path, clearance=0.045)
        return said(cycle, replace(cycle.task, obstacles=(ball,), path=path))

    assert "depth into the clearance of ball" in near(75)
    assert "depth into" not in near(225)


def test_every_goal_that_is_missed_is_named_with_its_distance(cycle):
    lift = 0.004 * bump(cycle.time, 2, 4) + 0.007 * bump(cycle.time, 4, 5)
    text = said(cycle, positions=cycle.positions + np.outer(lift, np.eye(8)[0]))
    assert "at waypoint 4: 7 mm is 6 mm above" in text
    assert "at waypoint 3: 4 mm is 3 mm above" in text


def test_the_planners_tube_and_loads_are_not_trusted(cycle):
    lifted = cycle.positions + 0.002 * np.eye(8)[0]
    assert "Tracking, z" in said(cycle, positions=lifted, tube=cycle.reference.tube + 1)
    light = replace(cycle.trajectory, reference=replace(cycle.reference, payload=0 * cycle.time))
    assert judged(cycle.task, cycle.design, light).metrics == cycle.metrics


@pytest.mark.parametrize(
    ("start", "end", "words"),
    [(2.5, 3.5, "distance from waypoint 3"), (0, 1.5, "line to waypoint 2"), (5.5, 6.5, "point 1")],
)
def test_a_reference_that_is_not_the_tasks(cycle, start, end, words):
    lift = np.outer(0.0002 * bump(cycle.time, start, end), [0, 0, 1])
    assert words in said(cycle, position=cycle.reference.position + lift)


def test_a_line_must_keep_the_tasks_orientation(cycle):
    turn = Rotation.from_rotvec(np.outer(0.02 * bump(cycle.time, 0, 1.5), [0, 0, 1]))
    turned = turn * Rotation.from_quat(cycle.reference.quaternion, scalar_first=True)
    assert "task's orientation" in said(cycle, quaternion=turned.as_quat(scalar_first=True))


def test_joint_moves_end_at_rest_and_a_cycle_closes(cycle):
    def swung(angle):
        return said(cycle, positions=cycle.positions + np.outer(angle, np.eye(8)[SWING]))

    assert swung(0.05 * bump(cycle.time, 1.6, 2.9)) == ""
    assert "at an end of a joint move, at 3.00 s, at waypoint 3" in swung(
        0.05 * bump(cycle.time, 2.3, 4.3)
    )
    assert "at the end of the cycle" in swung(0.002 * bump(cycle.time, 5, 7))
    assert "off a step" in said(cycle, times=(0, 1.5, 3.004, 4.5))


def test_a_retimed_tool_path_is_followed_whole_and_in_time(tmp_path):
    rows = [f"0.9,{y},{z},0,1.5708,0" for y, z in [(0, 0.7), (0.1, 0.7), (0, 0.7), (0, 0.6)]]
    (tmp_path / "path.csv").write_text("\n".join(["x,y,z,roll,pitch,yaw", *rows]))
    extra = '[objective]\nminimize = "cycle_time"\n[toolpath]\nfile = "path.csv"\nduration = 6.0'
    task = workshop_task(tmp_path, extra, text=WORKSHOP_TASK.split("[[waypoint]]")[0])

    def outcome(**timing):
        return said(judged(task, WORKSHOP_ARM, self_timed(task, WORKSHOP_ARM, **timing)))

    assert len(task.moves) == 3
    assert outcome(seconds=1.5) == ""
    assert "duration of the path" in outcome(seconds=2.1)
    assert "task's" in outcome(order=[2])
    assert "task's" in outcome(order=[0, 1, 0, 1, 2], seconds=1.1)


def leaping(result, joint, distance):
    """At rest but for one leap of a joint, between steps 300 and 301."""
    positions = np.tile(result.positions[0], (len(result.time), 1))
    positions[301:, joint] += distance
    return replace(result.trajectory, positions=positions)


def gaps(task, trajectory, name):
    margins = judged(task, WORKSHOP_ARM, trajectory).verdict.margins
    return [margin for margin in margins if "clearance" in margin.kind and name in margin.where]


@pytest.mark.parametrize("as_mesh", [False, True])
@pytest.mark.parametrize(("edge", "clear"), [(0.85, False), (0.9195, False), (0.9201, True)])
def test_a_sheet_that_is_swept_through_between_two_steps(cycle, as_mesh, edge, clear):
    """The probe, 10 mm in radius, ends at x = 0.9, and leaps from y = -0.1 to 0.07."""
    sheet = Obstacle("sheet", Box(np.array([1, 1e-4, 1])), Pose.from_rpy((edge + 0.5, 0, 0.6)))
    if as_mesh:
        corners = np.array([[edge, 0, 0], [edge, 0, 1], [2, 0, 0.5]])
        sheet = Obstacle("sheet", Mesh(corners, np.array([[0, 1, 2]])), Pose())
    level = replace(cycle.task, obstacles=(sheet,))
    trajectory = leaping(cycle, 2, 0.17 * np.cos(0.1))
    trajectory.positions[301:, 1] += 0.17 * np.sin(0.1)  # the mount is turned by 0.1 rad
    [margin] = gaps(level, trajectory, "sheet")
    assert (margin.slack >= 0) == clear
    assert clear or (3.0 < margin.time < 3.01 and margin.move == "in the move to waypoint 4")


def test_a_module_that_is_swept_through_between_two_steps(cycle):
    """A whole turn of the counterweight passes through the arm, and ends where it began."""
    assert min(m.slack for m in gaps(cycle.task, leaping(cycle, SWING, 0), "weight")) > 0
    assert min(m.value for m in gaps(cycle.task, leaping(cycle, SWING, 2 * np.pi), "weight")) < 0


def test_modules_that_may_touch_are_exempt(cycle):
    modules = cycle.task.catalogue.modules
    listed = modules | {"stage": replace(modules["stage"], may_touch=("weight",))}
    exempt = replace(cycle.task, catalogue=replace(cycle.task.catalogue, modules=listed))
    trajectory, pair = leaping(cycle, SWING, -2.4), "(stage) and module 7 (weight)"
    assert gaps(cycle.task, trajectory, pair)[0].slack < 0
    assert gaps(exempt, trajectory, pair) == []


@pytest.mark.parametrize("seed", range(3))
def test_no_point_travels_further_than_its_bound(cycle, seed):
    random = np.random.default_rng(seed)
    positions = random.normal(0, 0.5 / 10**seed, cycle.positions.shape) + cycle.positions
    motion = replay(cycle.task, cycle.design, replace(cycle.trajectory, positions=positions))
    sweep, span = Sweep(cycle.task, cycle.design, positions, motion), 1 / 16
    one, other = random.integers(len(sweep.links), size=(2, 3000))
    starts = span * random.integers(16 * sweep.last, size=3000)
    before, after = sweep.at(one, starts), sweep.at(one, starts + span)
    moved = np.linalg.norm(after - before, axis=-1).max(1)
    assert (moved <= sweep.travel(one, starts, span) + 1e-12).all()
    assert moved.sum() > 0.2 * sweep.travel(one, starts, span).sum() > 10 * RESOLUTION
    apart = [
        np.linalg.norm(sweep.at(other, t) - sweep.at(one, t), axis=-1)
        for t in (starts, starts + span)
    ]
    change = np.abs(apart[1] - apart[0]).max(1)
    assert (change <= sweep.relative_travel(one, other, starts, span) + 1e-12).all()


def test_the_closed_form_for_boxes_agrees_with_the_search():
    random, size = np.random.default_rng(0), np.array([0.5, 1.0, 0.25])
    ends = random.normal(0, 0.6, (6000, 2, 3))
    ends[:3000] = np.round(4 * ends[:3000]) / 4  # points, and segments along faces and edges
    found = segments_to_boxes(ends, np.tile(size / 2, (len(ends), 1)))
    searched = segment_distance(Box(size), Pose(), ends[:, 0], ends[:, 1])
    np.testing.assert_allclose(np.maximum(found, 0), np.maximum(searched, 0), atol=1e-8)
    assert (found >= searched - 1e-8).all()
