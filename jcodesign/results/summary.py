"""What the terminal says about a result."""

import shlex
import textwrap
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from jcodesign.results import wording
from jcodesign.results.solution import Solution
from jcodesign.results.wording import counted, number, peak, quantity, triple

WIDTH = 100
MARGINS_SHOWN = 5

# By the kind of the worst margin.
ADVICE = {
    "tracking": "widen [mount], allow more joints, or give the path more time",
    "position": "widen [mount], or allow more joints",
    "velocity": "give the path more time",
    "acceleration": "give the path more time",
    "torque": "lighten the load, or let [mount] come closer to the work",
    "bending": "let [mount] come closer to the work, or allow an assist branch",
    "metric": "raise that bound in [limits], or widen [mount]",
    "mount_moment": "let [mount] come closer to the work, or allow an assist branch",
    "self_clearance": "widen [mount], or stock longer links",
    "obstacle_clearance": "widen [mount], or move the obstacle",
    "design": "change the design, or the rule that it breaks",
}


def summary(result: Solution, folder: str | PathLike[str]) -> str:
    """`folder` is where the result is saved, for the commands that are suggested."""
    sections = [
        _verdict(result),
        _arm(result),
        _margins(result),
        _loads(result),
        _alternatives(result, Path(folder)),
        _next_steps(result, Path(folder)),
    ]
    return "\n\n".join(filter(None, map("\n".join, sections)))


def _verdict(result: Solution) -> Iterator[str]:
    if result.feasible:
        yield f"{result.task.name}: FEASIBLE. Every limit holds at every step."
        return
    faults = wording.faults(result)
    yield f"{result.task.name}: INFEASIBLE. This design breaks {counted(len(faults), 'limit')}:"
    yield from (f"  {fault}" for fault in faults[:MARGINS_SHOWN])
    if len(faults) > MARGINS_SHOWN:
        yield f"  And {len(faults) - MARGINS_SHOWN} more, which the report lists."


def _arm(result: Solution) -> Iterator[str]:
    assembly, design = wording.assembly_of(result), result.design
    parts, joints = counted(len(assembly.parts), "module"), counted(len(assembly.joints), "joint")
    yield f"Arm      {joints}, {assembly.mass:.1f} kg, {parts} with the tool"
    branches: dict[str, list[str]] = {}
    for part in assembly.parts:
        fork = part.parent is not None and assembly.parts[part.parent].kind == "splitter"
        name = f"(output {part.port}) {part.module.name}" if fork else part.module.name
        branches.setdefault(part.branch if design.splitter else "main", []).append(name)
    for branch, names in branches.items():
        yield textwrap.fill(
            " > ".join(names),
            WIDTH,
            initial_indent=f"  {branch:<7}",
            subsequent_indent=" " * 9,
            break_on_hyphens=False,
        )
    position, rpy = triple(design.mount.position, 4), triple(np.degrees(design.mount.rpy), 2)
    yield f"Mount    x, y, z = {position} m; roll, pitch, yaw = {rpy} deg"
    yield "Metrics  " + ", ".join(f"{k} {number(value, 4)}" for k, value in result.metrics.items())
    if facts := wording.run_facts(result):
        yield f"Run      {facts}"


def _margins(result: Solution) -> Iterator[str]:
    kept = [m for m in result.verdict.margins if m.slack >= 0 and m.kind != "design"]
    title = "Tightest margins" if result.feasible else "Tightest margins that hold"
    rows = [
        (f"{text.what}, {text.where}", text.when, text.value, text.limit, text.left)
        for text in map(wording.margin_text, kept[:MARGINS_SHOWN])
    ]
    return _table((title, "when", "value", "limit", "left"), rows)


def _loads(result: Solution) -> Iterator[str]:
    def cell(load: wording.Load, values: np.ndarray | None) -> str:
        if values is None:
            return "-"
        return f"{'OVER ' if load.overloads(values) else ''}{peak(values):.1f} {load.unit}"

    rows = [
        (
            load.name,
            quantity(load.limit, load.unit),
            cell(load, load.values),
            cell(load, load.without_assist),
        )
        for load in wording.loads(result)
    ]
    if result.design.assist:
        return _table(("Peak loads", "limit", "with assist", "without assist"), rows)
    return _table(("Peak loads", "limit", "peak"), [row[:3] for row in rows])


def _alternatives(result: Solution, folder: Path) -> Iterator[str]:
    rows = [
        (
            counted(joints, "joint") + (" (this one)" if other.design == result.design else ""),
            f"{wording.assembly_of(other).mass:.1f} kg",
            *(number(other.metrics[name], 4) for name in ("effort", "manipulability", "score")),
        )
        for joints, other in sorted(result.alternatives.items())
    ]
    yield from _table(("Alternatives", "mass", "effort", "manipulability", "score"), rows)
    if rows:
        yield f"  Each is a result of its own, in {folder / 'alternatives' / '<joints>'}"


def _next_steps(result: Solution, folder: Path) -> Iterator[str]:
    quoted = shlex.quote(str(folder))
    yield "Next"
    yield f"  Read the report:    {folder / 'report.html'}"
    yield f"  Watch it move:      jcodesign view {quoted}"
    if result.feasible:
        yield f"  Try it in physics:  jcodesign verify {quoted} --simulate"
        return
    task, design = (shlex.quote(str(folder / name)) for name in ("task.toml", "design.json"))
    out = shlex.quote(f"{folder}-next")
    yield f"  Search on from it:  jcodesign optimize {task} --start {design} --out {out}"
    yield f"  If that fails too:  {ADVICE[result.verdict.margins[0].kind]}"


def _table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """The first column to the left and indented under its title, the others to the right."""
    lines = [head, *((f"  {row[0]}", *row[1:]) for row in rows)] if rows else []
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for first, *rest in lines:
        yield "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
