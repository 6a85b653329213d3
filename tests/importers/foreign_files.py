"""Writing and importing small files in other tools' formats."""

import json
import math

import numpy as np
from scipy.spatial.transform import Rotation

from jcodesign.cli import import_
from jcodesign.cli.parser import build_parser

WRONG = [
    None,
    "",
    "x",
    -1,
    0,
    1e-300,
    1e8,
    1e300,
    math.nan,
    math.inf,
    True,
    [],
    {},
    [[]],
    [1],
    "\0",
]


def matrix(position=(0, 0, 0), rpy=(0, 0, 0)):
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = Rotation.from_euler("xyz", rpy).as_matrix(), position
    return pose.tolist()


def run_import(folder, *sources, out="kit.toml", force=False, **flags):
    """Each source is a path, or a document to be saved as Windows would."""
    files = []
    for number, source in enumerate(sources):
        files.append(folder / f"{number}.json" if isinstance(source, dict) else source)
        if isinstance(source, dict):
            files[-1].write_text(json.dumps(source), "utf-16")
    words = ["import", *files, "--out", folder / out, *["--force"] * force]
    words += [f"--{flag.replace('_', '-')}={value}" for flag, value in flags.items()]
    assert import_.run(build_parser().parse_args(list(map(str, words)))) == 0
    return folder / out


def damaged(document, rng):
    """With one value, at any depth, removed or replaced."""
    places, pending = [], [document]
    while pending:
        node = pending.pop()
        for key in range(len(node)) if isinstance(node, list) else node:
            places += [(node, key)] * (1 if isinstance(node, list) else 4)
            pending += [node[key]] if isinstance(node[key], list | dict) else []
    node, key = places[rng.integers(len(places))]
    if rng.random() < 0.25:
        del node[key]
    else:
        node[key] = WRONG[rng.integers(len(WRONG))]
    return document
