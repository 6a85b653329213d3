"""Compiling a pure function at the edge, in the form that suits the platform."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import cache, partial, wraps
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jcodesign.runtime.gpus import default_platform
from jcodesign.runtime.options import cpu_options
from jcodesign.runtime.traced_store import STORE, TracedProgram

DEVICE_AXIS = "population"
_PLATFORM = ContextVar[str | None]("platform", default=None)


def on_cpu() -> bool:
    """Tell whether JAX has found no accelerator."""
    return default_platform() == "cpu"


def tracing_for_cpu() -> bool:
    """Tell whether the function that is being traced is known to be for a CPU."""
    return _PLATFORM.get() == "cpu"


def compiler_options() -> dict[str, Any]:
    """Return what an outermost `jax.jit` around this package's functions must be given."""
    return cpu_options() if on_cpu() else {}


def compiled(function: Callable) -> Callable:
    """Compile a pure function whose first argument is static.

    Only an outermost `jit` may carry options, so inside another trace the function is called as it
    is. Matrix products are pinned to full float32, whatever the caller's settings. The static
    argument's `repr` must tell it from every other, since it names the traced program on disk.
    """

    def for_this_platform(static: Any, *arguments: Any) -> Any:
        return for_platform(default_platform(), function, static, *arguments)

    @cache
    def jitted() -> Callable:
        named = wraps(function)(for_this_platform)
        return jax.jit(named, static_argnums=0, compiler_options=compiler_options())

    from_store: dict[Any, Callable] = {}

    def run(static: Any, *arguments: Any) -> Any:
        if STORE.folder is None:
            return jitted()(static, *arguments)
        leaves, structure = jax.tree.flatten(arguments)
        types = tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
        key = (static, structure, types)
        if key not in from_store:
            description = f"{function.__module__}.{function.__qualname__}({static!r})"
            program = STORE.load_or_trace(
                description, partial(for_this_platform, static), arguments
            )
            from_store[key] = _callable(program, function.__name__)
        return from_store[key](*leaves)

    @wraps(function)
    def call(static: Any, *arguments: Any) -> Any:
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments))
        with jax.default_matmul_precision("highest"), jax.enable_x64(False):
            outputs = (function if traced else run)(static, *arguments)
        # On a CPU, calls that are under way together can deadlock in their exchanges.
        return outputs if traced or not on_cpu() else jax.block_until_ready(outputs)

    return call


def _callable(program: TracedProgram, name: str) -> Callable:
    """Compile a stored program. One that spans the devices takes a copy of its inputs on each."""

    def run(*leaves: Any) -> Any:
        return jax.tree.unflatten(program.results, program.exported.call(*leaves))

    run.__name__ = name
    if program.exported.nr_devices == 1:
        return jax.jit(run, compiler_options=compiler_options())
    everywhere = jax.NamedSharding(device_mesh(), PartitionSpec())
    return jax.jit(
        run, in_shardings=everywhere, out_shardings=everywhere, compiler_options=compiler_options()
    )


def device_mesh() -> Mesh:
    """Return all the devices, along the one axis over which work is shared."""
    return Mesh(np.array(jax.devices()), DEVICE_AXIS)


def for_platform(platform: str, function: Callable, *arguments: Any) -> Any:
    """Trace a function in the form that suits that platform, such as "cpu" or "gpu"."""
    token = _PLATFORM.set(platform)
    try:
        return function(*arguments)
    finally:
        _PLATFORM.reset(token)


def by_platform(cpu: Callable, accelerator: Callable, *arguments: Any) -> Any:
    """Call the form that suits the platform.

    Inside a caller's own trace the platform is not known until lowering, so both are traced.
    """
    if _PLATFORM.get() is None:
        return jax.lax.platform_dependent(
            *arguments,
            cpu=partial(for_platform, "cpu", cpu),
            default=partial(for_platform, "gpu", accelerator),
        )
    return (cpu if tracing_for_cpu() else accelerator)(*arguments)
