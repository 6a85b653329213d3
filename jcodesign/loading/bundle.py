"""The task as it was run, as clean files that stand alone in any folder."""

import re
from pathlib import Path

import numpy as np
import tomli_w

from jcodesign.files.table import read_table, table_text
from jcodesign.files.text import resolve
from jcodesign.kit.schema import CatalogueFile
from jcodesign.paths.toolpath.table import COLUMNS
from jcodesign.task.schema import TaskFile


def bundle(file: TaskFile, times: np.ndarray, kit: CatalogueFile, folder: Path) -> dict[str, bytes]:
    """By relative name. The names are ours, so they are safe on every system and cannot clash."""
    files = {"catalogue.toml": tomli_w.dumps(kit.document()).encode()}
    document = file.document()
    document["modules"] = "catalogue.toml"
    for index, time in enumerate(times.tolist()):
        waypoint = document["waypoint"][index]
        waypoint.pop("duration", None)
        document["waypoint"][index] = {"time": time} | waypoint
    if toolpath := document.get("toolpath"):
        table = read_table(resolve(folder, toolpath["file"]), COLUMNS)
        toolpath["file"] = "toolpath.csv"
        files["toolpath.csv"] = table_text(table).encode()
    names: dict[Path, str] = {}
    for obstacle in document["obstacle"]:
        if "file" in obstacle:
            path = resolve(folder, obstacle["file"])
            if path not in names:
                stem = re.sub(r"[^a-z0-9]+", "-", obstacle["name"].lower())[:40]
                names[path] = f"mesh-{len(names) + 1}-{stem}".rstrip("-") + path.suffix.lower()
                files[names[path]] = path.read_bytes()
            obstacle["file"] = names[path]
    return {"task.toml": tomli_w.dumps(document).encode()} | files
