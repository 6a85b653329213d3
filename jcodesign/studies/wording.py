"""How the terminal and the page put a study's runs and estimates into words."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from jcodesign.io.phrases import number
from jcodesign.output.wording import metric_label, metric_unit
from jcodesign.studies import statistics
from jcodesign.studies.combinations import Combination, describe
from jcodesign.studies.record import Group, Run, Study
from jcodesign.studies.statistics import Estimate
from jcodesign.task.task import Task


class Scale(NamedTuple):
    """How a metric, or the score, is shown."""

    label: str
    unit: str
    factor: float  # metres are shown as millimetres

    @property
    def title(self) -> str:
        """The label with the unit, for an axis or a column."""
        return f"{self.label}, {self.unit}" if self.unit else self.label

    def text(self, value: float) -> str:
        """Round a value. An infinite one stands for an infeasible run."""
        if math.isnan(value):
            return ""
        return "infeasible" if math.isinf(value) else number(self.factor * value, 4)

    def interval(self, estimate: Estimate) -> str:
        """Give an interval's ends. A single run has none."""
        if math.isnan(estimate.confidence) or estimate.low == estimate.high:
            return ""
        return f"{self.text(estimate.low)} to {self.text(estimate.high)}"


def scale_of(task: Task, name: str) -> Scale:
    """Look up how a task's metric is shown."""
    factor, unit = metric_unit(task, name)
    return Scale(label=metric_label(task, name), unit=unit, factor=factor)


def objective_scale(combination: Combination) -> Scale:
    """Look up how a combination's first objective is shown."""
    return scale_of(combination.task, combination.objective)


def name_of(group: Group) -> str:
    """Name a combination. If nothing is varied, there is only one."""
    return describe(group.values) or "all runs"


def run_line(run: Run, combinations: Sequence[Combination]) -> str:
    """Say how a run ended."""
    name = describe(run.values | {"seed": str(run.seed)})
    if not run.finished:
        return f"{name}: failed: {run.error}"
    outcome = "not feasible"
    if run.feasible:
        combination = next(each for each in combinations if each.labels == run.values)
        scale = objective_scale(combination)
        value = scale.text(run.metrics[combination.objective])
        outcome = f"{scale.label} {value} {scale.unit}".strip()
    return f"{name}: {outcome}, in {run.seconds:.0f} s"


def tally(group: Group) -> str:
    """Count a combination's runs, as in "8 of 9 feasible, 1 failed"."""
    parts = [f"{group.count('feasible')} of {len(group.finished)} feasible"]
    for status in ("failed", "pending"):
        if group.count(status):
            parts.append(f"{group.count(status)} {status}")
    return ", ".join(parts)


def percent(confidence: float) -> str:
    """Round a confidence down, so that none is overstated."""
    return f"{math.floor(100 * confidence)}%"


def summary(study: Study) -> str:
    """Write a line for each combination, for the terminal."""
    width = max(len(name_of(group)) for group in study.groups)
    lines = []
    for group in study.groups:
        scale = objective_scale(group.combination)
        estimate = statistics.objective_median(group)
        line = f"{name_of(group):{width}}  {tally(group)}"
        if group.finished:
            line += f"; median {scale.title}: {scale.text(estimate.value)}"
        if interval := scale.interval(estimate):
            line += f" ({interval} at {percent(estimate.confidence)})"
        lines.append(line)
    return "\n".join(lines)
