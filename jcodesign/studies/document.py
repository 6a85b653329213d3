"""study.html: one page that needs no network, in the style of a result's report."""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import jinja2

from jcodesign.metrics import sign_of
from jcodesign.output.folder import REPORT
from jcodesign.output.report.charts import Chart
from jcodesign.output.report.document import template
from jcodesign.studies import charts, statistics, wording
from jcodesign.studies.charts import Axis
from jcodesign.studies.job import TRACEBACK
from jcodesign.studies.record import Group, Run, Study
from jcodesign.studies.tables import metric_names
from jcodesign.studies.wording import Scale


class Comparison(NamedTuple):
    """The combinations that have the same first objective, and so can share an axis."""

    objective: str
    scale: Scale
    groups: list[Group]
    axis: Axis
    convergence: list[list[Chart]]


def study_html(study: Study) -> str:
    """Render the page. It belongs in the study's folder, since its links are relative."""

    def link(run: Run) -> str:
        name = TRACEBACK if run.status == "failed" else REPORT
        return (run.folder / name).relative_to(study.folder).as_posix()

    task = study.groups[0].combination.task
    return _template().render(
        study=study,
        task=task,
        counts=Counter(run.status for run in study.runs),
        seeds=len({run.seed for run in study.runs}),
        comparisons=_comparisons(study.groups),
        scores_differ=_scores_differ(study.groups),
        metrics={name: wording.scale_of(task, name) for name in _telling_metrics(study)},
        colours=charts.COLOURS,
        link=link,
        sign_of=sign_of,
        statistics=statistics,
        wording=wording,
    )


def _comparisons(groups: Sequence[Group]) -> list[Comparison]:
    comparisons = []
    for objective in dict.fromkeys(group.objective for group in groups):
        alike = [group for group in groups if group.objective == objective]
        scale = wording.objective_scale(alike[0].combination)
        comparison = Comparison(
            objective=objective,
            scale=scale,
            groups=alike,
            axis=charts.objective_axis(alike),
            convergence=charts.convergence_charts(alike, scale),
        )
        comparisons.append(comparison)
    return comparisons


def _scores_differ(groups: Sequence[Group]) -> bool:
    """Tell whether the score is weighted differently in some combinations than in others."""
    objectives = [group.combination.task.objective for group in groups]
    scored = [each for each in objectives if not each.minimize]
    return len({(each.effort, each.manipulability, each.effort_norm) for each in scored}) > 1


def _telling_metrics(study: Study) -> list[str]:
    """Leave out a metric that is always zero, such as the price of a kit that gives none."""
    feasible = [run for run in study.runs if run.feasible]
    return [name for name in metric_names(study) if any(run.metrics.get(name) for run in feasible)]


@cache
def _template() -> jinja2.Template:
    """Load the page, with the report's style, macros and filters at hand."""
    reports = template("parts.html").environment
    assert reports.loader is not None
    loaders = [jinja2.PackageLoader("jcodesign.studies", "page"), reports.loader]
    return reports.overlay(loader=jinja2.ChoiceLoader(loaders)).get_template("study.html")
