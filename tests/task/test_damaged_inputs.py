"""Any damaged file gives a result or one InputError."""

import copy
import json
import math
import random
import tomllib

import numpy as np
import pytest
import tomli_w
from task_files import BOX, document, waypoint, write

from jcodesign.errors import InputError
from jcodesign.io.assets import ASSETS
from jcodesign.kit.catalogue_file import load_catalogue
from jcodesign.kit.design_file import load_design
from jcodesign.kit.rules import check_design
from jcodesign.task.task_file import load_task

pytestmark = pytest.mark.filterwarnings("error", "ignore::jcodesign.errors.InputWarning")

TRIALS = 100
ODD_VALUES = [0, -1, 2, 0.5, 1e-300, 1e-8, 1e8, 1e300, 10**30, math.nan, math.inf, -math.inf, True]
ODD_VALUES += ["", "x", "\0", "a" * 999, [], [0], [0, 0, 0], [[1]], [{}], {}, {"a": 1}]
TASK = document(
    payload=1.0,
    gravity=[0, 0, -9.81],
    payload_capsule={"from": [0, 0, 0], "to": [0, 0, 0.1], "radius": 0.03},
    mount={"x": [-1, 1], "yaw": 0.5, "on": "post", "platform": {"size": [1, 1, 1]}},
    tracking={"priority": ["x", "y"], "free": ["rz"], "position_tolerance": 0.001},
    limits={"joints": 6, "torque_fraction": 0.9},
    path={"max_speed": 1.0, "max_acceleration": 1.0, "clearance": 0.05},
    planner={"dt": 0.01, "horizon": 5},
    obstacle=[BOX, {"shape": "cylinder", "radius": 0.1, "height": 1, "position": [1, 1, 0]}],
    waypoint=[
        waypoint(0, (0, 0, 0.7)),
        waypoint(2, (0.2, 0, 0.7), move="line", force=[0, 0, 1]),
        waypoint(None, (0.3, 0.2, 0.7), duration=2, rpy=[1, 0, 0]),
        waypoint(None, (0.3, 0.3, 0.7), payload=0),
    ],
)
KIT = tomllib.loads((ASSETS / "concert.toml").read_text())
KIT |= {"module": KIT["module"][2:5], "tool": KIT["tool"][:1]}
DESIGN = {"trunk": ["straight-120"], "splitter": "splitter", "main": ["elbow-120"], "main_port": 1}
DESIGN |= {"assist": [], "mount": {"position": [0, 0, 0], "rpy": [0, 0, 1]}, "start": [0, 1]}
TABLE = (
    "time,x,y,z,qw,qx,qy,qz\n0,0,0,0.5,1,0,0,0\n2,0.1,0,0.5,1,0,0,0\n4,0.1,0.1,0.5,0.8,0.6,0,0\n"
)


def slots(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from slots(node[key])


def damaged_bytes(text, rng):
    data = bytearray(text.encode(rng.choice(["utf-8", "utf-8", "utf-8", "utf-16"])))
    at = rng.randrange(len(data))
    junk = rng.choice([b"", rng.randbytes(2), bytes([rng.choice(b'0123456789.,;-e"\n')]), b"nan"])
    data[at : at + rng.choice([0, 1, 1, 9, len(data)])] = junk
    return bytes(data)


def damaged(sound, dumps, rng):
    if rng.random() < 0.25:
        return damaged_bytes(dumps(sound), rng)
    changed = copy.deepcopy(sound)
    node, key = rng.choice(list(slots(changed)))
    node[key] = rng.choice(ODD_VALUES)
    if rng.random() < 0.1:
        del node[key]
    return dumps(changed).encode()


def assert_sound(task):
    reference = task.reference
    assert np.isfinite([reference.position, reference.force, reference.torque]).all()
    np.testing.assert_allclose(np.linalg.norm(reference.quaternion, axis=1), 1)
    assert (reference.tube > 0).all()


def survive(path, damage, read):
    refused = 0
    for seed in range(TRIALS):
        path.write_bytes(damage(random.Random(seed)))
        try:
            read()
        except InputError as error:
            refused += 1
            assert str(path.parent) in str(error), seed
            assert "\n" not in str(error), seed
    assert 0 < refused < TRIALS


def test_tasks(tmp_path):
    path = tmp_path / "task.toml"
    survive(path, lambda r: damaged(TASK, tomli_w.dumps, r), lambda: assert_sound(load_task(path)))


def test_catalogues(tmp_path):
    points = [waypoint(None, (0, 0, 0.3)), waypoint(None, (0.1, 0, 0.3))]
    task = write(tmp_path, modules="kit.toml", waypoint=points)
    survive(
        tmp_path / "kit.toml",
        lambda rng: damaged(KIT, tomli_w.dumps, rng),
        lambda: assert_sound(load_task(task)),
    )


def test_tables(tmp_path):
    task = write(tmp_path, waypoint=None, toolpath={"file": "path.csv"})
    survive(
        tmp_path / "path.csv",
        lambda rng: damaged_bytes(TABLE, rng),
        lambda: assert_sound(load_task(task)),
    )


def test_designs(tmp_path):
    kit, path = load_catalogue("concert"), tmp_path / "design.json"
    survive(
        path,
        lambda rng: damaged(DESIGN, json.dumps, rng),
        lambda: check_design(kit, kit.tools["gripper"], load_design(path), str(path)),
    )
