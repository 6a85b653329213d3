"""`jcodesign refine`: improve a result's mount and motion by gradient."""

import argparse
import sys
from pathlib import Path

import jcodesign
from jcodesign.cli.output import deliver, set_checkpoint_aside
from jcodesign.output.folder import TASK, load_result, reserved
from jcodesign.output.storage import DESIGN
from jcodesign.task.task_file import load_task


def run(args: argparse.Namespace) -> int:
    """Refine the result into another folder, and return the exit status."""
    result = load_result(args.result)
    source = Path(args.result)
    source = source.parent if source.name == DESIGN else source
    task = load_task(source / TASK, args.set) if args.set else result.task
    beside = source.resolve().with_name(f"{source.resolve().name}-refined")
    folder = Path(args.out) if args.out else beside
    with reserved(folder, args.force):
        jcodesign.configure()
        print("Refining and verifying ...", file=sys.stderr)
        refined = jcodesign.refine(result, task)
        set_checkpoint_aside(folder)
        return deliver(args, refined, folder, args.force)
