"""`jcodesign study`: search for each seed and each combination of values, and compare."""

import argparse
import os
import re
import sys
from pathlib import Path
from typing import Any

import jcodesign
from jcodesign.cli.main import CRASHED, DEVICE_FAILED
from jcodesign.cli.output import result_folder
from jcodesign.cli.parser import option_value
from jcodesign.errors import DeviceError, InputError
from jcodesign.io.phrases import counted
from jcodesign.studies.combinations import MOST_RUNS, OPTIONS
from jcodesign.studies.folder import PAGE, RUN_TABLE, SUMMARY
from jcodesign.studies.record import Study
from jcodesign.studies.run import study
from jcodesign.studies.wording import summary
from jcodesign.task.task_file import load_task

# Quoted text, which may hold any character, or else one character.
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)


def run(args: argparse.Namespace) -> int:
    """Run the study, and return the exit status."""
    seeds = parse_seeds(args.seeds)
    vary = parse_vary(args.vary)
    folder = Path(args.out or f"{result_folder(args, load_task(args.task, args.set))}-study")
    # This process must leave the GPUs' memory to its workers.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    jcodesign.configure(gpus=args.gpus)
    found = study(
        args.task,
        seeds=seeds,
        vary=vary,
        overrides=args.set,
        out=folder,
        force=args.force,
        side_by_side=args.side_by_side,
        processes=args.processes,
        process=args.process,
        progress=True,
        **{name: getattr(args, name, None) for name in OPTIONS},
    )
    print(summary(found))
    print(f"Wrote {folder / PAGE}, {RUN_TABLE} and {SUMMARY}")
    return _status(found)


def parse_seeds(text: str) -> list[int]:
    """Read seeds and ranges of them, as in "0-9,20"."""
    seeds: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d{1,10})\s*(?:-\s*(\d{1,10})\s*)?", part)
        span = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
        if not span:
            raise InputError(f"--seeds takes seeds and ranges, such as 0-9,20, not {text!r}")
        seeds += span[: MOST_RUNS + 1]  # which is enough to be refused
    return seeds


def parse_vary(texts: list[str]) -> dict[str, list[Any]]:
    """Read each KEY=A,B. The value `none` leaves the key or the option out."""
    vary = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        parts = _split(values)
        if not (key and all(parts)):
            raise InputError(f"--vary takes KEY=A,B, such as payload=1,2,4, not {text!r}")
        if key in vary:
            raise InputError(f"vary: {key}: is varied twice")
        vary[key] = [None if part == "none" else option_value(part) for part in parts]
    return vary


def _split(text: str) -> list[str]:
    """Split at the commas that are outside brackets, braces and quotes."""
    parts, depth = [""], 0
    for token in _TOKEN.findall(text):
        if token in ("[", "{"):
            depth += 1
        elif token in ("]", "}"):
            depth -= 1
        if token == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def _status(found: Study) -> int:
    failed = [run for run in found.runs if run.status == "failed"]
    if failed:
        advice = "The same command tries again."
        print(f"error: {counted(len(failed), 'run')} failed. {advice}", file=sys.stderr)
        of_device = any(run.error.startswith(DeviceError.__name__) for run in failed)
        return DEVICE_FAILED if of_device else CRASHED
    # In a cluster, another process may yet find a design.
    return 1 if all(run.status == "infeasible" for run in found.runs) else 0
