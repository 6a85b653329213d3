"""A joint's limits: from the model, from MoveIt's joint_limits.yaml, from the user, or assumed."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from jcodesign.errors import InputError
from jcodesign.importers.arms.model import ModelJoint
from jcodesign.importers.notes import Notes
from jcodesign.io.text import read_text
from jcodesign.kit.schema import MAX_HINGE_RANGE, MAX_TRAVEL

MOVEIT_FILE = "joint_limits.yaml"
MOVEIT_KEYS = {
    "max_velocity": "velocity",
    "max_acceleration": "acceleration",
    "max_torque": "effort",
}
ASSUMED_VELOCITY = {"hinge": 1.0, "slide": 0.25}  # rad/s, m/s
ASSUMED_RAMP = 0.5  # s from rest to full speed
ASSUMED_TRAVEL = 0.5  # m either way, of a slide with no range


class _Loader(yaml.SafeLoader):
    """With the tags for angles that xacro adds to YAML."""


_Loader.add_constructor("!degrees", lambda _, node: math.radians(float(node.value)))
_Loader.add_constructor("!radians", lambda _, node: float(node.value))


def with_moveit_limits(joints: list[ModelJoint], model: Path, notes: Notes) -> list[ModelJoint]:
    """Tightened by the nearest joint_limits.yaml that names any of them."""
    for path in _moveit_files(model.absolute()):
        try:
            tables = (yaml.load(read_text(path), _Loader) or {}).get("joint_limits") or {}
            if any(joint.name in tables for joint in joints):
                notes.tell(
                    "MoveIt's limits hold where they are the tighter.",
                    f"{path.parent.name}/{path.name}",
                )
                return [_tightened(joint, tables.get(joint.name) or {}) for joint in joints]
        except InputError:
            raise
        except (yaml.YAMLError, ValueError, TypeError, AttributeError, RecursionError) as error:
            cause = " ".join(str(error).split())
            raise InputError(f"{path}: cannot be read as MoveIt's joint limits: {cause}") from None
    return joints


def _moveit_files(model: Path) -> Iterator[Path]:
    """Arms of one maker share their joints' names, so a sibling package must have the model's."""
    folder, stem = model.parent, model.name.split(".")[0]
    places = [folder, folder / "config", folder.parent / "config" / stem, folder.parent / "config"]
    for sibling in sorted(folder.parent.parent.glob("*_moveit_config")):
        if f"_{sibling.name}".endswith(f"_{stem}_moveit_config"):
            places.append(sibling / "config")
    return (place / MOVEIT_FILE for place in places if (place / MOVEIT_FILE).is_file())


def _tightened(joint: ModelJoint, table: Mapping[str, Any]) -> ModelJoint:
    for ours, theirs in MOVEIT_KEYS.items():
        limit = float(table.get(f"max_{theirs}") or 0)
        if table.get(f"has_{theirs}_limits", True) and 0 < limit < getattr(joint, ours):
            joint = replace(joint, **{ours: limit})  # type: ignore[arg-type]
    if table.get("has_position_limits", True) and {"min_position", "max_position"} <= set(table):
        low, high = joint.range or (-math.inf, math.inf)
        low, high = max(low, float(table["min_position"])), min(high, float(table["max_position"]))
        if not low < high:
            raise ValueError(f"it leaves '{joint.name}' no room to move")
        joint = replace(joint, range=(low, high))
    return joint


def joint_limits(joint: ModelJoint, given: Mapping[str, float], notes: Notes) -> dict[str, Any]:
    """The catalogue's keys. `given` holds the user's limits for joints whose source has none."""
    limits = {key: getattr(joint, key) for key in MOVEIT_KEYS}
    for key in given:
        if math.isinf(limits[key]):
            limits[key] = given[key]
            notes.assume(f"`{key}` is {given[key]:g}, as you gave it.", joint.name)
    if math.isinf(limits["max_velocity"]):
        limits["max_velocity"] = speed = ASSUMED_VELOCITY[joint.type]
        unit = "m/s" if joint.type == "slide" else "rad/s"
        notes.cannot_check(
            f"The source gives no velocity limit, so {speed:g} {unit} is assumed. Set it with "
            "--max-velocity.",
            joint.name,
        )
    if math.isinf(limits["max_acceleration"]):
        limits["max_acceleration"] = limits["max_velocity"] / ASSUMED_RAMP
        notes.cannot_check(
            f"The source gives no acceleration limit, so full speed is assumed to take "
            f"{ASSUMED_RAMP:g} s. Set it with --max-acceleration.",
            joint.name,
        )
    if math.isinf(limits["max_torque"]):
        limits["max_torque"] = None
        notes.cannot_check(
            "The source gives no torque limit, so torque is not checked. Set it with --max-torque.",
            joint.name,
        )
    if joint.range is None:
        taken = f"{ASSUMED_TRAVEL:g} m either way" if joint.type == "slide" else "endless turning"
        notes.cannot_check(f"The source gives no range, so {taken} is assumed.", joint.name)
    low, high = joint_range(joint)
    return {"range": None if math.isinf(low) and math.isinf(high) else [low, high]} | limits


def joint_range(joint: ModelJoint) -> tuple[float, float]:
    """Within what a catalogue takes. Makers write a huge range for a joint that has no stops."""
    slides = joint.type == "slide"
    endless, furthest = (-math.inf, math.inf), MAX_TRAVEL if slides else MAX_HINGE_RANGE - 0.02
    low, high = joint.range or ((-ASSUMED_TRAVEL, ASSUMED_TRAVEL) if slides else endless)
    if not slides and min(-low, high) > 1e3:
        return endless
    return max(low, -furthest), min(high, furthest)
