"""Compiling at the edge, and spreading a batch over devices in chunks of bounded size."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import cache, partial, wraps
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jcodesign.runtime.options import cpu_options

CPU_CHUNK = 64  # candidates at a time on one core: their working set fits its L2 cache
ACCELERATOR_CHUNK = 8192
_FEWEST_LANES = 4  # XLA drops an axis of length 1, and its CPU compiler crashes on what is left
_PLATFORM = ContextVar[str | None]("platform", default=None)  # that is being traced for


def on_cpu() -> bool:
    """Whether JAX has found no accelerator."""
    return jax.default_backend() == "cpu"


def describe() -> str:
    """Such as "2 x cpu"."""
    machines = f" in {jax.process_count()} processes" if jax.process_count() > 1 else ""
    return f"{jax.device_count()} x {jax.devices()[0].device_kind}{machines}"


def compiler_options() -> dict[str, Any]:
    """What an outermost `jax.jit` around this package's functions must be given."""
    return dict(cpu_options()) if on_cpu() else {}


def compiled(function: Callable) -> Callable:
    """Compile a pure function whose first argument is static.

    Only an outermost `jit` may carry options, so inside another trace the function is called as it
    is. Matrix products are pinned to full float32, whatever the caller's settings.
    """

    @cache
    def jitted() -> Callable:
        known = wraps(function)(partial(_for_platform, jax.default_backend(), function))
        return jax.jit(known, static_argnums=0, compiler_options=compiler_options())

    @wraps(function)
    def call(static: Any, *arguments: Any) -> Any:
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments))
        with jax.default_matmul_precision("highest"), jax.enable_x64(False):
            outputs = (function if traced else jitted())(static, *arguments)
        # On a CPU, calls that are under way together can deadlock in their exchanges.
        return outputs if traced or not on_cpu() else jax.block_until_ready(outputs)

    return call


def _for_platform(platform: str, function: Callable, *arguments: Any) -> Any:
    token = _PLATFORM.set(platform)
    try:
        return function(*arguments)
    finally:
        _PLATFORM.reset(token)


def vectorise(function: Callable[[Any], Any], plain: bool = False) -> Callable[[Any], Any]:
    """The function for a batch on one device: in lanes or, if `plain`, under `jax.vmap`."""
    if plain:
        return jax.vmap(function)
    from jcodesign.runtime import lanes  # only here: a release of JAX may break it

    return lanes.vmap(function, _PLATFORM.get() == "cpu")


def in_one_kernel(function: Callable) -> Callable:
    """Mark a small function with no loop, which `vectorise` then fuses whole for a GPU."""

    @jax.jit
    def one_kernel(*arguments: Any) -> Any:  # `lanes.py` knows it by this name
        return function(*arguments)

    return one_kernel


def map_population(
    function: Callable[[Any, Any], Any], shared: Any, batch: Any, plain: bool = False
) -> Any:
    """`function(shared, item)` for each item along the first axis of `batch`, on all devices."""
    size = len(jax.tree.leaves(batch)[0])
    devices = jax.device_count() if size > _FEWEST_LANES else 1  # else sharing saves nothing
    share = -(-size // devices)

    def in_chunks(most: int, shared: Any, batch: Any) -> Any:
        chunks = -(-share // most)
        width = max(-(-share // chunks), _FEWEST_LANES)
        filled = np.minimum(np.arange(chunks * width), share - 1).reshape(chunks, width)
        chunked = jax.tree.map(lambda rows: rows[filled], batch)
        results = jax.lax.map(vectorise(partial(function, shared), plain), chunked)
        return jax.tree.map(
            lambda rows: rows.reshape(chunks * width, *rows.shape[2:])[:share], results
        )

    def local(shared: Any, batch: Any) -> Any:
        results = by_platform(
            partial(in_chunks, CPU_CHUNK), partial(in_chunks, ACCELERATOR_CHUNK), shared, batch
        )
        return _gather(results) if devices > 1 else results

    if devices > 1:
        whole, split = PartitionSpec(), PartitionSpec("population")
        local = jax.shard_map(
            local, mesh=_mesh(), in_specs=(whole, split), out_specs=whole, check_vma=False
        )
    filled = np.minimum(np.arange(devices * share), size - 1)
    results = local(shared, jax.tree.map(lambda rows: jnp.asarray(rows)[filled], batch))
    return jax.tree.map(lambda rows: rows[:size], results)


def by_platform(cpu: Callable, accelerator: Callable, *arguments: Any) -> Any:
    """Call the form that suits the platform. Inside a caller's own trace that is not known until
    lowering, so both are traced."""
    if (platform := _PLATFORM.get()) is None:
        cpu, accelerator = (
            partial(_for_platform, "cpu", cpu),
            partial(_for_platform, "gpu", accelerator),
        )
        return jax.lax.platform_dependent(*arguments, cpu=cpu, default=accelerator)
    return (cpu if platform == "cpu" else accelerator)(*arguments)


def _gather(tree: Any) -> Any:
    """Every device's chunks, in one exchange: on a CPU, several at once can deadlock."""
    leaves, structure = jax.tree.flatten(tree)
    columns = [
        leaf.reshape(len(leaf), leaf.size // len(leaf)).astype(jnp.float32) for leaf in leaves
    ]
    packed = jax.lax.all_gather(jnp.concatenate(columns, 1), "population", tiled=True)
    columns = jnp.split(packed, np.cumsum([column.shape[1] for column in columns[:-1]]), 1)
    return jax.tree.unflatten(
        structure,
        [
            column.reshape(len(packed), *leaf.shape[1:]).astype(leaf.dtype)
            for column, leaf in zip(columns, leaves, strict=True)
        ],
    )


def _mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), "population")


def replicate(tree: Any) -> Any:
    """Keep a copy on every device, so that calls do not move it."""
    everywhere = jax.NamedSharding(_mesh(), PartitionSpec())

    def copy(leaf: Any) -> jax.Array:
        leaf = np.asarray(leaf)
        return jax.make_array_from_callback(leaf.shape, everywhere, lambda _: leaf)

    return jax.tree.map(copy, tree)


def from_first_process(tree: Any) -> Any:
    """The arrays as process 0 has them."""
    if jax.process_count() == 1:
        return tree
    leaves, structure = jax.tree.flatten(jax.tree.map(np.asarray, tree))
    packed = np.frombuffer(b"".join(leaf.tobytes() for leaf in leaves), np.uint8)
    first = [device.process_index for device in jax.devices()].index(0)
    parts = np.split(_exchange(packed)[first], np.cumsum([leaf.nbytes for leaf in leaves[:-1]]))
    arrays = (
        part.copy().view(leaf.dtype).reshape(leaf.shape)
        for part, leaf in zip(parts, leaves, strict=True)
    )
    return jax.tree.unflatten(structure, arrays)


def any_process(flag: bool) -> bool:
    """Whether it is true in any process: they must all take the same turn."""
    return flag if jax.process_count() == 1 else bool(_exchange(np.array([flag], np.uint8)).any())


def _exchange(row: np.ndarray) -> np.ndarray:
    """For each device, its process's row. JAX's `multihost_utils` would need as many devices in
    every process."""
    split = jax.NamedSharding(_mesh(), PartitionSpec("population"))
    rows = jax.make_array_from_callback((jax.device_count(), len(row)), split, lambda _: row[None])
    return np.asarray(_everywhere(None, rows))


@compiled
def _everywhere(_: None, rows: jax.Array) -> jax.Array:
    gather = partial(jax.lax.all_gather, axis_name="population", tiled=True)
    whole, split = PartitionSpec(), PartitionSpec("population")
    return jax.shard_map(gather, mesh=_mesh(), in_specs=split, out_specs=whole, check_vma=False)(
        rows
    )
