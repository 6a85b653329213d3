"""Starting JAX, and saying so if it does without a GPU that was asked for or is present."""

import logging
import os
import warnings
from collections.abc import Sequence
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import jax

from jcodesign.errors import DeviceError, MissingGpuWarning, SetupWarning
from jcodesign.runtime.failures import first_line

GPU_PLATFORMS = ("gpu", "cuda", "rocm")
# The files by which NVIDIA's driver shows itself: on Linux, in a container, and under WSL.
NVIDIA_FILES = ("/dev/nvidia0", "/dev/nvidiactl", "/usr/lib/wsl/lib/libcuda.so")
ON_CPU = "To run on the CPU, set JAX_PLATFORMS=cpu"


class Start(NamedTuple):
    """What came of starting JAX."""

    platform: str | None  # None if it has no device at all
    complaint: str  # the first fault that JAX named, if any


class _Complaints(logging.Handler):
    """Keeps the exceptions that JAX logs. It only logs a plugin that fails, and goes on."""

    def __init__(self) -> None:
        super().__init__()
        self.errors: list[BaseException] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.exc_info and record.exc_info[1]:
            self.errors.append(record.exc_info[1])


@cache
def default_platform() -> str:
    """Return the platform of JAX's devices, such as "cpu", with one warning if a GPU lies idle."""
    start = _start()
    if start.platform is None:
        raise _no_device(start)
    if start.platform == "cpu" and _has_nvidia_gpu() and not _chosen_cpu():
        message = f"This machine has a GPU, and JAX runs on the CPU. {_cause(start)} {ON_CPU}."
        warnings.warn(message, SetupWarning, stacklevel=2)
    return start.platform


def check_requested_gpus(gpus: Sequence[int] | None) -> None:
    """Warn unless JAX has the GPUs with those numbers, or a GPU if JAX_PLATFORMS puts one first.

    If none is asked for, JAX is not started.
    """
    if not gpus and not _gpu_comes_first():
        return
    start = _start()
    if start.platform is None:
        raise _no_device(start)
    request = f"--gpus {','.join(map(str, gpus))}" if gpus else f"JAX_PLATFORMS={_platforms()}"
    if start.platform == "cpu":
        way_out = "To run on the CPU, leave --gpus out" if gpus else ON_CPU
        message = f"{request} asks for a GPU, and JAX has only the CPU. {_cause(start)} {way_out}."
    elif gpus and jax.local_device_count() < len(gpus):
        message = (
            f"{request} asks for {len(gpus)} GPUs, and JAX has {jax.local_device_count()} of them. "
            "They count from 0, among those that CUDA_VISIBLE_DEVICES leaves: see `nvidia-smi -L`."
        )
    else:
        return
    warnings.warn(message, MissingGpuWarning, stacklevel=3)


@cache
def _start() -> Start:
    complaints = _Complaints()
    logger = logging.getLogger("jax")
    logger.addHandler(complaints)
    platform = None
    try:
        platform = jax.default_backend()
    except RuntimeError as error:
        complaints.errors.append(error)
    except AssertionError:  # all that JAX says if it is told to use CUDA and sees no GPU
        pass
    finally:
        logger.removeHandler(complaints)
    return Start(platform, first_line(complaints.errors[0]) if complaints.errors else "")


def _no_device(start: Start) -> DeviceError:
    setting = f" with JAX_PLATFORMS={_platforms()}" if _platforms() else ""
    cause = _cause(start)
    if _platforms() and not _gpu_comes_first():
        cause = f"It says: {start.complaint}."
    return DeviceError(f"JAX cannot start{setting}. {cause} {ON_CPU}.")


def _cause(start: Start) -> str:
    """Say why JAX has no GPU, and what to do about it."""
    if setting := _chosen_cpu():
        return f"{setting} hides every GPU: unset it."
    said = f" JAX says: {start.complaint}." if start.complaint else ""
    if not _has_nvidia_gpu():
        return (
            "No NVIDIA GPU is visible: check the driver with `nvidia-smi`, and that the job or the "
            f"container was given one.{said}"
        )
    if not _has_cuda_plugin():
        return f'JAX\'s CUDA plugin is not installed: run `pip install "jax[cuda12]"`.{said}'
    return (
        "JAX's CUDA plugin did not start: check the driver and the GPUs' numbers with "
        f"`nvidia-smi`, and that the plugin is of JAX's version, {jax.__version__}.{said}"
    )


def _chosen_cpu() -> str | None:
    """Return the setting by which the user keeps JAX from every GPU, if there is one."""
    if _platforms() and not _gpu_comes_first():
        return f"JAX_PLATFORMS={_platforms()}"
    if os.environ.get("JAX_PLATFORM_NAME") == "cpu":
        return "JAX_PLATFORM_NAME=cpu"
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    if visible in ("", "-1"):
        return f"CUDA_VISIBLE_DEVICES={visible!r}"
    return None


def _platforms() -> str:
    return jax.config.values["jax_platforms"] or ""


def _gpu_comes_first() -> bool:
    return _platforms().split(",")[0] in GPU_PLATFORMS


def _has_nvidia_gpu() -> bool:
    return any(Path(name).exists() for name in NVIDIA_FILES)


def _has_cuda_plugin() -> bool:
    return any("cuda" in plugin.name for plugin in metadata.entry_points(group="jax_plugins"))
