"""The names, arguments and flags that 0.2 documents. Each must keep working."""

import inspect
import shlex
from operator import attrgetter

import pytest
from motions import DATA

import jcodesign
from jcodesign.cli.parser import build_parser
from jcodesign.search.settings import resolve

ARGUMENTS = {
    "configure": "cores cache coordinator processes process gpus",
    "load_task": "name_or_path overrides",
    "load_design": "path",
    "load_result": "folder",
    "optimize": (
        "task seed population generations restarts method solver backend branches preset "
        "full_rate time_limit resume start keep checkpoint progress without"
    ),
    "evaluate": "task design seed solver backend",
    "build_objective": "task full_rate solver branches backend",
    "Design": "trunk splitter main assist main_port mount start",
    "Mount": "position rpy",
}
RESULT = (
    "feasible design settings metrics time positions waypoint_times history alternatives front "
    "save loads_without_assist task.name task.limits task.objective task.catalogue "
    "reference.time reference.position reference.quaternion reference.tube "
    "loads.torque loads.bending_moment loads.sag loads.mount_wrench loads.mount_moment"
)
MARGIN = "kind where time value limit unit slack move"
OBJECTIVE = "genome_size decode encode models joint_maps compiler_options"
SHARED = "--out o --force --set a=1 --seed 1 --solver jaxopt --backend mjx --json"
COMMANDS = [
    f"optimize t {SHARED} --population 64 --generations 5 --restarts 2 --branches bi --resume",
    "optimize t --method cma-es --solver structured --backend fused --branches single",
    "optimize t --method ga --preset paper --start d --keep d --full-rate --time-limit 9",
    "optimize t --coordinator h:1 --processes 2 --process 1 --gpus 0,1",
    f"evaluate t d {SHARED}",
    "verify r --simulate --json --samples 3 --seed 1",
    "verify r --samples 3 --mount-shift 0.001 --mount-tilt 0.001 --payload-spread 0.1",
    "map r --cells 4 --verify 2 --seed 1 --out o --force",
    "view r --simulate --video v.mp4",
    "check t --json --set a=1",
    "init tending folder --force",
    "import a b --out k.toml --modules m --tool t --base b --tip t --package p=q --arg a=b",
    "import a --out k.toml --max-velocity 1 --max-acceleration 1 --max-torque 1",
]


@pytest.mark.parametrize("name", ARGUMENTS)
def test_every_argument_is_still_taken(name):
    parameters = inspect.signature(getattr(jcodesign, name)).parameters
    assert set(ARGUMENTS[name].split()) - set(parameters) == set()


def test_every_attribute_can_still_be_read():
    result = jcodesign.load_result(DATA / "result-format-1")
    assert isinstance(result, jcodesign.Result) and isinstance(result.task, jcodesign.Task)
    for owner, names in [(result, RESULT), (result.verdict.margins[0], MARGIN)]:
        assert len(attrgetter(*names.split())(owner)) == len(names.split())
    assert [name for name in OBJECTIVE.split() if not hasattr(jcodesign.Objective, name)] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_still_taken(command):
    _, unknown = build_parser().parse_known_args(shlex.split(command))
    assert unknown == []


def test_every_part_can_still_be_named_in_without():
    parts = ("restarts", "edits", "cma-es", "penalty", "niches", "refinement")
    settings = resolve(jcodesign.load_task("tending"), {"without": parts, "method": "cma-es"})
    assert not any(settings.uses(part) for part in parts)
