"""The built-in catalogues and example tasks."""

import os
import tomllib
from pathlib import Path

from jcodesign.errors import InputError
from jcodesign.io.spelling import suggestion

_PACKAGE = Path(__file__).resolve().parents[1]
_IN_CHECKOUT = (_PACKAGE.parent / "pyproject.toml").exists() and (
    _PACKAGE.parent / "assets"
).is_dir()
ASSETS = (_PACKAGE.parent if _IN_CHECKOUT else _PACKAGE) / "assets"


def built_ins(kind: str) -> dict[str, Path]:
    """The built-in files of a kind, "task" or "catalogue", by name."""
    return {
        path.stem: path
        for path in sorted(ASSETS.glob("*.toml"))
        if ("module" in tomllib.loads(path.read_text("utf-8"))) == (kind == "catalogue")
    }


def locate(kind: str, name_or_path: str | Path) -> Path:
    """The file at a path, or else the built-in of that name."""
    path, known = Path(name_or_path), built_ins(kind)
    name = str(name_or_path).lower()
    if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on names that are too long)
        return path
    if name in known:
        return known[name]
    if path.suffix or len(path.parts) > 1:
        return path  # reading it says what is wrong
    raise InputError(f"{name_or_path}: no such file or built-in {kind}. {suggestion(name, known)}")
