"""Self-timed tasks from end to end, on the workshop kit. They share their programs."""

import csv
import json
import signal
from dataclasses import replace

import numpy as np
import pytest
from motions import CYCLE_TASK, WORKSHOP_ARM, workshop_task

import jcodesign
from jcodesign.cli.main import main
from jcodesign.planning.detours import with_detours
from jcodesign.planning.finalists import plan_and_verify
from jcodesign.planning.first_plans import Planner
from jcodesign.planning.refining import Request
from jcodesign.screening.problem import set_up
from jcodesign.search.signals import Terminated
from jcodesign.verification.simulate import simulate

QUICK = {"generations": 72}  # the population is that of `evaluate`, so one program serves both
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


def test_a_search_resumes_with_its_refined_designs(result, tmp_path, monkeypatch):
    def interrupt(self, row, expected):
        if row.generation == 59:
            signal.raise_signal(signal.SIGTERM)

    path = tmp_path / "checkpoint.npz"
    monkeypatch.setattr("jcodesign.search.progress.Bar.update", interrupt)
    with pytest.raises(Terminated):
        jcodesign.optimize(result.task, **QUICK, checkpoint=path)
    with np.load(path) as stored:
        assert len(stored["refined.variables.q"]) > 0
    assert jcodesign.optimize(result.task, checkpoint=path, resume=True).is_same_arm(result)


def test_the_front_trades_time_for_mass(result):
    time, mass = np.array(
        [[each.metrics[k] for k in ("cycle_time", "mass")] for each in result.front]
    ).T
    assert len(result.front) >= 2
    assert all(each.feasible for each in result.front) and result.front[0].design == result.design
    assert (np.diff(time) > 0).all() and (np.diff(mass) < 0).all()


def test_a_bound_on_a_metric_is_kept_and_an_impossible_one_is_named(result, tmp_path):
    lighter = jcodesign.optimize(
        cycle(tmp_path, **{"limits.energy": 0.8 * result.metrics["energy"]}), **QUICK
    )
    assert lighter.feasible and lighter.metrics["energy"] <= 0.8 * result.metrics["energy"]
    # No arm can beat 2.41 s, which is as much as the task's own check can rule out.
    hasty = jcodesign.optimize(cycle(tmp_path, **{"limits.cycle_time": 2.42}), generations=30)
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


def test_a_detour_clears_a_blocked_move(result, tmp_path):
    """A ball lies in the middle of the direct way. No refinement helps: the detour is all."""
    design = replace(WORKSHOP_ARM, assist=(), start=WORKSHOP_ARM.start[:7])
    ball = {"shape": "sphere", "radius": 0.04, "position": [0.9, 0.15, 0.6]}
    rpy = [0.0, np.pi / 2, 0.0]
    ends = [
        {"position": [0.9, -0.1, 0.6], "rpy": rpy},
        {"position": [0.9, 0.4, 0.6], "rpy": rpy, "move": "joint"},
    ]
    changes = {f"obstacle.post.{key}": value for key, value in ball.items()}
    task = cycle(tmp_path, waypoint=ends, **changes, **{"obstacle.post.height": None})
    setup = set_up(task, keep=design)
    [direct] = Planner(setup).from_candidates([setup.codec.candidate(design)])
    blocked, cleared = plan_and_verify([Request(direct), Request(with_detours(direct, 0))], None)
    assert blocked.verdict.margins[0].kind == "obstacle_clearance" and not blocked.feasible
    assert cleared.feasible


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
