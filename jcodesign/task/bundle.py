"""The task as it was run, as clean files that stand alone in any folder."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import tomli_w

from jcodesign.io.table import table_text
from jcodesign.io.text import resolve
from jcodesign.kit.catalogue_file import bundled_document, catalogue_files
from jcodesign.kit.schema import CatalogueFile
from jcodesign.task.moves import Move, TrackedMove
from jcodesign.task.reference.toolpath.table import Toolpath
from jcodesign.task.schema import TaskFile
from jcodesign.task.task import Documents


class Bundle(NamedTuple):
    """The files of a task, and the keys that its two TOML files were written from."""

    files: dict[str, bytes]  # by relative name
    documents: Documents


def bundle(
    file: TaskFile,
    moves: Sequence[Move],
    kit: CatalogueFile,
    toolpath: Toolpath | None,
    folder: Path,
) -> Bundle:
    """Write the files. The names are ours, so they are safe on every system and cannot clash."""
    files = catalogue_files(kit)
    document = file.document()
    document["modules"] = "catalogue.toml"
    fixed = moves[0].arrivals if isinstance(moves[0], TrackedMove) and not file.self_timed else {}
    for index, time in fixed.items():
        waypoint = document["waypoint"][index]
        waypoint.pop("duration", None)
        document["waypoint"][index] = {"time": time} | waypoint
    if toolpath:
        document["toolpath"] |= {"file": "toolpath.csv", "units": toolpath.units}
        document["toolpath"].pop("convention", None)
        files["toolpath.csv"] = table_text(toolpath.columns).encode()
    names: dict[Path, str] = {}
    for obstacle in document["obstacle"]:
        if "file" in obstacle:
            path = resolve(folder, obstacle["file"])
            if path not in names:
                stem = re.sub(r"[^a-z0-9]+", "-", obstacle["name"].lower())[:40]
                names[path] = f"mesh-{len(names) + 1}-{stem}".rstrip("-") + path.suffix.lower()
                files[names[path]] = path.read_bytes()
            obstacle["file"] = names[path]
    return Bundle(
        files={"task.toml": tomli_w.dumps(document).encode()} | files,
        documents=Documents(task=document, catalogue=bundled_document(kit)),
    )
