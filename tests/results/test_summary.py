import re
import shlex

import numpy as np
import pytest
import shown
from motions import HOSTILE

from jcodesign.results.summary import summary
from jcodesign.results.wording import fault
from jcodesign.verification.verdict import Margin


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
    assert numbers(text, "joint 1 (column)") == pytest.approx([400, *column], abs=0.06)
    assert numbers(text, "mount (tipping)") == pytest.approx(tipping, abs=0.06)
    assert "assist" not in summary(single, "out")


def test_alternatives_are_listed_by_joint_count(searched):
    text, single = summary(searched, "out"), searched.alternatives[7]
    assert text.index("  7 joints") < text.index("  8 joints (this one)")
    assert numbers(text, "7 joints") == pytest.approx([11.6, *single.metrics.values()], rel=1e-3)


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
        f'Torque, joint 5 (<b>Gelenk & "Ü"</b>), at {when:.2f} s: {torque.max():.3g} Nm '
        f"is {torque.max() - 20:.3g} Nm above the limit of 20 Nm."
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
