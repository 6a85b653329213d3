"""Settings of JAX that belong to the whole process. Importing the package changes none of them."""

import os
from collections.abc import Sequence
from pathlib import Path

import jax

from jcodesign.errors import InputError
from jcodesign.runtime.devices import any_process
from jcodesign.runtime.gpus import check_requested_gpus
from jcodesign.runtime.internals.cache import use_cache


def configure(
    *,
    cores: int | None = None,
    cache: str | Path | bool = True,
    coordinator: str | None = None,
    processes: int = 1,
    process: int = 0,
    gpus: Sequence[int] | None = None,
) -> None:
    """Use every CPU core, keep compiled programs on disk, and join a cluster if one is named.

    Call it once, before anything else uses JAX. `cores` defaults to those that this process may
    run on. `cache` is a folder, True for the user's cache folder, or False. In a cluster every
    process gives the `host:port` of process 0 as `coordinator`, and its own number as `process`.
    `gpus` numbers those of this machine's GPUs that this process takes; by default it takes all.
    If GPUs are asked for, here or by JAX_PLATFORMS, JAX is started at once. A `MissingGpuWarning`
    says so if it goes on without them, and a `DeviceError` if it cannot start at all.
    """
    if gpus is not None and (not gpus or min(gpus) < 0 or len(set(gpus)) < len(gpus)):
        raise InputError(f"gpus: must be different numbers from 0 up, not {list(gpus)}")
    try:
        jax.config.update("jax_num_cpu_devices", cores or _usable_cores())
    except RuntimeError as error:
        raise RuntimeError(
            "call jcodesign.configure() before the first use of JAX. Importing evosax.algorithms "
            "is such a use, so import it afterwards."
        ) from error
    if gpus:  # what `local_device_ids` does, and also outside a cluster
        for platform in ("cuda", "rocm"):
            jax.config.update(f"jax_{platform}_visible_devices", ",".join(map(str, gpus)))
    if cache:
        use_cache(cache)
    if coordinator is None and processes == 1:
        check_requested_gpus(gpus)
        return
    if coordinator is None or not 0 <= process < processes:
        raise InputError(
            "a cluster needs --coordinator HOST:PORT, --processes N and --process from 0 to N-1"
        )
    from jcodesign.runtime.internals import cluster  # only here: it reaches into JAX

    def first_exchange() -> None:
        check_requested_gpus(gpus)  # not sooner, since JAX must not start before it has joined
        any_process(False)

    cluster.join(coordinator, processes, process, first_exchange)


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
