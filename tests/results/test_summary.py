import re
import shlex
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
import shown
from motions import HOSTILE, WORKSHOP_ARM, cycle_result, followed, judged, workshop_task

from jcodesign.results.move_times import move_times
from jcodesign.results.summary import summary
from jcodesign.results.wording import KINDS, fault, tightest, unchecked
from jcodesign.verification.verdict import Margin, MarginKind


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    return shown.searched(tmp_path_factory.mktemp("task"))


def numbers(text, label):
    [line] = [line for line in text.splitlines() if line.strip().startswith(label)]
    return [float(word) for word in re.findall(r"-?\d+\.?\d*", line.split(label)[1])]


def test_it_names_the_arm_the_mount_and_the_device(searched):
    text = summary(searched, "out")
    assert text.startswith(f"{HOSTILE}: FEASIBLE")
    assert "trunk  column > stage > fork\n" in text
    assert "assist (output 2) swing > weight\n" in text
    assert numbers(text, "Mount") == [0, 0, 0, 0, 0, 5.73]
    assert "192 candidates in 3 s, seed 7, device cpu" in text


def test_loads_without_the_assist_branch_are_those_of_the_arm_that_lacks_it(searched):
    text, single = summary(searched, "out"), searched.alternatives[7]
    column = [np.abs(each.loads.torque[:, 0]).max() for each in (searched, single)]
    tipping = [each.loads.mount_moment.max() for each in (searched, single)]
    assert numbers(text, "joint 1 (column)")[:3] == pytest.approx([400, *column], abs=0.06)
    assert numbers(text, "mount (tipping)") == pytest.approx(tipping, abs=0.06)
    assert "assist" not in summary(single, "out")


def test_alternatives_are_listed_by_joint_count(searched):
    text, single = summary(searched, "out"), searched.alternatives[7]
    assert text.index("  7 joints") < text.index("  8 joints (this one)")
    weighted = [single.metrics[name] for name in ("score", "effort", "manipulability")]
    assert numbers(text, "7 joints") == pytest.approx([*weighted, 11.6], rel=1e-3)


def test_the_next_command_can_be_pasted(searched):
    command = summary(searched, "my results/it's").splitlines()[-1].split(":", 1)[1]
    assert shlex.split(command) == ["jcodesign", "verify", "my results/it's", "--simulate"]


def test_an_infeasible_result_says_what_where_when_and_by_how_much(tmp_path):
    result = shown.overloaded(tmp_path)
    torque = np.abs(result.loads.torque[:, 4])
    when = result.task.reference.time[torque.argmax()]
    text = summary(result, "out")
    assert "INFEASIBLE" in text.splitlines()[0]
    assert (
        f'Torque, joint 5 (<b>Gelenk & "Ü"</b>), at {when:.2f} s, in the move to waypoint 3: '
        f"{torque.max():.3g} Nm is {torque.max() - 20:.3g} Nm above the limit of 20 Nm."
    ) in text
    assert f"OVER {torque.max():.1f} Nm" in text


@pytest.mark.parametrize(
    ("kind", "value", "limit", "unit", "words"),
    [
        ("torque", 160.02, 160, "Nm", "160.02 Nm is 0.02 Nm above the limit of 160 Nm."),
        ("tracking", 0.0007, 0.0005, "m", "0.7 mm is 0.2 mm above the limit of 0.5 mm."),
        ("position", -2.5, -2.4, "rad", "-2.5 rad is 0.1 rad below the limit of -2.4 rad."),
        ("self_clearance", -0.02, 0.01, "m", "-20 mm is 30 mm below the safety margin of 10 mm."),
        ("design", 6, 5, "", "here: 6 is 1 above the limit of 5."),
        ("position", np.nan, 1e6, "rad", "at 1.50 s: not a finite number."),
    ],
)
def test_a_fault_in_words(kind, value, limit, unit, words):
    assert fault(Margin(kind, "here", 1.5, value, limit, unit, -1.0)).endswith(words)


def test_every_kind_of_limit_has_a_name_and_advice():
    assert set(KINDS) == set(get_args(MarginKind))


def test_the_front_is_a_table_of_the_tasks_own_objectives(tmp_path):
    result = shown.traded(tmp_path)
    text = summary(result, "out")
    assert re.search(r"Trade-off +cycle time +mass\n", text)
    assert numbers(text, "1: 8 joints (this one)") == [6, 14]
    assert numbers(text, "2: 7 joints") == [8, 11.6]
    assert "score" not in text


def test_each_move_has_its_time_and_the_limit_that_sets_it(tmp_path):
    overrides = {"cycle.order": "any", "waypoint.2.duration": 1.4, "path.max_speed": 0.67}
    result = cycle_result(tmp_path, overrides=overrides, order=[0, 2, 1, 3], seconds=1.4)
    rows = move_times(result)
    assert [row.name for row in rows] == ["1 to 2", "2 to 4", "4 to 3", "3 to 1"]
    assert [row.kind for row in rows] == ["line", "joint", "joint", "joint"]
    assert [row.seconds for row in rows] == pytest.approx([1.4] * 4)
    assert (rows[0].set_by, rows[3].set_by) == ("the task's time", "tool speed")
    assert rows[1].set_by.startswith("none: ")
    quick = cycle_result(tmp_path, seconds=0.54)  # the line peaks at 5.77 * 0.1 m / (0.54 s)^2
    assert move_times(quick)[0].set_by == "acceleration of joint 2 (stage)"
    assert re.search(r"3 to 1 +joint +1.40 s  tool speed", summary(result, "out"))


def test_an_untimed_move_on_the_tasks_clock_is_set_by_the_path(tmp_path):
    task = workshop_task(tmp_path, overrides={"waypoint.3.time": None})
    rows = move_times(followed(task, WORKSHOP_ARM))
    assert [row.set_by for row in rows] == ["the task's time", "the path's own timing"]


def test_the_tightest_limits_leave_out_what_the_timing_fills(tmp_path):
    result = cycle_result(tmp_path, overrides={"path.max_speed": 0.71})
    assert result.verdict.margins[0].kind == "path"
    kinds = [margin.kind for margin in tightest(result, 3)]
    assert len(kinds) == 3
    assert not set(kinds) & {"path", "velocity", "acceleration"}
    assert "self_clearance" in kinds


def test_it_says_what_was_not_checked(searched):
    catalogue = replace(searched.task.catalogue, assumptions=("No inertias were given.",))
    text = summary(replace(searched, task=replace(searched.task, catalogue=catalogue)), "out")
    assert "Bearings were not checked" in text
    assert f"up to {searched.metrics['peak_bending']:.3g} Nm" in " ".join(text.split())
    assert "No inertias were given." in text

    def rated(module):
        return replace(module, joints=tuple(replace(j, max_bending=99) for j in module.joints))

    modules = {name: rated(module) for name, module in catalogue.modules.items()}
    task = replace(searched.task, catalogue=replace(searched.task.catalogue, modules=modules))
    assert "for joint 7." in unchecked(judged(task, searched.design, searched.trajectory))[0]
    task = replace(task, tool=rated(task.tool))
    assert unchecked(judged(task, searched.design, searched.trajectory)) == []
