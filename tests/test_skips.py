"""A test skips where a system program is missing, and `--no-skips` makes that a failure."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import system_programs

TESTS = """
import pytest

@pytest.fixture
def absent():
    pytest.skip("install the first")

def test_in_a_fixture(absent): ...

def test_in_the_body():
    pytest.skip("install the second")

@pytest.mark.skip(reason="install the third")
def test_by_a_mark(): ...

@pytest.mark.xfail
def test_known_to_fail():
    assert False

def test_sound(): ...
"""
WHOLE_FILE = "import pytest; pytest.skip('install the fourth', allow_module_level=True)"


@pytest.mark.parametrize(
    ("options", "status", "counts"),
    [
        ([], 0, "1 passed, 4 skipped, 1 xfailed in"),
        (["--no-skips"], 1, "1 failed, 1 passed, 1 xfailed, 3 errors in"),
    ],
)
def test_no_skips_fails_every_kind_of_skip_with_its_reason(tmp_path, options, status, counts):
    for name in ("conftest.py", "shape_checks.py"):
        shutil.copy(Path(__file__).with_name(name), tmp_path)
    (tmp_path / "test_some.py").write_text(TESTS)
    (tmp_path / "test_whole.py").write_text(WHOLE_FILE)
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-rs", "--continue-on-collection-errors", *options],
        cwd=tmp_path,
        env=os.environ | {"PYTEST_ADDOPTS": "--color=no"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == status and counts in done.stdout, done.stdout + done.stderr
    for which in ("first", "second", "third", "fourth"):
        assert f"install the {which}" in done.stdout


def test_a_missing_program_is_named_with_its_package(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(pytest.skip.Exception, match=r"Xvfb, xauth on PATH.*install xauth xvfb"):
        system_programs.need_virtual_screen()


def test_a_library_that_does_not_load_is_named_with_its_package(monkeypatch):
    monkeypatch.setattr(system_programs.opengl, "OFFSCREEN", "raise ImportError")
    with pytest.raises(pytest.skip.Exception, match="apt install libosmesa6"):
        system_programs.need_osmesa()
