"""The result folder: save it, and load it with a fresh verdict."""

import math
import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from jcodesign.errors import InputError, InputWarning
from jcodesign.export.mjcf import robot_xml, scene_xml
from jcodesign.export.urdf import robot_urdf
from jcodesign.files.documents import read_json
from jcodesign.kit.assembly import assemble
from jcodesign.kit.rules import check_design
from jcodesign.loading.task_file import load_task
from jcodesign.paths.reference import own_reference
from jcodesign.paths.trajectory import Trajectory
from jcodesign.results import tables
from jcodesign.results.document import StoredDocument, design_text, started
from jcodesign.results.solution import Solution
from jcodesign.results.storage import DESIGN, PREVIOUS, foreign_files, replace_files
from jcodesign.results.stored_reference import adopt_reference
from jcodesign.task.task import Task
from jcodesign.verification.margins import tightest_first
from jcodesign.verification.verdict import Margin
from jcodesign.verification.verify import verify

TASK, TRAJECTORY, REFERENCE, HISTORY = "task.toml", "trajectory.csv", "reference.csv", "history.csv"
ALTERNATIVES, CHECKPOINT, REPORT = "alternatives", "checkpoint.npz", "report.html"
METRIC_AGREEMENT = 1e-3  # the share by which a stored metric may differ from the fresh one

S = TypeVar("S", bound=Solution)
_WRITERS: dict[str, Callable[[Solution], str]] = {
    DESIGN: design_text,
    TRAJECTORY: tables.trajectory_text,
    REFERENCE: tables.reference_text,
    HISTORY: tables.history_text,
    "robot.xml": lambda result: robot_xml(result.task, started(result)),
    "scene.xml": lambda result: scene_xml(result.task, started(result)),
    "robot.urdf": lambda result: robot_urdf(result.task, result.design),
}


def check_writable(folder: str | Path, force: bool) -> None:
    """Raise InputError unless a result can be saved here. Call it before a long search."""
    folder = Path(folder)
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not os.path.isdir(existing):  # noqa: PTH112 (Path.is_dir raises where access is denied)
        raise InputError(f"{folder}: cannot hold a result, because {existing} is not a folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: cannot hold a result, because {existing} is not writable")
    if force:
        return
    advice = "Choose another folder with --out, or pass --force"
    foreign = foreign_files(folder, [TASK, *_WRITERS, REPORT])
    typed = DESIGN in foreign and not (folder / TRAJECTORY).exists()  # a design, not a result
    if (folder / PREVIOUS).exists() or ((folder / DESIGN).exists() and not typed):
        raise InputError(f"{folder}: already holds a finished result. {advice} to replace it.")
    if foreign:
        raise InputError(
            f"{folder}: holds your own {', '.join(foreign)}, and a result needs the same name. "
            f"{advice} to keep yours under another name."
        )


def write_folder(
    result: Solution, folder: Path, force: bool, report: Callable[[Solution], str]
) -> None:
    """Write the result and its alternatives, each with the page that `report` gives."""
    check_writable(folder, force)
    files = _files(result, report)
    for joints, alternative in result.alternatives.items():
        inside = _files(replace(alternative, alternatives={}), report)
        files |= {f"{ALTERNATIVES}/{joints}/{name}": content for name, content in inside.items()}
    try:
        replace_files(folder, files)
    except OSError as error:
        raise InputError(f"{folder}: the result could not be saved: {error}") from None


def _files(result: Solution, report: Callable[[Solution], str]) -> dict[str, bytes]:
    writers = _WRITERS | {REPORT: report}
    return result.task.files | {name: text(result).encode() for name, text in writers.items()}


def read_folder(kind: type[S], folder: Path) -> S:
    """Read a result folder. The verdict is made afresh from trajectory.csv, never read."""
    return _load(kind, folder.parent if folder.name == DESIGN else folder, None)


def _load(kind: type[S], folder: Path, parent_task: Task | None) -> S:
    _check_finished(folder)
    stored = StoredDocument(read_json(folder / DESIGN), folder / DESIGN)
    fresh = parent_task
    if fresh is None or not _holds_files(folder, fresh):
        fresh = load_task(folder / TASK)
    check_design(fresh.catalogue, fresh.tool, stored.design, str(folder / DESIGN))

    laid = tables.read_reference(folder / REFERENCE)
    task, times, faults = fresh, stored.waypoint_times, list[Margin]()
    if task.self_timed:
        reference = own_reference(task, *laid, times)
    else:
        reference, faults = adopt_reference(task, laid, folder / REFERENCE)
        times = tuple(task.tracked[0].arrivals.values())
    joints = len(assemble(task.catalogue, task.tool, stored.design).joints)
    columns = tables.read_trajectory(folder / TRAJECTORY, reference.time, joints)
    positions = columns["q"]
    design = replace(stored.design, start=tuple(positions[0].tolist()))
    trajectory = Trajectory(reference, positions, times)
    verdict = verify(task, design, trajectory)
    faults += tables.disagreements(columns, reference.time, verdict.loads.torque)

    alternatives = {
        count: _load(kind, folder / ALTERNATIVES / str(count), fresh)
        for count in stored.alternatives
        if parent_task is None and (folder / ALTERNATIVES / str(count)).exists()
    }
    result = kind(
        task=task,
        design=design,
        trajectory=trajectory,
        verdict=replace(verdict, margins=tightest_first([*verdict.margins, *faults])),
        settings=stored.settings,
        history=tables.read_history(folder / HISTORY),
        milestones=stored.milestones,
        alternatives=alternatives,
    )
    _warn_of_false_claims(stored, result, folder / DESIGN)
    return result


def _check_finished(folder: Path) -> None:
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder. Name the folder that holds {DESIGN}.")
    if not (folder / DESIGN).exists():
        hint = ""
        if (folder / PREVIOUS).exists():
            hint = f" Saving was interrupted; the earlier result is whole in {folder / PREVIOUS}."
        elif (folder / CHECKPOINT).exists():
            hint = " Its search did not finish; go on with `jcodesign optimize --resume`."
        raise InputError(f"{folder}: is not a finished result: it has no {DESIGN}.{hint}")


def _holds_files(folder: Path, task: Task) -> bool:
    """Whether the folder has this very task, so that its path need not be laid again."""
    paths = {folder / name: content for name, content in task.files.items()}
    return all(path.is_file() and path.read_bytes() == content for path, content in paths.items())


def _warn_of_false_claims(stored: StoredDocument, result: Solution, path: Path) -> None:
    claims = [
        f"{name} is {value:.4g}, not {claimed:.4g}"
        for name, value in result.metrics.items()
        if (claimed := stored.metrics.get(name)) is not None
        and not math.isclose(claimed, value, rel_tol=METRIC_AGREEMENT, abs_tol=1e-6)
    ]
    if stored.feasible not in (None, result.feasible):
        claims.insert(0, f"the result is {'' if result.feasible else 'not '}feasible")
    if claims:
        message = f"{path}: differs from the fresh verdict: {'; '.join(claims)}"
        warnings.warn(message, InputWarning, stacklevel=1)
