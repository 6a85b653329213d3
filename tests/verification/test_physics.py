"""Real drives against MuJoCo's own, the playback under physics, and its perturbed copies."""

import json
from dataclasses import replace
from itertools import islice

import mujoco
import numpy as np
import pytest
from motions import WORKSHOP_ARM, cycle_result, example_result, followed, judged, workshop_task

from jcodesign.cli.main import main
from jcodesign.geometry.pose import Pose
from jcodesign.geometry.shapes import Sphere
from jcodesign.model.mjcf import robot_xml
from jcodesign.model.replay import inverse_dynamics
from jcodesign.task.task import Obstacle
from jcodesign.verification.robustness import Spreads, perturbed_copies
from jcodesign.verification.simulate import simulate

DRIVES = {"armature": 0.05, "damping": 0.8, "friction": 1.5}


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    overrides = {"tracking.position_tolerance": 0.0005}
    return followed(workshop_task(tmp_path_factory.mktemp("task"), "", overrides), WORKSHOP_ARM)


@pytest.fixture(scope="module")
def cycle(tmp_path_factory):
    return cycle_result(tmp_path_factory.mktemp("task"), seconds=1.4)


def with_joints(task, only=None, **changes):
    def changed(module):
        if only not in (None, module.name):
            return module
        return replace(module, joints=tuple(replace(j, **changes) for j in module.joints))

    modules = {name: changed(module) for name, module in task.catalogue.modules.items()}
    catalogue = replace(task.catalogue, modules=modules)
    return replace(task, catalogue=catalogue, tool=changed(task.tool))


def test_torque_agrees_with_mujocos_inverse_dynamics(sound):
    task, random = with_joints(sound.task, **DRIVES), np.random.default_rng(0)
    q, ddq = random.uniform(-0.25, 0.25, (2, 20, 8))
    dq = random.uniform(0.5, 2, q.shape) * random.choice([-1, 1], q.shape)  # beyond any creep
    wrench = random.normal(0, 10, (20, 6))
    loads = inverse_dynamics(
        task, WORKSHOP_ARM, q, dq, 10 * ddq, wrench[:, :3], wrench[:, 3:], np.full(20, 0.5)
    ).loads

    model = mujoco.MjModel.from_xml_string(robot_xml(task, WORKSHOP_ARM))
    model.dof_solimp[:, :2] = 0.9999  # MuJoCo's dry friction is soft unless told otherwise
    data = mujoco.MjData(model)
    for row in range(20):
        data.qpos, data.qvel, data.qacc = q[row], dq[row], 10 * ddq[row]
        mujoco.mj_inverse(model, data)
        pushed, tcp = np.zeros(8), data.body("tcp")
        mujoco.mj_applyFT(model, data, wrench[row, :3], wrench[row, 3:], tcp.xpos, tcp.id, pushed)
        np.testing.assert_allclose(loads.torque[row], data.qfrc_inverse - pushed, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_deflection_and_bending_agree_with_springs_at_the_joints(sound, seed):
    along, across, random = 4e5, 2e5, np.random.default_rng(seed)
    task = with_joints(sound.task, stiffness=along, bending_stiffness=across)
    q, wrench = random.uniform(-0.25, 0.25, (1, 8)), random.normal(0, 20, (1, 6))
    motion = inverse_dynamics(
        task, WORKSHOP_ARM, q, 0 * q, 0 * q, wrench[:, :3], wrench[:, 3:], np.full(1, 0.5)
    )

    # Each joint becomes a spring, with more springs across its axis: two, or three for a slide.
    spec = mujoco.MjSpec.from_string(robot_xml(task, replace(WORKSHOP_ARM, start=None)))
    for joint, position in zip(list(spec.joints), q[0], strict=True):
        joint.stiffness[0], joint.springref = along, position
        axes = np.linalg.svd([joint.axis])[2][int(joint.type == mujoco.mjtJoint.mjJNT_HINGE) :]
        for number, axis in enumerate(axes):
            spring = joint.parent.add_joint(name=f"{joint.name} {number}", pos=joint.pos, axis=axis)
            spring.stiffness[0] = across
    model = spec.compile()
    model.dof_armature, model.dof_damping = 1.0, 2e4
    data = mujoco.MjData(model)
    data.qpos, data.body("tcp").xfrc_applied = model.qpos_spring, wrench[0]
    mujoco.mj_step(model, data, 2000)
    sag = data.body("tcp").xpos - motion.origins["tcp"][0]
    assert np.linalg.norm(sag) > 1e-4
    np.testing.assert_allclose(motion.loads.sag[0], sag, atol=0.005 * np.linalg.norm(sag))
    for joint, moment in enumerate(motion.loads.bending_moment[0], 1):
        names = [model.joint(j).name for j in range(model.njnt)]
        tilts = [data.joint(name).qpos[0] for name in names if name.startswith(f"joint{joint} ")]
        assert moment == pytest.approx(across * np.linalg.norm(tilts), rel=0.01, abs=0.02)


@pytest.mark.parametrize(("share", "faults"), [(1.0001, []), (0.9999, ["bending"])])
def test_a_bearing_binds(sound, share, faults):
    task = with_joints(
        sound.task, "fork", max_bending=share * sound.loads.bending_moment[:, 3].max()
    )
    margins = judged(task, sound.design, sound.trajectory).verdict.margins
    assert [margin.kind for margin in margins if margin.slack < 0] == faults


def test_feasible_designs_stay_in_their_tubes_under_physics(sound):
    for result in (sound, example_result("palletising")):
        simulation = simulate(result.task, result.design, result.trajectory)
        assert min(m.slack for m in simulation.margins if m.kind == "tracking") > 0
        assert 0 < np.abs(simulation.error[:, :3]).max() < 1e-4


@pytest.mark.parametrize("drives", [DRIVES, {"friction": 1.5}])
def test_a_cycle_plays_with_its_payloads_and_real_drives(cycle, drives):
    real = judged(with_joints(cycle.task, **drives), cycle.design, cycle.trajectory)
    simulation = simulate(real.task, real.design, real.trajectory)
    assert simulation.passed
    assert np.abs(simulation.positions - real.positions).max() < 2e-5
    # The motors gave what the verdict says, friction and all.
    off = [np.abs(simulation.torque - each.loads.torque)[:, :3].mean() for each in (real, cycle)]
    assert off[0] < 0.1 < 0.8 < off[1]


def test_a_hard_push_on_a_light_wrist_does_not_buckle_the_playback(sound):
    pushed = replace(sound.reference, force=500 * sound.reference.force)
    task = with_joints(sound.task, max_torque=np.inf)
    assert simulate(task, sound.design, replace(sound.trajectory, reference=pushed)).passed


def test_an_overloaded_arm_sags(sound):
    task = with_joints(sound.task, "column", max_torque=75.0)  # it must lift 83 N
    simulation = simulate(task, sound.design, sound.trajectory)
    assert not simulation.passed
    assert simulation.error[-1, 2] < -0.3
    assert np.abs(simulation.torque[:, 0]).max() == 75.0
    assert np.abs(simulation.positions - sound.positions)[:50, 1:].max() < 0.01  # nothing flails


def test_a_sagging_assist_branch_fails_too(sound):
    task = with_joints(sound.task, "swing", max_torque=2.0)
    simulation = simulate(task, sound.design, sound.trajectory)
    assert not simulation.passed
    assert simulation.margins[0].where == "joint 8 (swing)"


def copies(task, result, count=6, **spreads):
    drawn = perturbed_copies(task, result.design, result.trajectory, Spreads(**spreads), 0)
    return list(islice(drawn, count))


def test_exactly_the_copies_with_a_heavier_payload_overload_a_full_motor(sound):
    task = with_joints(sound.task, "column", max_torque=sound.loads.torque[:, 0].max())
    drawn = copies(task, sound, mount_shift=0, mount_tilt=0, payload_spread=0.02)
    failures = {(c.payload_factor > 1, c.first_failure and c.first_failure.kind) for c in drawn}
    assert failures == {(True, "torque"), (False, None)}


def test_a_shifted_mount_fails_by_contact_and_not_by_its_offset(sound):
    """The probe ends 1 mm short of a ball that is all but a wall."""
    wall = Obstacle("wall", Sphere(100.0), Pose.from_rpy((1.1 + 0.011 + 100, 0, 0.7)))
    drawn = copies(replace(sound.task, obstacles=(wall,)), sound, mount_tilt=0, payload_spread=0)
    for copy in drawn:
        assert copy.tool_offset == pytest.approx(np.linalg.norm(copy.mount.position))
        assert (copy.first_failure is not None) == (copy.mount.position[0] > 0.001)
    assert {c.first_failure and c.first_failure.kind for c in drawn} == {None, "obstacle_clearance"}


def test_the_command_states_the_spreads_the_share_and_the_first_failure(sound, tmp_path, capsys):
    bound = {"limits.peak_bending": 1.0001 * sound.metrics["peak_bending"]}
    followed(workshop_task(tmp_path, "", bound), sound.design).save(tmp_path / "out")
    command = ["verify", str(tmp_path / "out"), "--samples", "4", "--mount-shift", "0.002"]
    assert main([*command, "--json"]) == 1
    found = json.loads(capsys.readouterr().out)["samples"]
    assert found["spreads"] == {"mount_shift": 0.002, "mount_tilt": 0.002, "payload_spread": 0.1}
    assert 0 < found["held"] == 4 - found["first_failures"][0]["copies"]
    assert main(command) == 1
    text = capsys.readouterr().out
    assert f"{found['held']} of 4 perturbed copies hold" in text
    assert "by 2 mm along and 2 mrad about each axis, the payload by 10%" in text
    assert "at worst: Limit, peak bending" in text
    assert main([*command, "--payload-spread", "0", "--mount-tilt", "0"]) == 0


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--samples 0", "--samples: must be 1 or more"),
        ("--mount-shift 0.001", "--mount-shift: needs --samples"),
        ("--samples 2 --mount-shift 3", "in metres"),
        ("--samples 2 --payload-spread 10", "10% is 0.1"),
        ("--samples 2 --mount-tilt nan", "must be 0 or more"),
        ("--samples 2 --seed -1", "must be 0 or more"),
    ],
)
def test_bad_spreads_are_refused(flags, words, capsys):
    assert main(["verify", "anywhere", *flags.split()]) == 2
    assert words in capsys.readouterr().err
