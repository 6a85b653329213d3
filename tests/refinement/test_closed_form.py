"""The search, `refine` and the sensitivities, on a gantry whose best cycle is known."""

import json
import re
import subprocess
import sys
from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest
from motions import DATA

import jcodesign
from jcodesign.cli.main import main
from jcodesign.planning.finalists import BRIEF
from jcodesign.planning.first_plans import Planner
from jcodesign.planning.refining import Effort, Request, program_arguments
from jcodesign.refinement.optimiser import refine_batch
from jcodesign.runtime.compiling import for_platform
from jcodesign.screening.problem import set_up

TASK = DATA / "gantry.toml"
QUICK = {"population": 64, "generations": 32}
SPEED, ACCELERATION, DISTANCE = 0.5, 2.0, 1.2


def cycle_time(yaw):
    """There and back, each with a trapezoid of speed on the slide that has further to go."""
    further = DISTANCE * max(np.cos(yaw), np.sin(yaw))
    return 2 * (further / SPEED + SPEED / ACCELERATION)


BEST = cycle_time(np.pi / 4)


@pytest.fixture(scope="module")
def best():
    return jcodesign.optimize(jcodesign.load_task(TASK), **QUICK)


@pytest.fixture(scope="module")
def askew():
    return jcodesign.optimize(jcodesign.load_task(TASK, {"mount.yaw": 0.1}), **QUICK)


def test_the_search_finds_the_best_cycle(best):
    assert best.feasible
    assert best.design.mount.rpy[2] == pytest.approx(np.pi / 4, abs=0.01)
    assert 0.999 * BEST < best.metrics["cycle_time"] < 1.015 * BEST


def test_the_sensitivities_are_those_of_the_closed_form(best):
    cruising, ramping = BEST - 2 * SPEED / ACCELERATION, 2 * SPEED / ACCELERATION
    wanted = {"velocity": (ramping - cruising) / BEST, "acceleration": -ramping / BEST}
    for kind, elasticity in wanted.items():
        total = sum(each.elasticity for each in best.sensitivities if each.kind == kind)
        # They are those of the spline, whose knots do not fall at the ends of the ramps.
        assert total == pytest.approx(elasticity, rel=0.4)
    assert [each.kind for each in best.sensitivities[:2]] == ["velocity", "velocity"]


def test_a_limit_gains_nothing_if_another_binds_at_once(best):
    # With the mount held at 45 degrees, a faster slide would only wait for the other.
    held = jcodesign.refine(best, jcodesign.load_task(TASK, {"mount.yaw": np.pi / 4}))
    assert held.feasible and held.metrics["cycle_time"] < 1.015 * BEST
    speeds = [each.elasticity for each in held.sensitivities if each.kind == "velocity"]
    assert sum(speeds) > -0.05  # the multipliers promise -0.74


def test_refine_turns_a_mount_that_has_been_set_free(askew):
    assert askew.metrics["cycle_time"] == pytest.approx(cycle_time(0.1), rel=0.015)
    refined = jcodesign.refine(askew, jcodesign.load_task(TASK))
    assert refined.feasible and refined.design.modules == askew.design.modules
    assert refined.metrics["cycle_time"] < 1.015 * BEST


def test_refine_mends_a_motion_that_breaks_a_new_limit(best):
    task = jcodesign.load_task(TASK, {"path.max_speed": 0.4})
    refined = jcodesign.refine(best, task)
    assert refined.feasible
    assert 2 * DISTANCE / 0.4 < refined.metrics["cycle_time"] < 1.08 * 2 * DISTANCE / 0.4


def test_refine_never_makes_a_result_worse(best):
    assert jcodesign.refine(best).metrics["cycle_time"] <= best.metrics["cycle_time"]


def test_refine_refuses_a_task_with_other_moves(best):
    with pytest.raises(jcodesign.InputError, match="not those of the result"):
        jcodesign.refine(best, jcodesign.load_task(TASK, {"waypoint.2.move": "line"}))


def test_the_refine_command_writes_beside_the_result(askew, tmp_path, capsys):
    replace(askew, alternatives={}).save(tmp_path / "arm")
    command = ["refine", str(tmp_path / "arm"), "--set", "mount.yaw=[0.0, 1.2]"]
    assert main(command) == 0
    assert "What holds it back" in capsys.readouterr().out
    written = json.loads((tmp_path / "arm-refined" / "design.json").read_text("utf-8"))
    assert written["metrics"]["cycle_time"] < 1.015 * BEST
    loaded = jcodesign.load_result(tmp_path / "arm-refined")
    assert loaded.feasible and loaded.sensitivities[0].kind == "velocity"
    assert main(command) == 2 and "--force" in capsys.readouterr().err
    (tmp_path / "arm-refined" / "checkpoint.npz").write_text("of an earlier search")
    assert main([*command, "--force"]) == 0
    assert (tmp_path / "arm-refined" / "checkpoint.kept-1.npz").exists()


def test_the_optimiser_lowers_for_cuda_with_no_callback(best):
    setup = set_up(best.task)
    plan = Planner(setup).from_trajectory(best.design, best.trajectory)
    shape, *arguments = program_arguments([Request(plan)], Effort(BRIEF, dense=False))
    step = jax.jit(partial(for_platform, "gpu", refine_batch, shape))
    module = jax.export.export(step, platforms=["cuda"])(*arguments).mlir_module()
    assert "stablehlo.while" in module
    assert not re.search(r"custom_call @\w*(callback|lapack)", module)


NEW_LIMIT = """
import sys
from jcodesign.limits import LIMITS, Limit

LIMITS["sideways_speed"] = Limit(
    kind="sideways_speed",
    label="Sideways speed",
    advice="give that move more time",
    subject="Sideways speed was",
    unit="m/s",
    value=lambda sample: sample.tool_velocity[..., 0],
    order=1,
    task_key="limits.sideways_speed",
    where="tool",
)
from jcodesign.cli.main import main

sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.unoptimised
def test_one_declaration_adds_a_limit(tmp_path):
    flags = ["--population", "64", "--generations", "32", "--set", "limits.sideways_speed=0.3"]
    command = [sys.executable, "-c", NEW_LIMIT, "optimize", TASK, "--out", tmp_path, *flags]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Sideways speed" in done.stdout
    written = json.loads((tmp_path / "design.json").read_text("utf-8"))
    assert 2 * DISTANCE / 0.3 < written["metrics"]["cycle_time"] < 1.05 * 2 * DISTANCE / 0.3
    assert written["sensitivities"][0]["kind"] == "sideways_speed"
