"""How the summary and the report put numbers, margins and metrics into words."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jcodesign.metrics import METRICS
from jcodesign.results.solution import Solution
from jcodesign.task.task import Task
from jcodesign.verification.verdict import Margin

# For each kind of margin: what it is called, and what to try when it is broken.
KINDS = {
    "tracking": ("Tracking", "widen [mount], allow more joints, or widen the tolerance"),
    "position": ("Position", "widen [mount], or allow more joints"),
    "velocity": ("Velocity", "give that move more time"),
    "acceleration": ("Acceleration", "give that move more time"),
    "torque": ("Torque", "lighten the load, or let [mount] come closer to the work"),
    "bending": ("Bending", "let [mount] come closer to the work, or allow an assist branch"),
    "mount_moment": (
        "Tipping moment",
        "let [mount] come closer to the work, or allow an assist branch",
    ),
    "metric": ("Limit", "raise that bound in [limits], or widen [mount]"),
    "path": ("Path", "raise that limit in [path], or give that move more time"),
    "self_clearance": ("Clearance", "widen [mount], or stock longer links"),
    "obstacle_clearance": (
        "Clearance",
        "widen [mount], move the obstacle, add a waypoint, or make it touchable by the tool",
    ),
    "design": ("Rule", "change the design, or the rule that it breaks"),
    "task": ("Task", "give that move more time, or leave its time to the search"),
}
AMPLE = 0.5  # a limit with more slack is no news, even as the tightest of its kind
RULES = ("design", "task")  # kept or broken, with no share to spare
FILLED_BY_TIMING = ("velocity", "acceleration", "path")  # the fastest motion reaches these


class MarginText(NamedTuple):
    """A margin as the cells of a table."""

    what: str
    where: str
    when: str  # empty for a rule of the design, which holds at no one time
    move: str
    value: str
    limit: str
    left: str
    time: float
    share: float  # of the limit that is left, from 0 to 1
    broken: bool


def number(value: float, digits: int = 3) -> str:
    """Significant digits, with no exponent at everyday sizes."""
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e7 else f"{value + 0.0:.{digits}g}"


def quantity(value: float, unit: str, digits: int = 3) -> str:
    """A number with its unit. An infinite limit is "none"."""
    return "none" if np.isinf(value) else f"{number(value, digits)} {unit}".strip()


def counted(count: int, noun: str) -> str:
    """Such as "1 joint" or "7 joints"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def triple(values: Iterable[float], decimals: int) -> str:
    """Coordinates, with no negative zero."""
    return ", ".join(f"{value:z.{decimals}f}" for value in values)


def tube_use(share: float) -> str:
    """How much of the tube an error takes."""
    return f"{share:.1%} of the tube" if share <= 1 else f"{number(share)} x the tube"


def margin_text(margin: Margin) -> MarginText:
    """A margin in words and rounded numbers."""
    value, limit, _ = _amounts(margin)
    broken, rule = not margin.slack >= 0, margin.kind == "design"
    if broken:
        left = "broken"
    elif rule:
        left = "kept"
    else:
        left = f"{margin.slack:.{1 if margin.slack < 0.1 else 0}%}"
    when = "" if rule or (margin.kind == "metric" and not margin.move) else f"{margin.time:.2f} s"
    share = 0.0 if broken else min(margin.slack, 1.0)
    what = KINDS[margin.kind][0]
    where, time = margin.where, margin.time
    return MarginText(what, where, when, margin.move, value, limit, left, time, share, broken)


def fault(margin: Margin) -> str:
    """Which limit is broken, where, when and by how much."""
    text = margin_text(margin)
    value, limit, excess = _amounts(margin)
    start = f"{text.what}, {text.where}{f', at {text.when}' if text.when else ''}"
    start += f", {text.move}" if text.move else ""
    if not np.isfinite(margin.value):
        return f"{start}: not a finite number."
    if margin.kind == "task" and not margin.limit:
        return f"{start}."
    side = "above" if margin.value > margin.limit else "below"
    bound = "safety margin" if margin.kind.endswith("clearance") else "limit"
    return f"{start}: {value} is {excess} {side} the {bound} of {limit}."


def _amounts(margin: Margin) -> tuple[str, ...]:
    """The value, the limit and their difference, with digits enough to tell the two apart."""
    small = margin.kind == "tracking" or margin.kind.endswith("clearance")
    small |= margin.kind in ("metric", "task") and margin.unit == "m"
    scale, unit = (1000, f"m{margin.unit}") if small else (1, margin.unit)
    value, limit = scale * margin.value, scale * margin.limit
    digits = next((n for n in range(3, 7) if number(value, n) != number(limit, n)), 3)
    return (
        quantity(round(value, 4 if small else 9), unit, digits),
        quantity(limit, unit, digits),
        quantity(abs(value - limit), unit),
    )


def faults(result: Solution) -> list[str]:
    """A sentence for each broken limit, the worst first."""
    return [fault(margin) for margin in result.verdict.margins if not margin.slack >= 0]


def advice(result: Solution) -> list[str]:
    """What to try for each kind of limit that is broken, the worst first."""
    kinds = [KINDS[margin.kind] for margin in result.verdict.margins if not margin.slack >= 0]
    return [f"{name}: {remedy}" for name, remedy in dict.fromkeys(kinds)]


def tightest(result: Solution, count: int) -> list[Margin]:
    """The limits that hold and that a builder should watch: the tightest of each kind.

    Rates that a design's own timing fills on purpose come last, since they are no news.
    """
    kept = [m for m in result.verdict.margins if m.slack >= 0 and m.kind not in RULES]
    kinds = [(m.kind, m.where if m.kind == "metric" else "") for m in kept]

    def rank(index: int) -> tuple[bool, bool]:
        filled = result.task.self_timed and kept[index].kind in FILLED_BY_TIMING
        return filled, kinds[index] in kinds[:index] or kept[index].slack > AMPLE

    return [kept[index] for index in sorted(sorted(range(len(kept)), key=rank)[:count])]


def metric_label(name: str) -> str:
    """What a metric, or the score, is called."""
    return METRICS[name].label if name in METRICS else name


def metric_unit(name: str) -> tuple[float, str]:
    """The factor and the unit with which a metric is shown. Metres are shown as millimetres."""
    unit = METRICS[name].unit if name in METRICS else ""
    return (1000.0, "mm") if unit == "m" else (1.0, unit)


def metric_text(name: str, value: float) -> str:
    """A metric's value with its unit."""
    scale, unit = metric_unit(name)
    return quantity(scale * value, unit, 4)


def objectives(task: Task) -> tuple[str, ...]:
    """What the search optimised. The first picked the winner."""
    return task.objective.minimize or ("score",)


def compared_metrics(task: Task) -> list[str]:
    """The columns of a table of designs: the objectives, then what else tells them apart."""
    weighted = () if task.objective.minimize else ("effort", "manipulability")
    timed = ("cycle_time",) if task.self_timed else ()
    return list(dict.fromkeys([*objectives(task), *weighted, *timed, "mass"]))


def totals(result: Solution) -> dict[str, str]:
    """The metrics by label, the objectives first. One that is 0 for lack of data is left out."""
    task, metrics = result.task, result.metrics
    names = [name for name in metrics if metrics[name] and name != "score"]
    names = list(dict.fromkeys([*objectives(task), *names]))
    return {metric_label(name): metric_text(name, metrics[name]) for name in names}


def unchecked(result: Solution) -> list[str]:
    """What the catalogue gave no figure for, and so the verdict does not cover."""
    assembly, notes = result.assembly, list(result.task.catalogue.assumptions)
    unrated = [i for i, joint in enumerate(assembly.joints) if np.isinf(joint.max_bending)]
    if unrated:
        peaks = result.loads.bending_moment.max(0)
        worst = max(unrated, key=peaks.__getitem__)
        numbers = ", ".join(str(joint + 1) for joint in unrated)
        which = (
            "" if len(unrated) == len(peaks) else f" for joint{'s' * (len(unrated) > 1)} {numbers}"
        )
        bound = result.task.limits.metrics.get("peak_bending", np.inf)
        own = f" against a rating, only against the task's {bound:g} Nm" if bound < np.inf else ""
        notes.insert(
            0,
            f"Bearings were not checked{own}: the kit gives no max_bending{which}. They carry up "
            f"to {quantity(peaks[worst], 'Nm')}, at {assembly.joint_labels[worst]}.",
        )
    return notes


def run_facts(result: Solution) -> str:
    """The device, and the search if there was one."""
    settings, facts = result.settings, []
    if result.history:
        last = result.history[-1]
        candidates = counted(last.evaluations, "candidate")
        facts.append(f"{candidates} in {last.seconds:.0f} s")
    facts += [f"{key} {settings[key]}" for key in ("method", "seed", "device") if key in settings]
    return ", ".join(facts)
