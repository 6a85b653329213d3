"""`jcodesign import`: convert an arm, or another tool's module set or task."""

import argparse
import math
import shlex
from pathlib import Path

from jcodesign.errors import InputError, located
from jcodesign.importers.arms.kit import TOOL, ArmOptions
from jcodesign.importers.convert import import_files
from jcodesign.importers.toml_text import listing
from jcodesign.kit.catalogue_file import load_catalogue
from jcodesign.task.task_file import load_task


def run(args: argparse.Namespace) -> int:
    """Convert, print the notes, and load what was written."""
    arm = _arm_options(args)
    kind, notes = import_files(args.files, args.out, args.modules, args.tool, args.force, arm)
    print(
        f"Wrote the {'task' if kind == 'task' else 'catalogue'} {args.out}",
        *listing(notes),
        "",
        sep="\n",
    )
    with located("converted, but it needs editing before it can run"):
        if kind == "task":
            load_task(args.out)
            print(f"Next: jcodesign optimize {shlex.quote(str(args.out))}")
        elif kind == "arm":
            load_catalogue(args.out)
            print(f"Next: name this file as `modules` in a task, and `{TOOL}` as its `tool`.")
        else:
            kit = load_catalogue(args.out)
            print("Modules:", ", ".join(f"{m.name} (x{m.count})" for m in kit.modules.values()))
            print("Tools:", ", ".join(kit.tools))
            print("Next: name this file as `modules` in a task, and one of its tools as `tool`.")
    return 0


def _arm_options(args: argparse.Namespace) -> ArmOptions:
    folders, arguments, limits = tuple(map(Path, args.package or ())), {}, {}
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"--package: {folder} is not a folder")
    for pair in args.arg or ():
        name, equals, value = pair.partition("=")
        if not name or not equals:
            raise InputError(f"--arg: must be NAME=VALUE, not '{pair}'")
        arguments[name.removesuffix(":")] = value  # xacro's own command takes NAME:=VALUE
    for key in ("max_velocity", "max_acceleration", "max_torque"):
        if (limit := getattr(args, key)) is not None:
            if not 0 < limit < math.inf:
                flag = key.replace("_", "-")
                raise InputError(f"--{flag}: must be finite and greater than 0, not {limit:g}")
            limits[key] = limit
    return ArmOptions(args.base, args.tip, folders, arguments, limits)
