"""The result folder: save it, and load it with a fresh verdict."""

import math
import os
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from jcodesign.errors import InputError, InputWarning
from jcodesign.export.mjcf import robot_xml, scene_xml
from jcodesign.export.srdf import robot_srdf
from jcodesign.export.urdf import urdf_files
from jcodesign.files.documents import read_json
from jcodesign.kit.assembly import assemble
from jcodesign.kit.rules import check_design
from jcodesign.loading.task_file import load_task
from jcodesign.paths.reference import own_reference
from jcodesign.paths.trajectory import Trajectory
from jcodesign.results import tables
from jcodesign.results.document import StoredDocument, design_text, with_actual_start
from jcodesign.results.old_kit import warn_of_old_kit
from jcodesign.results.solution import Solution
from jcodesign.results.storage import DESIGN, PREVIOUS, foreign_files, replace_files
from jcodesign.results.stored_reference import adopt_reference
from jcodesign.task.moves import Reference
from jcodesign.task.task import Task
from jcodesign.verification.margins import tightest_first
from jcodesign.verification.verdict import Margin
from jcodesign.verification.verify import verify

TASK, TRAJECTORY, REFERENCE, HISTORY = "task.toml", "trajectory.csv", "reference.csv", "history.csv"
ALTERNATIVES, FRONT = "alternatives", "front"
CHECKPOINT, REPORT, URDF = "checkpoint.npz", "report.html", "robot.urdf"
METRIC_AGREEMENT = 1e-3  # the share by which a stored metric may differ from the fresh one

S = TypeVar("S", bound=Solution)
_WRITERS: dict[str, Callable[[Solution], str]] = {
    DESIGN: design_text,
    TRAJECTORY: tables.trajectory_text,
    REFERENCE: tables.reference_text,
    HISTORY: tables.history_text,
    "robot.xml": lambda result: robot_xml(result.task, with_actual_start(result)),
    "scene.xml": lambda result: scene_xml(result.task, with_actual_start(result)),
    "robot.srdf": lambda result: robot_srdf(result.task, result.design),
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
    foreign = foreign_files(folder, [TASK, *_WRITERS, URDF, REPORT])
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
    """Write the result, its alternatives and its front, each with the page that `report` gives."""
    check_writable(folder, force)
    members = {f"{ALTERNATIVES}/{joints}/": other for joints, other in result.alternatives.items()}
    members |= {f"{FRONT}/{place}/": other for place, other in enumerate(result.front, 1)}
    files, made = _files(result, report), dict[Solution, dict[str, bytes]]()
    for prefix, member in members.items():
        if member not in made:  # an alternative is often on the front too
            made[member] = _files(replace(member, alternatives={}, front=()), report)
        files |= {prefix + name: content for name, content in made[member].items()}
    try:
        replace_files(folder, files)
    except OSError as error:
        raise InputError(f"{folder}: the result could not be saved: {error}") from None


def _files(result: Solution, report: Callable[[Solution], str]) -> dict[str, bytes]:
    writers = _WRITERS | {REPORT: report}
    texts = {name: text(result).encode() for name, text in writers.items()}
    return result.task.files | urdf_files(result.task, result.design) | texts


def read_folder(kind: type[S], folder: Path) -> S:
    """Read a result folder. The verdict is made afresh from trajectory.csv, never read."""
    folder = folder.parent if folder.name == DESIGN else folder
    result, stored = _load(kind, folder, None)
    warn_of_old_kit(result.task, folder)

    def members(parent: str, names: Iterable[int]) -> dict[int, S]:
        """Those that are still there: deleting one is no damage."""
        paths = {name: folder / parent / str(name) for name in names}
        return {n: _load(kind, path, result.task)[0] for n, path in paths.items() if path.exists()}

    front = members(FRONT, range(1, stored.front + 1))
    alternatives = members(ALTERNATIVES, stored.alternatives)
    return replace(result, alternatives=alternatives, front=tuple(front.values()))


def _load(kind: type[S], folder: Path, task: Task | None) -> tuple[S, StoredDocument]:
    """One folder, without those inside it. `task` is used if the folder holds that very task."""
    _check_finished(folder)
    stored = StoredDocument(read_json(folder / DESIGN), folder / DESIGN)
    if task is None or not _holds_files(folder, task):
        task = load_task(folder / TASK)
    check_design(task.catalogue, task.tool, stored.design, str(folder / DESIGN))

    reference, times, faults = _read_reference(task, stored, folder)
    joints = len(assemble(task.catalogue, task.tool, stored.design).joints)
    columns = tables.read_trajectory(folder / TRAJECTORY, reference.time, joints)
    design = replace(stored.design, start=tuple(columns["q"][0].tolist()))
    trajectory = Trajectory(reference, columns["q"], times)
    verdict = verify(task, design, trajectory)
    faults += tables.disagreements(columns, reference.time, verdict.loads.torque)
    result = kind(
        task=task,
        design=design,
        trajectory=trajectory,
        verdict=replace(verdict, margins=tightest_first([*verdict.margins, *faults])),
        settings=stored.settings,
        history=tables.read_history(folder / HISTORY),
        milestones=stored.milestones,
    )
    _warn_of_false_claims(stored, result, folder / DESIGN)
    return result, stored


def _read_reference(
    task: Task, stored: StoredDocument, folder: Path
) -> tuple[Reference, tuple[float, ...], list[Margin]]:
    """The reference, the waypoints' times, and the faults that `verify` would not find."""
    path, times = tables.read_reference(folder / REFERENCE), stored.waypoint_times
    if not task.self_timed:
        reference, faults = adopt_reference(task, path, folder / REFERENCE)
        return reference, tuple(task.tracked[0].arrivals.values()), faults
    if len(times) != len(task.waypoints):
        raise InputError(
            f"{folder / DESIGN}: waypoint_times: has {len(times)} times, and the task has "
            f"{len(task.waypoints)} waypoints"
        )
    return own_reference(task, *path, times), times, []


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
