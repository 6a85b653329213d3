"""A study's folder: which study it holds, where its runs are, and its tables."""

import itertools
import json
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock

from jcodesign.errors import InputError, InputWarning
from jcodesign.io.writing import write_new
from jcodesign.output.folder import check_writable
from jcodesign.output.storage import DESIGN, MANIFEST, replace_files
from jcodesign.studies.combinations import Combination
from jcodesign.studies.document import study_html
from jcodesign.studies.record import Group, Run, Study
from jcodesign.studies.run_file import RUN, read_run
from jcodesign.studies.tables import csv_text, run_rows, summary_rows
from jcodesign.version import __version__

FORMAT = 1
STUDY, RUNS = "study.json", "runs"
RUN_TABLE, SUMMARY, PAGE = "runs.csv", "summary.csv", "study.html"
_NAMES = (RUNS, RUN_TABLE, SUMMARY, PAGE, STUDY)  # the last marks the folder, so it leaves last
_DIFFERENCES = {
    "values": "other varied values",
    "task": "another task",
    "metrics": "other code for a metric of your own",
    "options": "other options",
}


def open_study(
    folder: Path, combinations: Sequence[Combination], platform: str, devices: int, force: bool
) -> int:
    """Begin a study in the folder, or find it there. Return how many devices each run has.

    A study keeps the number that it began with, because another number rounds differently.
    """
    check_writable(folder, force=True)
    if (folder / DESIGN).exists() and (folder / MANIFEST).exists():
        raise InputError(f"{folder}: holds a result. Choose another folder for the study.")
    wanted = {
        "format": FORMAT,
        "version": __version__,
        "platform": platform,
        "devices": devices,
        "combinations": [combination.facts() for combination in combinations],
    }
    with _in_turn(folder):
        obstacle = _what_is_in_the_way(folder, wanted)
        if obstacle and not force:
            raise InputError(
                f"{folder}: {obstacle}. Choose another folder with --out, or pass --force to "
                "move that aside."
            )
        if obstacle:
            _move_aside(folder)
        if not (folder / STUDY).exists():
            write_new({folder / STUDY: json.dumps(wanted, indent=1).encode()}, force=False)
        stored = json.loads((folder / STUDY).read_bytes())
    if stored["version"] != __version__:
        message = f"was begun with jcodesign {stored['version']}, whose search may differ"
        warnings.warn(f"{folder}: {message}", InputWarning, stacklevel=1)
    return stored["devices"]


def pending_run(folder: Path, combination: Combination, seed: int) -> Run:
    """Return a run as it is before it has begun."""
    return Run(seed, combination.labels, folder / RUNS / combination.name / f"seed-{seed}")


def write_tables(
    folder: Path, combinations: Sequence[Combination], seeds: Sequence[int], device: str
) -> Study:
    """Gather the runs of every process, write the tables and the page, and return the study."""
    with _in_turn(folder):  # so the last to write has also read last
        groups = tuple(_read_group(folder, combination, seeds) for combination in combinations)
        study = Study(folder, device, groups)
        texts = {
            RUN_TABLE: csv_text(run_rows(study)),
            SUMMARY: csv_text(summary_rows(study)),
            PAGE: study_html(study),
        }
        files = {name: text.encode(errors="replace") for name, text in texts.items()}
        try:
            replace_files(folder, files)  # which keeps a table that the user has edited
        except OSError as error:
            raise InputError(f"{folder}: the tables could not be saved: {error}") from None
    return study


def _read_group(folder: Path, combination: Combination, seeds: Sequence[int]) -> Group:
    """Read the runs of these seeds, and those of any others that were run here before."""
    names = (path.parent.name for path in (folder / RUNS / combination.name).glob(f"*/{RUN}"))
    earlier = {int(found[1]) for name in names if (found := re.fullmatch(r"seed-(\d+)", name))}
    runs = (read_run(pending_run(folder, combination, seed)) for seed in sorted({*seeds, *earlier}))
    return Group(combination, tuple(runs))


def _what_is_in_the_way(folder: Path, wanted: dict[str, Any]) -> str | None:
    present = [name for name in _NAMES if os.path.lexists(folder / name)]
    if STUDY not in present:
        return f"holds your own {', '.join(present)}" if present else None
    try:
        difference = _difference(json.loads((folder / STUDY).read_bytes()), wanted)
    except (OSError, ValueError, KeyError, TypeError):
        return f"its {STUDY} is damaged, or is not of a study"
    return difference and f"holds a study with {difference}"


def _difference(stored: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    """Name the first thing in which two studies differ. Their seeds and devices may."""
    if stored["format"] > FORMAT:
        return "a newer format than this jcodesign reads"
    if not (stored["version"] and stored["devices"] >= 1):
        raise ValueError
    for key, words in _DIFFERENCES.items():
        old, new = ([each[key] for each in one["combinations"]] for one in (stored, wanted))
        if old != new:
            return words
    if stored["platform"] != wanted["platform"]:
        return f"its runs on a {stored['platform']}, not a {wanted['platform']}"
    return None


def _move_aside(folder: Path) -> None:
    """Move what is there into a folder of its own, in which its page's links still work."""
    names = (folder / f"kept-{number}" for number in itertools.count(1))
    kept = next(path for path in names if not os.path.lexists(path))
    kept.mkdir()
    for name in _NAMES:
        if os.path.lexists(folder / name):
            (folder / name).rename(kept / name)
    warnings.warn(f"{folder}: what was there is kept in {kept.name}", InputWarning, stacklevel=1)


@contextmanager
def _in_turn(folder: Path) -> Iterator[None]:
    """Wait until no other process of a cluster is changing the files that they share."""
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".tables.lock"):
        yield
