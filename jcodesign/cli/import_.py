"""`jcodesign import`: convert another tool's module set or task."""

import argparse
import shlex

from jcodesign.errors import located
from jcodesign.importers.convert import import_files
from jcodesign.importers.toml_text import listing
from jcodesign.kit.catalogue_file import load_catalogue
from jcodesign.loading.task_file import load_task


def run(args: argparse.Namespace) -> int:
    kind, notes = import_files(args.files, args.out, args.modules, args.tool, args.force)
    print(f"Wrote the {kind} {args.out}", *listing(notes), "", sep="\n")
    with located("converted, but it needs editing before it can run"):
        if kind == "task":
            load_task(args.out)
            print(f"Next: jcodesign optimize {shlex.quote(str(args.out))}")
        else:
            kit = load_catalogue(args.out)
            print("Modules:", ", ".join(f"{m.name} (x{m.count})" for m in kit.modules.values()))
            print("Tools:", ", ".join(kit.tools))
            print("Next: name this file as `modules` in a task, and one of its tools as `tool`.")
    return 0
