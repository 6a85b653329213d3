"""Rules that have no size to plant a fault by, and keys that must not be passed over."""

from dataclasses import replace

import numpy as np
import pytest
from motions import (
    CYCLE_TASK,
    WORKSHOP_ARM,
    WORKSHOP_TASK,
    cycle_result,
    followed,
    judged,
    workshop_task,
)
from scipy.spatial.transform import Rotation

import jcodesign
from jcodesign.cli.main import main
from jcodesign.output.wording import faults


def test_a_part_is_not_put_down_before_it_is_picked_up(tmp_path):
    with pytest.warns(jcodesign.InputWarning, match="cycle.order: has no effect"):
        swapped = cycle_result(tmp_path, overrides={"cycle.order": "any"}, order=[0, 2, 1, 3])
    assert any("waypoint 4 must follow waypoint 3" in fault for fault in faults(swapped))


def test_the_first_waypoints_force_acts_on_the_return(tmp_path):
    plain, pushed = (
        cycle_result(tmp_path, overrides={"waypoint.1.force": [0, 0, newtons]})
        for newtons in (0, 30)
    )
    change = np.abs(pushed.loads.torque - plain.loads.torque).max(1)
    assert (change[451:] > 20).all() and change[0] > 20 and not change[1:451].any()


def test_a_force_in_a_joint_move_turns_with_the_arm_and_not_with_the_reference(tmp_path):
    result = cycle_result(tmp_path, overrides={"waypoint.3.force": [0, 0, 30]})
    quaternion = result.reference.quaternion.copy()
    quaternion[151:300] = Rotation.from_rotvec([1, 0, 0]).as_quat(scalar_first=True)
    turned = replace(result.trajectory, reference=replace(result.reference, quaternion=quaternion))
    again = judged(result.task, result.design, turned)
    np.testing.assert_allclose(again.loads.torque, result.loads.torque, atol=1e-9)


def test_a_return_along_a_line_is_judged_as_one_and_refused_for_planning(tmp_path, capsys):
    result = cycle_result(tmp_path, overrides={"waypoint.1.move": "line"})
    assert result.feasible  # the workshop's slides go straight
    bowed = result.positions.copy()
    bowed[450:, 0] += 0.002 * np.sin(np.linspace(0, np.pi, 151)) ** 4
    off_line = judged(result.task, result.design, replace(result.trajectory, positions=bowed))
    assert "in the move back to waypoint 1" in faults(off_line)[0]
    with pytest.raises(jcodesign.InputError, match=r"waypoint\.1\.move"):
        jcodesign.optimize(result.task)
    assert main(["check", str(tmp_path / "workshop.toml"), "--set", "waypoint.1.move=line"]) == 2
    assert "add a last waypoint" in capsys.readouterr().err


def test_the_arm_itself_must_rest_at_a_stop(tmp_path):
    result = followed(workshop_task(tmp_path), WORKSHOP_ARM)
    passing = result.positions.copy()
    from_stop = (result.time - 1.5) / 0.06
    passing[:, 0] += 0.0018 * from_stop * np.exp(-(from_stop**2))  # 30 mm/s, within the tolerance
    moved = judged(result.task, result.design, replace(result.trajectory, positions=passing))
    assert result.feasible and ["tool speed at a stop" in fault for fault in faults(moved)] == [
        True
    ]


def test_a_first_waypoints_payload_counts_from_its_time(tmp_path):
    task = workshop_task(tmp_path, overrides={"waypoint.1.time": 0.5, "waypoint.1.payload": 0.1})
    assert task.reference.payload[[0, 49, 50]].tolist() == [0.5, 0.5, 0.1]
    assert task.heaviest_payload == 0.5


@pytest.mark.parametrize(
    ("text", "key", "value", "named"),
    [
        (WORKSHOP_TASK, "waypoint.1.move", "line", "waypoint.1.move"),
        (WORKSHOP_TASK, "waypoint.1.payload", 2.0, "payload"),
        (CYCLE_TASK, "cycle.order", "any", "cycle.order"),
    ],
    ids=["move", "payload", "order"],
)
def test_a_key_with_nothing_to_apply_to_is_named(tmp_path, text, key, value, named):
    with pytest.warns(jcodesign.InputWarning, match=f": {named}: has no effect"):
        workshop_task(tmp_path, overrides={key: value}, text=text)
