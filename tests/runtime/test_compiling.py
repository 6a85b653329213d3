"""The store of traced programs, and XLA's options."""

import chex
import numpy as np
import pytest

from jcodesign.errors import SetupWarning
from jcodesign.runtime import options
from jcodesign.runtime.compiling import compiled
from jcodesign.runtime.traced_store import STORE


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(STORE, "folder", tmp_path)
    chex.clear_trace_counter()
    return tmp_path


def scaled(factor, values):
    return {"scaled": factor * values}


def test_a_stored_program_is_not_traced_again(folder):
    traced_once = chex.assert_max_traces(scaled, n=1)
    for values in np.float32([[1, 2], [3, 4]]):  # each `compiled` stands for a new process
        np.testing.assert_array_equal(compiled(traced_once)(2, values)["scaled"], 2 * values)


def test_another_static_argument_or_shape_is_another_program(folder):
    for factor, size in [(2, 1), (3, 1), (3, 2)]:
        values = np.ones(size, np.float32)
        np.testing.assert_array_equal(compiled(scaled)(factor, values)["scaled"], factor * values)
    assert len(list(folder.iterdir())) == 3


@pytest.mark.parametrize("kept", [0, 20, -20])
def test_a_damaged_program_is_replaced(folder, kept):
    values = np.ones(2, np.float32)
    compiled(scaled)(2, values)
    [path] = folder.iterdir()
    damaged = path.read_bytes()[:kept]
    path.write_bytes(damaged)
    np.testing.assert_array_equal(compiled(scaled)(2, values)["scaled"], 2 * values)
    assert len(path.read_bytes()) > len(damaged)


def test_xla_knows_every_option_and_one_that_it_does_not_is_named(monkeypatch):
    known = dict(options.CPU_OPTIONS)
    monkeypatch.setitem(options.CPU_OPTIONS, "xla_cpu_made_up", True)
    with pytest.warns(SetupWarning, match="xla_cpu_made_up"):
        assert options._known_options.__wrapped__() == known


def test_the_users_optimisation_level_is_kept(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--xla_dump_to=x --xla_backend_optimization_level=1")
    assert options.cpu_options() == options.CPU_OPTIONS | {"xla_backend_optimization_level": 1}
