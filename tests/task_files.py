"""Small task files for the tests of inputs."""

import tomli_w

from jcodesign.task.task_file import load_task

BOX = {"name": "post", "shape": "box", "size": [0.1, 0.1, 0.6], "position": [0.5, 0.0, 0.2]}


def waypoint(time, position, **keys):
    return ({} if time is None else {"time": time}) | {"position": list(position)} | keys


def document(**keys):
    waypoints = [waypoint(0, (0, 0, 0.3)), waypoint(6, (1, 0, 0.3))]
    base = {"format": 1, "name": "trial", "modules": "concert", "tool": "gripper"}
    merged = base | {"waypoint": waypoints} | keys
    return {key: value for key, value in merged.items() if value is not None}


def write(folder, **keys):
    path = folder / "trial.toml"
    path.write_text(tomli_w.dumps(document(**keys)), "utf-8")
    return path


def load(folder, **keys):
    return load_task(write(folder, **keys))


def write_sheets(path, *rectangles):
    """An OBJ of flat rectangles, each given by its four corners."""
    lines = [f"v {x} {y} {z}" for corners in rectangles for x, y, z in corners]
    for first in range(1, 4 * len(rectangles), 4):
        lines += [f"f {first} {first + 1} {first + 2}", f"f {first} {first + 2} {first + 3}"]
    path.write_text("\n".join(lines) + "\n")


def wall(x, y0, y1, z0, z1):
    return [(x, y0, z0), (x, y1, z0), (x, y1, z1), (x, y0, z1)]
