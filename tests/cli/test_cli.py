import subprocess
import sys

import pytest
from motions import DATA

import jcodesign
from jcodesign.cli.main import main
from jcodesign.search.settings import resolve


def test_help_imports_nothing_heavy():
    script = (
        "import sys, jcodesign.cli.main as m; m.build_parser().print_help(); print(*sys.modules)"
    )
    output = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "optimize" in output and not {"jax", "mujoco", "numpy"} & set(output.split())


def test_importing_the_whole_package_prints_nothing_and_leaves_jax_to_be_configured():
    script = "from jcodesign import *; configure(cores=3, cache=False)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (
            ["optimize", "pick-and-place", "--set", "waypoint.2.position=[0.27,0.33,0]"],
            "inside the obstacle 'pillar'",
        ),
        (["optimize", "pick-and-place", "--set", "waypoint.2.time=1"], "max_speed"),
        (["optimize", "pick-and-place", "--set", "limits.joint=5"], "joints"),
        (["optimize", "pick-and-place", "--set", "joints"], "KEY=VALUE"),
        (["optimize", "pick-and-place", "--population", "0"], "population: must be"),
        (
            ["optimize", "pick-and-place", "--population", "16", "--restarts", "9"],
            "restarts: 9 runs",
        ),
        (["optimize", "tending", "--population", "8"], "population: "),
        (["optimize", "tending", "--keep", "missing.json"], "missing.json"),
        (["optimize", "pick-and-place", "--time-limit", "nan"], "time_limit"),
        (["optimize", "pick-and-place", "--seed", "-1"], "seed"),
        (["optimize", "pick-and-place", "--solver", "osqp"], "jaxopt"),
        (["optimize", "pick-and-place", "--processes", "2"], "--coordinator"),
        (["optimize", "tending", "--preset", "paper", "--method", "memetic"], "cma-es or ga"),
        (["optimize", "pick-and-plaice"], "pick-and-place"),
        (["evaluate", "palletising", "missing.json"], "missing.json"),
        (["refine", "nowhere"], "nowhere"),
        (["verify", "nowhere"], "nowhere"),
        ([], "COMMAND"),
    ],
)
def test_bad_input_gets_one_message_before_any_search(
    arguments, cause, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    output, message = capsys.readouterr()
    assert not output and cause in message and message.count("error: ") == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kept", [0, 100, -100])
def test_a_cut_off_checkpoint_is_refused(kept, tmp_path):
    fixture, path = DATA / "checkpoint-format-1", tmp_path / "checkpoint.npz"
    path.write_bytes((fixture / "checkpoint.npz").read_bytes()[:kept])
    with pytest.raises(jcodesign.InputError, match="is damaged"):
        jcodesign.optimize(jcodesign.load_task(fixture / "task.toml"), checkpoint=path, resume=True)


@pytest.mark.parametrize("population", [4, 7, 16, 40, 100, 512, 4096, 16384])
def test_every_population_gives_each_run_enough_lanes(population):
    settings = resolve(jcodesign.load_task("palletising"), {"population": population})
    assert settings.population == population >= 4 * settings.restarts
    assert settings.restarts > 1 or population < 64
