"""Traced programs on disk, beside the compiled ones. Without them, a warm start is mostly tracing.

JAX finds a compiled program by its traced form, so it must trace a function before it can look it
up. Here a traced form is found by all that it could depend on: the package's source, the versions
of the libraries, the static argument, the shapes of the others, and the devices.
"""

import contextlib
import hashlib
import pickle
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jax
from jax import export

# Their code is traced into the programs.
_LIBRARIES = ("jax", "jaxlib", "numpy", "optax", "evosax", "jaxopt", "mujoco-mjx")
_PACKAGE = Path(__file__).parent.parent


class TracedProgram(NamedTuple):
    """A function from a flat list of arrays to another, and how its results fit together."""

    exported: export.Exported
    results: jax.tree_util.PyTreeDef


class Store:
    """Where traced programs are kept. It keeps none until it is given a folder."""

    folder: Path | None = None

    def load_or_trace(self, description: str, function: Callable, arguments: Any) -> TracedProgram:
        """Return the program that `description` stands for, for arguments of these shapes."""
        assert self.folder is not None
        leaves, structure = jax.tree.flatten(arguments)
        shapes = [jax.ShapeDtypeStruct(jax.typeof(x).shape, jax.typeof(x).dtype) for x in leaves]
        devices = (jax.default_backend(), jax.device_count())
        facts = (_code_digest(), description, structure, shapes, devices)
        path = self.folder / f"traced-{hashlib.sha256(repr(facts).encode()).hexdigest()}"
        # A file that is missing or damaged is written afresh. Each reader has its own errors.
        with contextlib.suppress(Exception):
            serialised, results = pickle.loads(_checked(path.read_bytes()))
            return TracedProgram(export.deserialize(serialised), results)

        program = _trace(function, structure, shapes)
        with contextlib.suppress(OSError):  # a run is slower without the store, but no worse
            content = pickle.dumps((program.exported.serialize(), program.results))
            _replace(path, hashlib.sha256(content).digest() + content)
        return program


STORE = Store()


def _trace(function: Callable, structure: Any, shapes: list) -> TracedProgram:
    results: list[jax.tree_util.PyTreeDef] = []

    def flat(*leaves: jax.Array) -> list[jax.Array]:
        arrays, result_structure = jax.tree.flatten(
            function(*jax.tree.unflatten(structure, leaves))
        )
        results.append(result_structure)
        return arrays

    return TracedProgram(export.export(jax.jit(flat))(*shapes), results[-1])


@cache
def _code_digest() -> str:
    digest = hashlib.sha256(repr([sys.version, *map(version, _LIBRARIES)]).encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _checked(stored: bytes) -> bytes:
    """Return the content after its digest. A damaged program could crash the compiler."""
    digest, content = stored[:32], stored[32:]
    if hashlib.sha256(content).digest() != digest:
        raise ValueError("the file is damaged")
    return content


def _replace(path: Path, content: bytes) -> None:
    """Write a file atomically, since several processes may share the folder."""
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
        file.write(content)
    Path(file.name).replace(path)
