"""`jcodesign check`: validate a task and say what was understood."""

import argparse
import json
import math
import tomllib
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from jcodesign.geometry.shapes import Box, Cylinder, Mesh, Sphere
from jcodesign.kit.rules import reach
from jcodesign.loading.task_file import load_task
from jcodesign.task.moves import Reference
from jcodesign.task.task import AXES, Obstacle, Task


def run(args: argparse.Namespace) -> int:
    task = load_task(args.task, args.set)
    print(json.dumps(normalised(task), indent=2) if args.json else describe(task))
    return 0


def normalised(task: Task) -> dict[str, Any]:
    """Every key with its defaults. What other files hold stands in place of their paths."""
    document = _document(task, "task.toml")
    document["modules"] = _document(task, document["modules"])
    for table, obstacle in zip(document["obstacle"], task.obstacles, strict=True):
        if isinstance(obstacle.shape, Mesh):
            del table["file"], table["units"]
            table |= {"triangles": len(obstacle.shape.faces), "size": _size(obstacle.shape)}
    if toolpath := document.get("toolpath"):
        header, *rows = task.files[toolpath.pop("file")].decode().splitlines()
        columns = np.array([row.split(",") for row in rows], float).T.tolist()
        toolpath["table"] = dict(sorted(zip(header.split(","), columns, strict=True)))
    figures = {name: round(value, 6) for name, value in _figures(task.reference).items()}
    return _null_for_infinite(document | {"reference": figures})


def describe(task: Task) -> str:
    document, figures = _document(task, "task.toml"), _figures(task.reference)
    lines = {
        "Kit": [_kit(task)],
        "Tool": [_tool(task)],
        "Mount": _mount(task),
        "Path": [
            "{duration:g} s in {steps:,} steps, {length:.3g} m long".format(**figures),
            "at most {speed:.3g} m/s, {acceleration:.3g} m/s^2 and {turn_speed:.3g} rad/s".format(
                **figures
            ),
        ],
        "Waypoints": [_waypoint(n, w) for n, w in enumerate(document.get("waypoint", []), 1)],
        "Tracking": _tracking(task),
        "Limits": [
            _keys({"safety_margin": task.safety_margin} | document["limits"] | document["path"])
        ],
        "Objective": [_keys(document["objective"])],
        "Obstacles": [_obstacle(obstacle) for obstacle in task.obstacles] or ["none"],
    }
    rows = (
        f"{'' if index else label:<11}{line}"
        for label, texts in lines.items()
        for index, line in enumerate(texts)
    )
    return "\n".join([f"The task '{task.name}' is valid.", "", *rows])


def _document(task: Task, name: str) -> dict[str, Any]:
    return tomllib.loads(task.files[name].decode())


def _null_for_infinite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _null_for_infinite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_null_for_infinite(item) for item in value]
    return None if isinstance(value, float) and math.isinf(value) else value


def _figures(reference: Reference) -> dict[str, float]:
    dt = float(reference.time[1])
    steps, bends = (np.linalg.norm(np.diff(reference.position, n, axis=0), axis=1) for n in (1, 2))
    turns = Rotation.from_quat(reference.quaternion, scalar_first=True)
    return {
        "duration": float(reference.time[-1]),
        "steps": len(reference.time),
        "length": float(steps.sum()),
        "speed": float(steps.max() / dt),
        "acceleration": float(bends.max(initial=0) / dt**2),
        "turn_speed": float((turns[1:] * turns[:-1].inv()).magnitude().max() / dt),
    }


def _size(mesh: Mesh) -> list[float]:
    return np.ptp(mesh.vertices, axis=0).round(6).tolist()


def _numbers(values: Any, between: str = ", ") -> str:
    return between.join(f"{round(value, 6) + 0.0:g}" for value in values)


def _keys(table: dict[str, Any]) -> str:
    return ", ".join(f"{key} {value}" for key, value in table.items() if value != math.inf)


def _kit(task: Task) -> str:
    modules = task.catalogue.modules.values()
    stock, joints = sum(m.count for m in modules), sum(m.count * len(m.joints) for m in modules)
    longest = reach(task.catalogue, task.tool)
    return f"{task.catalogue.name}: modules {stock}, joints {joints}, reach under {longest:.3g} m"


def _tool(task: Task) -> str:
    reference = task.reference
    loads = (
        ("payload up to {:g} kg", reference.payload.max()),
        ("force up to {:.4g} N", np.linalg.norm(reference.force, axis=1).max()),
        ("torque up to {:.4g} Nm", np.linalg.norm(reference.torque, axis=1).max()),
    )
    found = [text.format(value) for text, value in loads if value]
    return ", ".join([f"{task.tool.name}: {task.tool.mass:.4g} kg", *found])


def _mount(task: Task) -> list[str]:
    mount, names = task.mount, ("x", "y", "z", "roll", "pitch", "yaw")
    spans = [
        f"{name} {low:g}" + (f" to {high:g}" if high > low else "")
        for name, low, high in zip(names, mount.low, mount.high, strict=True)
    ]
    lines = [", ".join(spans[:3]) + " m", ", ".join(spans[3:]) + " rad"]
    lines += [f"bolted to {mount.on}"] if mount.on else []
    return lines + ([_obstacle(mount.platform)] if mount.platform else [])


def _waypoint(number: int, table: dict[str, Any]) -> str:
    move = table["move"] if number > 1 else "start"
    extras: dict[str, Any] = {
        key: table[key] for key in ("force", "torque", "payload") if key in table
    }
    return (
        f"{number:<3}{table['time']:>7g} s  {move:<6}[{_numbers(table['position'])}]  "
        f"rpy [{_numbers(table['rpy'])}]  {'stop  ' * table.get('stop', False)}{_keys(extras)}"
    ).rstrip()


def _tracking(task: Task) -> list[str]:
    tracking = task.tracking
    bounds = [
        f"{axis} {'free' if index in tracking.free else f'{tolerance:g}'}"
        for index, (axis, tolerance) in enumerate(zip(AXES, tracking.tolerance, strict=True))
    ]
    priority = ", ".join(AXES[index] for index in tracking.priority)
    return [f"{tracking.frame} frame, priority {priority}", f"in m and rad: {', '.join(bounds)}"]


def _obstacle(obstacle: Obstacle) -> str:
    match obstacle.shape:
        case Box(size):
            shape = f"box of {_numbers(size, ' x ')} m"
        case Sphere(radius):
            shape = f"sphere of radius {radius:g} m"
        case Cylinder(radius, height):
            shape = f"cylinder of radius {radius:g} m and height {height:g} m"
        case Mesh() as mesh:
            shape = f"mesh of {len(mesh.faces):,} triangles, {_numbers(_size(mesh), ' x ')} m"
    touchable = ", touchable" if obstacle.touchable else ""
    return f"{obstacle.name}: {shape} at [{_numbers(obstacle.pose.position)}]{touchable}"
