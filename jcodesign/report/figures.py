"""Which charts a report has."""

import numpy as np

from jcodesign.report.charts import Chart, Series, chart
from jcodesign.results import wording
from jcodesign.results.solution import Solution
from jcodesign.results.wording import peak
from jcodesign.task.task import AXES

WIDE_TUBE = 10  # a tube that widens by more than this factor gets a logarithmic scale


def tracking_charts(result: Solution) -> list[Chart]:
    time, charts = result.reference.time, []
    for axis, name in enumerate(AXES):
        if axis in result.task.tracking.free:
            continue
        error = 1000 * result.verdict.error[:, axis]
        tube = 1000 * result.reference.tube[:, axis]
        used = peak(error / tube)
        wide = max(peak(error), tube.max()) > WIDE_TUBE * tube.min()
        charts.append(
            chart(
                f"{name}, {'mm' if axis < 3 else 'mrad'}",
                [Series(time, tube, "band"), Series(time, error)],
                note=f"up to {wording.tube_use(used)}",
                linear_within=tube.min() / 2 if wide else None,
                broken=used > 1,
            )
        )
    return charts


def load_charts(result: Solution) -> list[Chart]:
    time, charts = result.reference.time, []
    *joints, mount = wording.load_curves(result)
    for load in (mount, *joints):
        series, note = [Series(time, load.values)], f"peak {peak(load.values):.1f}"
        if load.without_assist is not None:
            series.insert(0, Series(time, load.without_assist, "other"))
            note += f", without assist {peak(load.without_assist):.1f}"
        signs = (1,) if load is mount else (-1, 1)
        ends = time[[0, -1]]
        if np.isfinite(load.limit):
            series += [Series(ends, np.full(2, s * load.limit), "limit") for s in signs]
        title, broken = f"{load.name}, {load.unit}", load.overloads(load.values)
        charts.append(chart(title, series, note=note, broken=broken, from_zero=True))
    return charts


def search_charts(result: Solution) -> list[Chart]:
    if not result.history:
        return []
    generation, _, _, cost, score, feasible, sigma = np.array(result.history, float).T[:7]
    curves = {
        "best score": score,
        "best cost": cost,
        "feasible candidates, %": 100 * feasible,
        "step size": sigma,
    }
    return [
        chart(
            title,
            [Series(generation, values, "line" if np.isfinite(values).sum() > 1 else "dots")],
            x_label="generation",
            counts=True,
            # The costs of infeasible designs would flatten all that follows them.
            linear_within=1.0 if values is cost and np.nanmax(np.abs(cost)) > 100 else None,
        )
        for title, values in curves.items()
        if np.isfinite(values).any()
    ]


def alternative_charts(result: Solution) -> list[Chart]:
    if not result.alternatives:
        return []
    joints = np.array(sorted(result.alternatives))
    others = [result.alternatives[count] for count in joints]
    curves = {name: [other.metrics[name] for other in others] for name in ("score", "effort")}
    curves["mass, kg"] = [other.assembly.mass for other in others]
    return [
        chart(
            title,
            [Series(joints, np.array(values)), Series(joints, np.array(values), "dots")],
            x_label="joints",
            counts=True,
        )
        for title, values in curves.items()
    ]
