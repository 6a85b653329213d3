"""`jcodesign evaluate`: plan and verify one given design."""

import argparse
import sys

import jcodesign
from jcodesign.cli.output import deliver, result_folder
from jcodesign.files.documents import read_json
from jcodesign.kit.design import Design
from jcodesign.kit.design_file import design_from_json
from jcodesign.kit.rules import check_design
from jcodesign.loading.task_file import load_task
from jcodesign.results.folder import CHECKPOINT, check_writable
from jcodesign.task.task import Task


def read_design(task: Task, path: str, placed: bool = True) -> Design:
    """A design file, checked against the task's kit so that a message can name the file. Unless
    it must be `placed`, it may leave out its mount."""
    design = design_from_json(({} if placed else {"mount": {}}) | read_json(path), path)
    check_design(task.catalogue, task.tool, design, path)
    return design


def run(args: argparse.Namespace) -> int:
    """The exit status."""
    task = load_task(args.task, args.set)
    design = read_design(task, args.design)
    folder = result_folder(args, task)
    check_writable(folder, args.force)

    jcodesign.configure()
    print("Planning and verifying ...", file=sys.stderr)
    result = jcodesign.evaluate(
        task,
        design,
        seed=args.seed or 0,
        solver=args.solver or "structured",
        backend=args.backend or "fused",
    )
    if args.force:  # or a later --resume would take this result for its own
        (folder / CHECKPOINT).unlink(missing_ok=True)
    return deliver(args, result, folder, args.force)
