"""A search's progress on disk: named arrays in one file, replaced atomically.

The stored names are fixed by SCHEMA, so renaming a field changes only its right-hand side.
"""

import hashlib
import json
import os
import warnings
import zipfile
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jcodesign.errors import InputError, InputWarning
from jcodesign.results.old_kit import RELEASED_CONCERT_DIGEST
from jcodesign.search.settings import Settings
from jcodesign.task.task import Task

FORMAT = 2
_ADVICE = "Leave out --resume to start afresh, or choose another folder with --out."
_ELITE = {
    "genome": "genome",
    "cost": "cost",
    "merit": "merit",
    "objective": "objective",
    "traits": "traits",
}
_RUN = {
    "champion.genome": "champion.genome",
    "champion.violation": "champion.violation",
    "champion.merit": "champion.merit",
    "champion.faults": "champion.faults",
    "challenger": "challenger",
    "parent": "parent",
    "watched": "watched",
    "origin": "brief.origin",
    "choices": "brief.choices",
    "caps": "brief.caps",
    "merit_weight": "brief.merit_weight",
    "banned": "banned",
    "record": "record",
    "idle": "idle",
    "age": "age",
    "stalled": "stalled",
    "tunes": "tunes",
    "points": "tuning.points",
    "centre": "tuning.centre",
    "basis": "tuning.basis",
    "tuning": "tuning.distribution",  # evosax's state, by its own names
}
# Each stored name, and the attribute of `loop.Progress` whose arrays it holds.
SCHEMA = {
    "generation": "state.generation",
    "guess": "guess",
    "seconds": "seconds",
    "margins": "margins",  # by the kinds of limit, which results fix too
    "records.best_cost": "records.best_cost",
    "records.best_score": "records.best_score",
    "records.feasible_fraction": "records.feasible_fraction",
    "records.sigma": "records.sigma",
    "records.leader": "records.leader",
    **{f"archive.{name}": f"state.archive.cells.{field}" for name, field in _ELITE.items()},
    **{f"proven.{name}": f"proven.cells.{field}" for name, field in _ELITE.items()},
    **{f"runs.{name}": f"state.method.runs.{field}" for name, field in _RUN.items()},
    **{f"epoch.{name}": f"state.method.archive.cells.{field}" for name, field in _ELITE.items()},
    "cmaes.distribution": "state.method.distribution",
    "cmaes.record": "state.method.record",
    "cmaes.idle": "state.method.idle",
    "ga.genomes": "state.method.genomes",
    "ga.costs": "state.method.costs",
}


class Stored(NamedTuple):
    """What a checkpoint file holds."""

    path: Path
    version: int
    settings: dict[str, Any]
    arrays: dict[str, np.ndarray]

    def array(self, name: str, like: Any) -> np.ndarray:
        """The array of that name, which must have the shape of `like`."""
        array = self.arrays.get(name)
        if array is None or array.shape != np.shape(like):
            raise InputError(f"{self.path}: {name}: is missing or of the wrong size. {_ADVICE}")
        return array

    def restore(self, like: Any) -> Any:
        """A `Progress` like that one, from a file of today's format."""
        return jax.tree.map_with_path(lambda key, leaf: self.array(_stored_name(key), leaf), like)


def write(path: Path, task: Task, settings: Settings, progress: Any) -> None:
    """Replace the file, or leave it as it was."""
    header = {"format": FORMAT, "task": _digest(task), "settings": asdict(settings)}
    arrays = {_stored_name(key): leaf for key, leaf in jax.tree.leaves_with_path(progress)}
    partial = path.with_suffix(".partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            np.savez(file, header=json.dumps(header), **arrays)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: the checkpoint could not be written: {error}") from None


def read(path: Path, task: Task, given: dict[str, Any]) -> Stored:
    """The stored search, which must be of this task and have the settings that are `given`."""
    try:
        with np.load(path) as file:
            arrays = dict(file)
        header = json.loads(str(arrays.pop("header")))
        version, digest = int(header["format"]), header["task"]
        if version <= FORMAT:
            stored = asdict(Settings(**header["settings"]))
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path}: is damaged, or not a checkpoint. {_ADVICE}") from None
    if version > FORMAT:
        raise InputError(f"{path}: format: {version} is newer than this jcodesign reads. Upgrade.")
    if digest != _digest(task) and not (version == 1 and _may_be_of(path, task, digest)):
        raise InputError(
            f"{path}: was written for another task than {task.source}, or with other --set "
            f"values. {_ADVICE}"
        )
    for name, value in given.items():
        if json.loads(json.dumps(value, default=int)) != json.loads(json.dumps(stored[name])):
            raise InputError(
                f"{path}: {name}: was {stored[name]}, and cannot change to {value}. {_ADVICE}"
            )
    return Stored(path, version, stored, arrays)


def _may_be_of(path: Path, task: Task, digest: str) -> bool:
    """Whether a format 1 digest may be of this task as it was then written out. Its designs are
    judged afresh, so no false result can come of a wrong guess."""
    concert = task.catalogue.name == "concert"
    if concert and digest == _digest(task, bytes.fromhex(RELEASED_CONCERT_DIGEST)):
        message = (
            "was written with the first concert kit, whose capsules did not hold the drill, the "
            "elbows and the splitter. The search goes on with the corrected kit, and judges its "
            "stored designs afresh: some may now collide."
        )
    elif (
        task.obstacles
        and not task.self_timed
        and any(w.time is None and w.duration is None for w in task.waypoints[1:])
    ):
        message = (
            f"cannot be matched to {task.source}, since the times chosen for ways round obstacles "
            "may have changed since it was written. It is taken to be of this task."
        )
    else:
        return False
    warnings.warn(f"{path}: {message}", InputWarning, stacklevel=2)
    return True


def _stored_name(key: Any) -> str:
    path = jax.tree_util.keystr(key, simple=True, separator=".")
    [name] = (name for name, field in SCHEMA.items() if f"{path}.".startswith(f"{field}."))
    return name + path.removeprefix(SCHEMA[name])


def _digest(task: Task, catalogue: bytes | None = None) -> str:
    """Of the task as run, with every file that it needs; or with another catalogue's digest."""
    parts = {name: hashlib.sha256(content).digest() for name, content in sorted(task.files.items())}
    parts["catalogue.toml"] = catalogue or parts["catalogue.toml"]
    return hashlib.sha256(b"".join(parts.values())).hexdigest()
