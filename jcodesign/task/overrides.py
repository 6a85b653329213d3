"""Changes to a task by dotted keys, as `--set` gives them."""

import copy
import math
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from jcodesign.errors import InputError
from jcodesign.io.documents import MAX_DEPTH


def apply_overrides(
    document: dict[str, Any], overrides: Mapping[str, Any], source: str
) -> dict[str, Any]:
    """A changed copy. Items of a list go by number, from 1, or by name. None removes a key."""
    document = copy.deepcopy(document)
    for key, value in overrides.items():
        parts = [part.strip() for part in key.split(".")]
        if len(parts) > MAX_DEPTH:
            raise InputError(f"{source}: cannot set {key[:60]}: it has over {MAX_DEPTH} parts")
        node: Any = document
        for depth, part in enumerate(parts, 1):
            slot = _slot(node, part, f"{source}: cannot set {key}: {'.'.join(parts[: depth - 1])}")
            if depth < len(parts):
                node = node.setdefault(slot, {}) if isinstance(node, dict) else node[slot]
            elif value is not None:
                node[slot] = _plain(value)
            elif isinstance(node, list) or slot in node:
                del node[slot]
    return document


def _slot(node: Any, part: str, where: str) -> Any:
    if isinstance(node, dict):
        return part
    if not isinstance(node, list):
        raise InputError(f"{where} is a single value, with no parts")
    for index, item in enumerate(node):
        if part == str(index + 1) or (isinstance(item, dict) and item.get("name") == part):
            return index
    raise InputError(f"{where} has no item '{part}'. Its items are numbered 1 to {len(node)}.")


def _plain(value: Any) -> Any:
    """The value as TOML would have given it."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, PurePath):
        return str(value)
    return math.inf if value == "inf" else value
