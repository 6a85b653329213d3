"""The result folder: save it, and load it with a fresh verdict."""

import math
import os
import warnings
from dataclasses import replace
from pathlib import Path

from jcodesign.errors import InputError, InputWarning
from jcodesign.evaluation.margins import tightest_first
from jcodesign.evaluation.verify import verify
from jcodesign.files.documents import read_json
from jcodesign.kit.assembly import assemble
from jcodesign.kit.rules import check_design
from jcodesign.results import tables
from jcodesign.results.document import StoredDocument, design_text, started
from jcodesign.results.report import report_html
from jcodesign.results.result import Result
from jcodesign.results.storage import DESIGN, PREVIOUS, foreign_files, replace_files
from jcodesign.results.stored_reference import adopt_reference
from jcodesign.robot.mjcf import robot_xml, scene_xml
from jcodesign.robot.urdf import robot_urdf
from jcodesign.task.file import load_task
from jcodesign.task.task import Task

TASK, TRAJECTORY, REFERENCE, HISTORY = "task.toml", "trajectory.csv", "reference.csv", "history.csv"
ALTERNATIVES, CHECKPOINT = "alternatives", "checkpoint.npz"
METRIC_AGREEMENT = 1e-3  # the share by which a stored metric may differ from the fresh one

_WRITERS = {
    DESIGN: design_text,
    TRAJECTORY: tables.trajectory_text,
    REFERENCE: tables.reference_text,
    HISTORY: tables.history_text,
    "robot.xml": lambda result: robot_xml(result.task, started(result)),
    "scene.xml": lambda result: scene_xml(result.task, started(result)),
    "robot.urdf": lambda result: robot_urdf(result.task, result.design),
    "report.html": report_html,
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
    foreign = foreign_files(folder, [TASK, *_WRITERS])
    typed = DESIGN in foreign and not (folder / TRAJECTORY).exists()  # a design, not a result
    if (folder / PREVIOUS).exists() or ((folder / DESIGN).exists() and not typed):
        raise InputError(f"{folder}: already holds a finished result. {advice} to replace it.")
    if foreign:
        raise InputError(
            f"{folder}: holds your own {', '.join(foreign)}, and a result needs the same name. "
            f"{advice} to keep yours under another name."
        )


def save_result(result: Result, folder: Path, force: bool) -> None:
    check_writable(folder, force)
    files = _files(result)
    for joints, alternative in result.alternatives.items():
        inside = _files(replace(alternative, alternatives={}))
        files |= {f"{ALTERNATIVES}/{joints}/{name}": content for name, content in inside.items()}
    try:
        replace_files(folder, files)
    except OSError as error:
        raise InputError(f"{folder}: the result could not be saved: {error}") from None


def _files(result: Result) -> dict[str, bytes]:
    return result.task.files | {name: text(result).encode() for name, text in _WRITERS.items()}


def load_result(folder: str | Path) -> Result:
    """Read a result folder. The verdict is made afresh from trajectory.csv, never read."""
    folder = Path(folder)
    return _load(folder.parent if folder.name == DESIGN else folder, None)


def _load(folder: Path, parent_task: Task | None) -> Result:
    _check_finished(folder)
    stored = StoredDocument(read_json(folder / DESIGN), folder / DESIGN)
    fresh = parent_task
    if fresh is None or not _holds_files(folder, fresh):
        fresh = load_task(folder / TASK)
    check_design(fresh.catalogue, fresh.tool, stored.design, str(folder / DESIGN))

    laid = tables.read_reference(folder / REFERENCE)
    task, faults = adopt_reference(fresh, laid, folder / REFERENCE)
    joints = len(assemble(task.catalogue, task.tool, stored.design).joints)
    columns = tables.read_trajectory(folder / TRAJECTORY, task.reference.time, joints)
    positions = columns["q"]
    design = replace(stored.design, start=tuple(positions[0].tolist()))
    verdict = verify(task, design, positions)
    faults += tables.disagreements(columns, task.reference.time, verdict.loads.torque)

    alternatives = {
        count: _load(folder / ALTERNATIVES / str(count), fresh)
        for count in stored.alternatives
        if parent_task is None and (folder / ALTERNATIVES / str(count)).exists()
    }
    result = Result(
        task=task,
        design=design,
        positions=positions,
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


def _warn_of_false_claims(stored: StoredDocument, result: Result, path: Path) -> None:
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
