"""How the summary and the report put numbers, margins and loads into words."""

from typing import NamedTuple

import numpy as np

from jcodesign.kit.assembly import Assembly, assemble
from jcodesign.results.solution import Solution
from jcodesign.verification.margins import LOAD_UNIT
from jcodesign.verification.verdict import Loads, Margin

KINDS = {
    "tracking": "Tracking",
    "position": "Position",
    "velocity": "Velocity",
    "acceleration": "Acceleration",
    "torque": "Torque",
    "bending": "Bending",
    "metric": "Limit",
    "mount_moment": "Tipping moment",
    "self_clearance": "Clearance",
    "obstacle_clearance": "Clearance",
    "design": "Rule",
}


class MarginText(NamedTuple):
    what: str
    where: str
    when: str  # empty for a rule of the design, which holds at no one time
    value: str
    limit: str
    left: str
    time: float
    share: float  # of the limit that is left, from 0 to 1
    broken: bool


class Load(NamedTuple):
    """A joint's torque or the mount's tipping moment, at every step."""

    name: str
    unit: str
    limit: float
    values: np.ndarray
    without_assist: np.ndarray | None

    def overloads(self, values: np.ndarray) -> bool:
        return bool(peak(values) > self.limit)


def peak(values: np.ndarray) -> float:
    return float(np.abs(values).max())


def number(value: float, digits: int = 3) -> str:
    """Significant digits, with no exponent at everyday sizes."""
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e7 else f"{value + 0.0:.{digits}g}"


def quantity(value: float, unit: str, digits: int = 3) -> str:
    return "none" if np.isinf(value) else f"{number(value, digits)} {unit}".strip()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def triple(values: tuple[float, ...] | np.ndarray, decimals: int) -> str:
    return ", ".join(f"{value:z.{decimals}f}" for value in values)


def tube_use(share: float) -> str:
    return f"{share:.1%} of the tube" if share <= 1 else f"{number(share)} x the tube"


def margin_text(margin: Margin) -> MarginText:
    value, limit, _ = _amounts(margin)
    broken, rule = not margin.slack >= 0, margin.kind == "design"
    if broken:
        left = "broken"
    elif rule:
        left = "kept"
    else:
        left = f"{margin.slack:.{1 if margin.slack < 0.1 else 0}%}"
    when = "" if rule or margin.kind == "metric" else f"{margin.time:.2f} s"
    share = 0.0 if broken else min(margin.slack, 1.0)
    what = KINDS[margin.kind]
    return MarginText(what, margin.where, when, value, limit, left, margin.time, share, broken)


def fault(margin: Margin) -> str:
    """Which limit is broken, where, when and by how much."""
    text = margin_text(margin)
    value, limit, excess = _amounts(margin)
    start = f"{text.what}, {text.where}{f', at {text.when}' if text.when else ''}"
    if not np.isfinite(margin.value):
        return f"{start}: not a finite number."
    side = "above" if margin.value > margin.limit else "below"
    bound = "safety margin" if margin.kind.endswith("clearance") else "limit"
    return f"{start}: {value} is {excess} {side} the {bound} of {limit}."


def _amounts(margin: Margin) -> tuple[str, ...]:
    """The value, the limit and their difference, with digits enough to tell the two apart."""
    small = margin.kind == "tracking" or margin.kind.endswith("clearance")
    scale, unit = (1000, f"m{margin.unit}") if small else (1, margin.unit)
    value, limit = scale * margin.value, scale * margin.limit
    digits = next((n for n in range(3, 7) if number(value, n) != number(limit, n)), 3)
    return (
        quantity(round(value, 4 if small else 9), unit, digits),
        quantity(limit, unit, digits),
        quantity(abs(value - limit), unit),
    )


def faults(result: Solution) -> list[str]:
    return [fault(margin) for margin in result.verdict.margins if not margin.slack >= 0]


def assembly_of(result: Solution) -> Assembly:
    return assemble(result.task.catalogue, result.task.tool, result.design)


def torque_limits(result: Solution) -> np.ndarray:
    limits = [joint.max_torque for joint in assembly_of(result).joints]
    return result.task.limits.torque_fraction * np.array(limits)


def loads(result: Solution) -> list[Load]:
    """Each joint, then the mount."""
    assembly, limits = assembly_of(result), torque_limits(result)
    full: Loads = result.verdict.loads
    bare: Loads | None = result.loads_without_assist
    joints = [
        Load(
            label,
            LOAD_UNIT[joint.type],
            limits[i],
            full.torque[:, i],
            bare.torque[:, i] if bare and i < assembly.main_joints else None,
        )
        for i, (joint, label) in enumerate(zip(assembly.joints, assembly.joint_labels, strict=True))
    ]
    limit, tipping = result.task.limits.mount_moment, bare.mount_moment if bare else None
    return [*joints, Load("mount (tipping)", "Nm", limit, full.mount_moment, tipping)]


def run_facts(result: Solution) -> str:
    """The device, and the search if there was one."""
    settings, facts = result.settings, []
    if result.history:
        last = result.history[-1]
        candidates = counted(last.evaluations, "candidate")
        facts.append(f"{candidates} in {last.seconds:.0f} s")
    facts += [f"{key} {settings[key]}" for key in ("method", "seed", "device") if key in settings]
    return ", ".join(facts)
