"""Metrics of the user's own, on the gantry. All the searches share one set, and so one program."""

import csv
import json
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from motions import DATA

import jcodesign
from jcodesign import InputError, Metric
from jcodesign.cli.main import main
from jcodesign.screening.metric_table import MetricTable, from_log_loss, log_loss, loss, share_used
from jcodesign.task.task_file import with_overrides

QUICK = {"population": 64, "generations": 32}
ODD_NAME = "height <b>over</b> time"  # markup, which a report must show as text


def metrics():
    """Each call makes new functions, as a notebook does when a cell is run again."""
    return [
        Metric("speed", "m/s", "peak", lambda s: jnp.linalg.norm(s.jacobian[:3] @ s.velocity)),
        Metric("first_slide", "m", "peak", lambda s: jnp.abs(s.position[0]) - 1),
        Metric("heat", "", "mean", lambda s: jnp.sum(s.acceleration**2)),
        Metric(ODD_NAME, "m s", "integral", lambda s: s.tool_position[2] * s.tool_rotation[2, 2]),
    ]


def gantry(**overrides):
    return jcodesign.load_task(DATA / "gantry.toml", overrides, metrics())


@pytest.fixture(scope="module")
def slow():
    return jcodesign.optimize(gantry(**{"limits.speed": 0.4}), **QUICK)


def columns(folder, prefix):
    with (folder / "trajectory.csv").open() as file:
        rows = list(csv.DictReader(file))
    names = [name for name in rows[0] if name.rstrip("_0123456789") == prefix]
    return np.array([[float(row[name]) for name in names] for row in rows])


def test_a_bound_on_a_speed_slows_the_moves_to_it_and_holds_in_the_files(slow, tmp_path):
    assert slow.feasible and 2 * 1.2 / 0.4 < slow.metrics["cycle_time"] < 1.12 * 2 * 1.2 / 0.4
    slow.save(tmp_path)
    speed = np.linalg.norm(np.diff(columns(tmp_path, "q"), axis=0), axis=1) / 0.01
    assert 0.39 < speed.max() <= 0.4
    assert slow.metrics[ODD_NAME] == pytest.approx(0.5 * slow.metrics["cycle_time"], rel=0.01)
    assert (slow.sensitivities[0].kind, slow.sensitivities[0].where) == ("metric", "speed")
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "speed" in report and "&lt;b&gt;over" in report and ODD_NAME not in report


def test_a_negative_bound_turns_the_mount(slow):
    # The first slide may go 0.3 m each way, which it does at a yaw of 60 degrees.
    found = jcodesign.optimize(gantry(**{"limits.first_slide": -0.7}), **QUICK)
    assert found.feasible and found.metrics["first_slide"] <= -0.7
    assert found.design.mount.rpy[2] == pytest.approx(np.pi / 3, abs=0.02)


def test_a_bound_on_a_mean_is_kept(slow):
    found = jcodesign.refine(slow, gantry(**{"limits.heat": 0.3}))
    assert found.feasible and 0.25 < found.metrics["heat"] <= 0.3


def test_a_negative_metric_is_minimised_and_traded(slow):
    best = jcodesign.optimize(gantry(**{"objective.minimize": "first_slide"}), **QUICK)
    assert best.metrics["first_slide"] == pytest.approx(0.6 * np.cos(1.2) - 1, abs=0.005)
    task = gantry(**{"objective.minimize": ["cycle_time", "first_slide"]})
    front = jcodesign.optimize(task, population=64, generations=300).front
    times, slides = np.array(
        [[each.metrics[name] for name in task.objective.minimize] for each in front]
    ).T
    assert len(front) > 2 and (np.diff(times) > 0).all() and (np.diff(slides) < 0).all()


def test_a_result_opens_without_the_code_and_says_so(slow, tmp_path, capsys):
    slow.save(tmp_path)
    loaded = jcodesign.load_result(tmp_path)
    assert loaded.feasible and loaded.metrics == pytest.approx(slow.metrics)
    assert any(
        "'speed'" in each and "not checked again" in each for each in loaded.verdict.unchecked
    )
    assert main(["verify", str(tmp_path)]) == 0
    assert "Not checked: the bound on speed" in capsys.readouterr().out
    assert main(["refine", str(tmp_path)]) == 2
    assert "metrics=[...]" in capsys.readouterr().err

    assert "checked again" not in str(jcodesign.load_result(tmp_path, metrics()).verdict.unchecked)
    doubled = metrics()[0]._replace(value=lambda s: 2 * jnp.linalg.norm(s.velocity))
    with pytest.warns(jcodesign.InputWarning, match="not feasible"):
        assert not jcodesign.load_result(tmp_path, [doubled]).feasible


@pytest.mark.parametrize("stored", [0.41, None])
def test_a_bound_that_was_broken_stays_broken_without_the_code(slow, tmp_path, stored):
    replace(slow, alternatives={}).save(tmp_path)
    document = json.loads((tmp_path / "design.json").read_text("utf-8"))
    document["metrics"]["speed"], document["feasible"] = stored, False
    (tmp_path / "design.json").write_text(json.dumps(document), "utf-8")
    assert jcodesign.load_result(tmp_path).verdict.margins[0].where == "speed"
    assert not jcodesign.load_result(tmp_path).feasible


def test_programs_are_shared_only_by_functions_that_compute_the_same():
    weights = np.ones(3)
    metric = Metric("weighed", "", "mean", lambda s: s.torque @ weights)

    def table():
        return MetricTable.of(jcodesign.load_task(DATA / "gantry.toml", metrics=[metric]))

    before = table()
    assert table() == before and MetricTable.of(gantry()) == MetricTable.of(gantry())
    weights = np.array([1, 1, 1.0001])
    assert table() != before and repr(table()) != repr(before)


def test_overrides_keep_the_metrics():
    task = with_overrides(gantry(**{"limits.speed": 0.4}), {"limits.heat": 0, "payload": 1})
    assert task.limits.metrics == {"speed": 0.4, "heat": 0} and task.payload == 1
    assert all(metric.value for metric in task.own_metrics)


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        (Metric("mass", "kg", "peak", abs), "taken"),
        (Metric("a.b", "", "peak", abs), "no dot"),
        (Metric("a", "", "max", abs), "one of mean, peak, integral"),
        (Metric("a", "", "peak", 3), "must be a function"),
        (abs, "must be a list of jcodesign.Metric"),
        (Metric("a", "", "peak", lambda s: s.torque), r"one number.*\(3,\)"),
        (Metric("a", "", "peak", lambda s: max(s.torque[0], 0)), "cannot branch"),
        (Metric("a", "", "peak", lambda s: s.height), "no attribute 'height'"),
    ],
)
def test_a_wrong_metric_is_named(metric, message):
    with pytest.raises(InputError, match=message):
        jcodesign.build_objective(jcodesign.load_task(DATA / "gantry.toml", metrics=[metric]))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"limits.sped": 1}, "unknown key 'sped'.*'speed'"),
        ({"limits.speed": "fast"}, "limits.speed: must be a number"),
        ({"limits.manipulability": 1}, "min_manipulability"),
        ({"objective.minimize": "manipulability"}, "write '-manipulability'"),
    ],
)
def test_a_wrong_use_of_a_metric_is_named(overrides, message):
    with pytest.raises(InputError, match=message):
        gantry(**overrides)


def test_losses_and_shares_keep_the_order_of_values_of_either_sign():
    random = np.random.default_rng(0)
    values = np.sort(np.float32(random.choice([-1, 1], 50) * 10 ** random.uniform(-4, 6, 50)))
    assert (np.diff(loss(values)) > 0).all() and (loss(values) > 0).all()
    np.testing.assert_allclose(log_loss(values), np.log(loss(values)), atol=1e-4)
    np.testing.assert_allclose(from_log_loss(log_loss(values)), values, rtol=2e-3)
    for bound in np.float32([-3, 0, 0.02]):
        assert ((share_used(values, bound) <= 1) == (values <= bound)).all()
