"""Self-timed tasks from end to end, on the workshop kit. They share their programs."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from motions import CYCLE_TASK, WORKSHOP_ARM, workshop_task

import jcodesign
from jcodesign.cli.main import main
from jcodesign.verification.simulate import simulate

QUICK = {"generations": 100}  # the population is that of `evaluate`, so one program serves both
ASKED = {"objective.minimize": ["cycle_time", "mass"], "path.max_acceleration": 3.0}
POST = """
[[obstacle]]
name = "post"
shape = "cylinder"
radius = 0.02
height = 0.3
position = [0.85, 0.14, 0.75]
"""


def cycle(folder, **overrides):
    return workshop_task(folder, POST, ASKED | overrides, CYCLE_TASK)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return jcodesign.optimize(cycle(tmp_path_factory.mktemp("cycle")), **QUICK)


def test_a_cycle_is_found_verified_saved_and_played(result, tmp_path):
    assert result.feasible and result.task.reference is None
    np.testing.assert_allclose(result.positions[-1], result.positions[0], atol=1e-6)
    assert (
        result.trajectory.order == [0, 1, 2, 3]
        and np.isin(result.waypoint_times, result.time).all()
    )
    assert result.metrics["cycle_time"] == pytest.approx(result.history[-1].best_score, rel=0.25)
    assert (
        min(m.slack for m in result.verdict.margins if m.kind != "design") < 0.02
    )  # no time to spare
    assert simulate(result.task, result.design, result.trajectory).passed
    result.save(tmp_path)
    assert jcodesign.load_result(tmp_path).metrics == pytest.approx(result.metrics)


def test_the_front_trades_time_for_mass(result):
    time, mass = np.array(
        [[each.metrics[k] for k in ("cycle_time", "mass")] for each in result.front]
    ).T
    assert all(each.feasible for each in result.front) and result.front[0].design == result.design
    assert (np.diff(time) > 0).all() and (np.diff(mass) < 0).all()


def test_a_bound_on_a_metric_is_kept_and_an_impossible_one_is_named(result, tmp_path):
    lighter = jcodesign.optimize(
        cycle(tmp_path, **{"limits.energy": 0.8 * result.metrics["energy"]}), **QUICK
    )
    assert lighter.feasible and lighter.metrics["energy"] <= 0.8 * result.metrics["energy"]
    hasty = jcodesign.optimize(
        cycle(tmp_path, **{"limits.cycle_time": 0.88 * result.metrics["cycle_time"]}), **QUICK
    )
    assert not hasty.feasible


def test_any_order_undoes_a_criss_cross(result, tmp_path):
    corners = [[0.9, 0.4, 0.5], [0.9, -0.3, 0.5], [0.9, -0.3, 0.8], [0.9, 0.4, 0.8]]
    rpy = [0.0, np.pi / 2, 0.0]
    crossed = [{"position": corners[k], "rpy": rpy, "move": "joint"} for k in (0, 2, 3, 1)]
    given, free = (
        jcodesign.optimize(
            cycle(tmp_path, waypoint=crossed, **{"cycle.order": order, "obstacle.post": None}),
            **QUICK,
        )
        for order in ("given", "any")
    )
    assert given.feasible and given.trajectory.order == [0, 1, 2, 3]
    assert free.feasible and free.trajectory.order[2] == 1
    assert free.metrics["cycle_time"] < 0.95 * given.metrics["cycle_time"]


def test_given_times_and_durations_are_kept(result, tmp_path):
    task = cycle(tmp_path, **{"waypoint.2.duration": 1.234, "waypoint.4.time": 7.0})
    found = jcodesign.optimize(task, **QUICK)
    assert found.feasible and found.waypoint_times[1::2] == (1.23, 7.0)
    assert 2.5 < found.waypoint_times[2] < 6  # the two moves before the deadline share the time


def test_a_two_branch_arm_is_evaluated_where_it_stands(result, tmp_path):
    task = cycle(tmp_path)
    found = jcodesign.evaluate(task, replace(WORKSHOP_ARM, start=None))
    assert found.feasible and (found.design.mount, found.design.assist) == (
        WORKSHOP_ARM.mount,
        WORKSHOP_ARM.assist,
    )
    objective = jcodesign.build_objective(task)
    assert objective.decode(objective.encode(found.design)).modules == found.design.modules


def test_a_goal_that_no_arm_reaches_is_named(result, tmp_path, capsys):
    cycle(tmp_path)
    flags = [
        "--generations",
        "30",
        "--set",
        "waypoint.3.position.3=30",
        "--set",
        'objective.minimize="cycle_time"',
    ]
    assert (
        main(["optimize", str(tmp_path / "workshop.toml"), "--out", str(tmp_path / "out"), *flags])
        == 1
    )
    assert "waypoint 3" in capsys.readouterr().out
    assert json.loads((tmp_path / "out" / "design.json").read_text("utf-8"))["feasible"] is False


def test_the_map_calls_good_only_what_holds_there(result, tmp_path, capsys):
    result.save(tmp_path)
    assert main(["map", str(tmp_path), "--cells", "6", "--verify", "3"]) == 0
    assert main(["map", str(tmp_path)]) == 2 and "--force" in capsys.readouterr().err
    with (tmp_path / "map.csv").open() as file:
        cells = list(csv.DictReader(file))
    statuses = [cell["status"] for cell in cells]
    assert len(cells) == 36 and statuses.count("verified") == 3 and "none" in statuses
    cell = cells[statuses.index("screened")]
    place = [float(cell[axis]) for axis in ("x", "y", "z", "roll", "pitch", "yaw")]
    there = replace(
        result.design, mount=jcodesign.Mount(tuple(place[:3]), tuple(place[3:])), start=None
    )
    assert jcodesign.evaluate(result.task, there).feasible
    page = (tmp_path / "map.html").read_text("utf-8")
    assert page.count("<rect ") == 36 and "<b>Prüfstand" not in page
