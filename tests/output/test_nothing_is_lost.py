"""Checkpoints, maps and half-written files; and files that disagree with their verdict."""

import json
import resource
import subprocess
import sys
import warnings
from dataclasses import replace

import pytest
from motions import cycle_result, judged

import jcodesign
from jcodesign.cli.main import main
from jcodesign.io.writing import claimed
from jcodesign.search import checkpoint


@pytest.fixture(scope="module")
def cycle(tmp_path_factory):
    return cycle_result(tmp_path_factory.mktemp("task"))


def command(*arguments, **options):
    line = [sys.executable, "-m", "jcodesign", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, check=False, **options)


def test_a_search_that_starts_afresh_keeps_what_had_its_checkpoints_name(tmp_path):
    path = tmp_path / "checkpoint.npz"
    for number, content in enumerate([b"mine", b"an earlier run's"], 1):
        path.write_bytes(content)
        with (
            pytest.warns(jcodesign.InputWarning, match="kept as"),
            checkpoint.reserved(path, False),
        ):
            assert not path.exists()
        assert (tmp_path / f"checkpoint.kept-{number}.npz").read_bytes() == content
    path.write_bytes(b"to resume")
    with checkpoint.reserved(path, resumes=True):
        assert path.read_bytes() == b"to resume"


def test_evaluate_keeps_a_checkpoint(cycle, tmp_path, monkeypatch):
    cycle.save(tmp_path)
    (tmp_path / "checkpoint.npz").write_bytes(b"hours of search")
    monkeypatch.setattr(jcodesign, "evaluate", lambda *_, **__: cycle, raising=False)
    files = [str(tmp_path / name) for name in ("task.toml", "design.json")]
    assert main(["evaluate", *files, "--out", str(tmp_path), "--force"]) == 0
    assert (tmp_path / "checkpoint.kept-1.npz").read_bytes() == b"hours of search"


def test_a_second_run_on_one_folder_is_refused(tmp_path):
    with claimed(tmp_path / "out" / "design.json"):
        second = command("optimize", "palletising", "--out", tmp_path / "out", "--force")
    assert second.returncode == 2 and "another run is writing" in second.stderr
    assert not list(tmp_path.iterdir())


def test_a_full_disk_leaves_no_cut_file(tmp_path):
    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))

    done = command("init", "polishing", tmp_path, preexec_fn=fill_the_disk)
    assert done.returncode == 2 and "door.obj: cannot write" in done.stderr
    assert not list(tmp_path.iterdir())


def test_an_old_map_does_not_stay_beside_a_new_design(cycle, tmp_path):
    cycle.save(tmp_path)
    (tmp_path / "map.csv").write_text("x,y,z,roll,pitch,yaw,status,score\n")
    (tmp_path / "map.html").write_text("<title>A map of my own</title>")
    with pytest.warns(jcodesign.InputWarning, match="the design that was replaced"):
        cycle.save(tmp_path, force=True)
    assert (tmp_path / "earlier-designs" / "1" / "map.csv").exists()
    assert [path.name for path in tmp_path.glob("map.*")] == ["map.html"]


def test_a_damaged_entry_of_the_compile_cache_is_replaced(tmp_path):
    script = (
        f"import jcodesign, jax; jcodesign.configure(cache={str(tmp_path)!r}); "
        "print(jax.jit(lambda x: x + 1)(1))"
    )
    run = [sys.executable, "-W", "error::UserWarning", "-c", script]
    subprocess.run(run, check=True)
    [entry] = tmp_path.glob("*lambda*")
    entry.write_bytes(entry.read_bytes()[:20])
    assert subprocess.run(run, check=True, capture_output=True).stdout == b"2\n"
    assert entry.stat().st_size > 100


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("robot.xml", 'mass="6.0"', 'mass="6.1"', "the mass of inertial 1 of body 'module 1"),
        ("robot.xml", 'range="-0.3 0.3"', 'range="-0.5 0.3"', "the range of joint 'joint1'"),
        ("robot.urdf", 'xyz="0.0 0.0 0.6"', 'xyz="0.0 0.0 0.601"', "the xyz of origin"),
        ("robot.urdf", "</robot>", "", "cannot be read"),
        ("robot.srdf", "</robot>", '<disable_collisions link1="a" link2="b"/></robot>', "a and b"),
        ("robot.xml", "\n", "\r\n", ""),
        ("robot.xml", 'mass="6.0"', 'mass="6"', ""),
    ],
)
def test_a_model_that_is_another_arm_gets_a_warning(cycle, tmp_path, name, old, new, words):
    cycle.save(tmp_path)
    text = (tmp_path / name).read_text("utf-8")
    assert old in text
    (tmp_path / name).write_bytes(text.replace(old, new).encode())
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert jcodesign.load_result(tmp_path).feasible
    said = " ".join(str(warning.message) for warning in caught)
    assert (
        f"{name}: is not the arm that was judged" in said and words in said if words else not said
    )


@pytest.mark.parametrize(("version", "newer"), [("0.2.0", True), (jcodesign.__version__, False)])
def test_a_result_that_breaks_a_newer_rule_says_so(cycle, tmp_path, version, newer):
    positions = cycle.positions.copy()
    positions[20, 6] += 0.003
    kit = cycle.task.files["catalogue.toml"].decode()
    head, tail = kit.rsplit("max_velocity = inf", 1)
    files = cycle.task.files | {"catalogue.toml": f"{head}max_velocity = 0.2{tail}".encode()}
    task = replace(cycle.task, files=files)
    judged(task, cycle.design, replace(cycle.trajectory, positions=positions)).save(tmp_path)
    document = json.loads((tmp_path / "design.json").read_text("utf-8"))
    (tmp_path / "design.json").write_text(json.dumps(document | {"version": version}))
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert not jcodesign.load_result(tmp_path).feasible
    assert any("newer than the result" in str(each.message) for each in caught) == newer
