"""Carrying out one run of a study, in whichever process is given it."""

import math
import time
import traceback
from dataclasses import replace
from typing import NamedTuple

from jcodesign.api import optimize
from jcodesign.io.writing import write_new
from jcodesign.output.folder import CHECKPOINT
from jcodesign.runtime.failures import as_device_error, first_line
from jcodesign.studies.combinations import Combination
from jcodesign.studies.record import Run
from jcodesign.studies.run_file import read_run, write_run

TRACEBACK = "error.txt"


class Job(NamedTuple):
    """A run that is still to do, with its task and its options."""

    combination: Combination
    run: Run


def carry_out(job: Job) -> Run:
    """Search, save the result, and record how the run ended. An error fails only this run."""
    try:
        run = _search(job)
        write_run(run)
    except Exception as error:
        cause = as_device_error(error) or error
        message = f"{type(cause).__name__}: {first_line(cause)}"
        return record_failure(job, message, traceback.format_exc())
    (run.folder / TRACEBACK).unlink(missing_ok=True)
    return run


def record_failure(job: Job, error: str, details: str) -> Run:
    """Record that a run failed, unless its result is there after all."""
    stored = read_run(job.run)
    if stored.finished:
        return stored
    run = replace(job.run, status="failed", error=error)
    write_new({run.folder / TRACEBACK: details.encode(errors="replace")}, force=True)
    write_run(run)
    return run


def _search(job: Job) -> Run:
    options = job.combination.options
    time_limit = options.get("time_limit")
    # A run with a time limit starts afresh: resumed, it would have had more time than the others.
    checkpoint = None if time_limit else job.run.folder / CHECKPOINT
    began = time.monotonic()
    result = optimize(
        job.combination.task,
        seed=job.run.seed,
        checkpoint=checkpoint,
        resume=checkpoint is not None,
        **options,
    )
    seconds = time.monotonic() - began
    if not result.settings["finished"] and seconds < (time_limit or math.inf):
        raise KeyboardInterrupt  # `optimize` took it as the wish for the best design so far

    result.save(job.run.folder, force=True)
    return replace(
        job.run,
        status="feasible" if result.feasible else "infeasible",
        metrics=result.metrics,
        design=result.design,
        seconds=round(seconds, 1),
        population=result.settings["population"],
        best=tuple(row.best_score for row in result.history),
    )
