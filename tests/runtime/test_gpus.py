"""What is said of a GPU that is missing, idle or failing. The machines are mocks."""

import logging
import os
import subprocess
import sys
import warnings

import jax
import jax.numpy as jnp
import pytest

import jcodesign
from jcodesign.cli import check
from jcodesign.cli.main import CLUSTER, main
from jcodesign.errors import DeviceError, MissingGpuWarning, SetupWarning
from jcodesign.runtime import gpus
from jcodesign.runtime.devices import describe


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """Return a function that makes this process seem to run on another machine."""

    def pretend(driver=False, plugin=False, start=lambda: "cpu", platforms="", **environment):
        if driver:
            (tmp_path / "nvidia0").touch()
        monkeypatch.setattr(gpus, "NVIDIA_FILES", [tmp_path / "nvidia0"])
        monkeypatch.setattr(gpus, "_has_cuda_plugin", lambda: plugin)
        monkeypatch.setattr(gpus, "_platforms", lambda: platforms)
        monkeypatch.setattr(jax, "default_backend", start)
        monkeypatch.setattr(jax.config, "update", lambda *_: None)
        for name in ("CUDA_VISIBLE_DEVICES", "JAX_PLATFORM_NAME"):
            monkeypatch.delenv(name, raising=False)
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        forget()

    def forget():
        gpus._start.cache_clear()
        gpus.default_platform.cache_clear()

    yield pretend
    forget()


def with_an_old_driver():
    """Start as JAX does when its plugin fails: it logs the fault, and goes on with the CPU."""
    try:
        raise RuntimeError("cuInit(0) failed: CUDA_ERROR_SYSTEM_DRIVER_MISMATCH")
    except RuntimeError:
        logging.getLogger("jax.plugins").exception("Jax plugin configuration error")
    return "cpu"


def with_a_busy_gpu():
    raise RuntimeError("Unable to initialize backend 'cuda': CUDA_ERROR_DEVICE_UNAVAILABLE")


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ({}, "No NVIDIA GPU is visible"),
        ({"driver": True}, 'pip install "jax[cuda12]"'),
        ({"driver": True, "plugin": True, "start": with_an_old_driver}, "DRIVER_MISMATCH"),
        ({"driver": True, "plugin": True, "start": with_a_busy_gpu}, "DEVICE_UNAVAILABLE"),
        ({"driver": True, "platforms": "cpu"}, "JAX_PLATFORMS=cpu hides"),
        ({"driver": True, "CUDA_VISIBLE_DEVICES": ""}, "CUDA_VISIBLE_DEVICES='' hides"),
    ],
)
def test_a_command_that_lacks_its_gpus_ends_with_the_cause(machine, kind, cause, tmp_path, capsys):
    machine(**kind)
    assert main(["optimize", "tending", "--gpus", "0,1", "--out", str(tmp_path / "out")]) == 4
    output, message = capsys.readouterr()
    assert not output and cause in message and message.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_a_program_that_lacks_its_gpus_is_warned_and_goes_on(machine):
    machine()
    with pytest.warns(MissingGpuWarning, match="--gpus 0 asks for a GPU") as caught:
        jcodesign.configure(gpus=[0], cache=False)
    assert caught[0].filename != gpus.__file__
    machine(platforms="cuda,cpu")
    with pytest.warns(MissingGpuWarning, match="JAX_PLATFORMS=cuda,cpu asks for a GPU"):
        jcodesign.configure(cache=False)


@pytest.mark.filterwarnings("error")
def test_every_gpu_that_is_named_must_be_there(machine, monkeypatch):
    machine(driver=True, plugin=True, start=lambda: "gpu")
    monkeypatch.setattr(jax, "local_device_count", lambda: 2)
    jcodesign.configure(gpus=[0, 1], cache=False)
    with pytest.raises(MissingGpuWarning, match="3 GPUs, and JAX has 2"):
        jcodesign.configure(gpus=[0, 1, 7], cache=False)


def test_jax_starts_only_when_it_is_needed(machine):
    machine(driver=True, plugin=True, start=with_a_busy_gpu)
    jcodesign.configure(cache=False)
    with pytest.raises(DeviceError, match="DEVICE_UNAVAILABLE"):
        describe()


@pytest.mark.parametrize(
    ("kind", "count"),
    [
        ({"driver": True}, 1),
        ({"driver": True, "plugin": True, "start": with_an_old_driver}, 1),
        ({}, 0),
        ({"driver": True, "plugin": True, "start": lambda: "gpu"}, 0),
        ({"driver": True, "platforms": "cpu"}, 0),
        ({"driver": True, "CUDA_VISIBLE_DEVICES": "-1"}, 0),
    ],
)
def test_an_idle_gpu_gets_one_warning_unless_the_cpu_was_chosen(machine, kind, count):
    machine(**kind)
    with warnings.catch_warnings(record=True, action="always") as caught:
        describe()
        describe()
    assert [each.category for each in caught] == [SetupWarning] * count


def test_jax_itself_with_no_gpu_to_use_gives_one_message(tmp_path):
    environment = os.environ | {"JAX_PLATFORMS": "cuda", "CUDA_VISIBLE_DEVICES": ""}
    command = [sys.executable, "-m", "jcodesign", "optimize", "tending"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (4, "", 1)
    assert done.stderr.startswith("error: JAX cannot start with JAX_PLATFORMS=cuda.")


def raising(error):
    def run(_):
        raise error

    return run


@pytest.mark.parametrize(
    ("run", "status", "words"),
    [
        # XLA's own error: no machine has the address space for these four exabytes.
        (lambda _: jnp.zeros(2**60).block_until_ready(), 4, "smaller --population"),
        (raising(MemoryError()), 4, "smaller --population"),
        (raising(jax.errors.JaxRuntimeError("INTERNAL: CUDA_ERROR_LAUNCH_FAILED")), 4, "driver"),
        (raising(jax.errors.JaxRuntimeError("INVALID_ARGUMENT: bad shape")), 5, "Traceback"),
        (raising(KeyError("cuda")), 5, "Traceback"),
    ],
)
def test_no_failure_has_the_status_of_not_feasible(run, status, words, monkeypatch, capsys):
    monkeypatch.setattr(check, "run", run)
    assert main(["check", "tending"]) == status
    message = capsys.readouterr().err
    assert words in message and ("Traceback" in message) == (status == 5)


def test_a_lost_process_is_left_to_the_cluster(monkeypatch):
    __import__(CLUSTER)
    monkeypatch.setattr(check, "run", raising(RuntimeError("Gloo all-gather failed")))
    with pytest.raises(RuntimeError, match="Gloo"):
        main(["check", "tending"])
