"""`study`: a search for each seed and each combination of values."""

import atexit
import math
import shutil
import sys
import tempfile
import time
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import jax

from jcodesign.errors import InputError
from jcodesign.io.phrases import counted
from jcodesign.io.writing import claimed
from jcodesign.runtime.gpus import default_platform
from jcodesign.studies.combinations import Combination, checked_seeds, combine
from jcodesign.studies.folder import open_study, pending_run, write_tables
from jcodesign.studies.job import Job, carry_out
from jcodesign.studies.record import Run, Study
from jcodesign.studies.room import Room, devices_for_each_run, make_room
from jcodesign.studies.run_file import read_run
from jcodesign.studies.wording import run_line
from jcodesign.studies.workers import in_workers
from jcodesign.task.task import Task

TABLE_INTERVAL = 60.0  # s; the tables are brought up to date at most this often while it runs


def study(
    task: Task | str | Path,
    *,
    seeds: Iterable[int] = range(10),
    vary: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    force: bool = False,
    side_by_side: int | None = None,
    processes: int = 1,
    process: int = 0,
    progress: bool = False,
    **options: Any,
) -> Study:
    """Run `optimize` for each seed and each combination of values, and compare the results.

    Called again with the same `out`, it does only the runs that have not finished.

    Args:
        task: A task, a task file, or the name of an example.
        seeds: The seeds with which every combination is run.
        vary: For each task key or option of `optimize`, a list of values or a dictionary from
            labels to values.
        overrides: Task keys that are changed for every run.
        out: The study's folder. By default it is a temporary one, which lasts until Python ends.
        force: Move another study in that folder aside.
        side_by_side: How many runs go at a time. By default there is one for each device.
        processes: How many processes share the runs, through the same folder.
        process: Which of them this is, from 0. It returns when its own share is done.
        progress: Print a line for each run, on standard error.
        options: Options of `optimize`, for every run.
    """
    _check_sharing(side_by_side, processes, process, out)
    seeds = checked_seeds(seeds)
    combinations = combine(task, overrides or {}, vary or {}, options, len(seeds))
    folder = Path(out) if out is not None else _temporary_folder()
    platform = default_platform()
    devices = open_study(folder, combinations, platform, devices_for_each_run(side_by_side), force)
    device = f"{devices} x {platform}"
    tabulate = partial(write_tables, folder, combinations, seeds, device)

    with claimed(folder / f"share-{process}"):
        share = _jobs(folder, combinations, seeds)[process::processes]
        jobs = [job for job in share if not read_run(job.run).finished]
        room = make_room(devices, side_by_side, len(jobs))
        if progress:
            print(
                f"{len(jobs):,} of {counted(len(share), 'run')} to do, {room.workers} at a time, "
                f"each on {device} ...",
                file=sys.stderr,
            )
        tabulated = -math.inf
        try:
            with closing(_runs(jobs, room)) as runs:
                for done, run in enumerate(runs, len(share) - len(jobs) + 1):
                    if progress:
                        print(f"{done}/{len(share)} {run_line(run, combinations)}", file=sys.stderr)
                    if time.monotonic() > tabulated + TABLE_INTERVAL:
                        tabulate()
                        tabulated = time.monotonic()
        finally:
            found = tabulate()
    return found


def _check_sharing(
    side_by_side: int | None, processes: int, process: int, out: str | Path | None
) -> None:
    if side_by_side is not None and side_by_side < 1:
        raise InputError(f"side_by_side: must be at least 1, not {side_by_side}")
    if not 0 <= process < processes:
        raise InputError(f"process: must be at least 0 and under processes, {processes}")
    if processes > 1 and out is None:
        raise InputError("out: the processes of a study need a folder that they share")
    if jax.distributed.is_initialized():
        raise InputError(
            "the processes of a study share only its folder. Give `processes` and `process` to "
            "study(), and not to configure()."
        )


def _temporary_folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="jcodesign-study-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _jobs(folder: Path, combinations: Sequence[Combination], seeds: Sequence[int]) -> list[Job]:
    """List the runs seed by seed, so that a study that is half done already compares them all."""
    return [
        Job(combination, pending_run(folder, combination, seed))
        for seed in seeds
        for combination in combinations
    ]


def _runs(jobs: Sequence[Job], room: Room) -> Generator[Run, None, None]:
    if room.is_this_process:
        return (carry_out(job) for job in jobs)
    return in_workers(jobs, room)
