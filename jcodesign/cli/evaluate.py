"""`jcodesign evaluate`: plan and verify one given design."""

import argparse
import sys

import jcodesign
from jcodesign.cli.output import deliver, result_folder
from jcodesign.kit.design_file import load_design
from jcodesign.kit.rules import check_design
from jcodesign.loading.task_file import load_task
from jcodesign.results.folder import CHECKPOINT, check_writable


def run(args: argparse.Namespace) -> int:
    task, design = load_task(args.task, args.set), load_design(args.design)
    check_design(task.catalogue, task.tool, design, args.design)
    folder = result_folder(args, task)
    check_writable(folder, args.force)

    jcodesign.configure()
    print("Planning and verifying ...", file=sys.stderr)
    result = jcodesign.evaluate(
        task, design, seed=args.seed or 0, solver=args.solver or "structured"
    )
    if args.force:  # or a later --resume would take this result for its own
        (folder / CHECKPOINT).unlink(missing_ok=True)
    return deliver(args, result, folder, args.force)
