"""report.html: one page that needs no network to read and no OpenGL to write."""

from functools import cache, partial

import jinja2
import numpy as np

from jcodesign.history import Milestone
from jcodesign.kit.assembly import Assembly, Part, assemble
from jcodesign.kit.design import Design
from jcodesign.model import palette
from jcodesign.output import wording
from jcodesign.output.drawing.animation import Animation, build_animation
from jcodesign.output.move_table import move_times
from jcodesign.output.report import figures
from jcodesign.output.report.views import Picture, playback_data, still_picture
from jcodesign.result import Result
from jcodesign.task.task import AXES, Task
from jcodesign.verification.clearances import ROOMY
from jcodesign.verification.verdict import Verdict

MILESTONES_SHOWN = 12


# The drawings that have been made, by the verdict that each shows.
Drawings = dict[Verdict, tuple[Animation, Picture]]


def report_html(result: Result, drawings: Drawings | None = None) -> str:
    """The page. Reports that share `drawings` draw each arm once."""
    task, assembly, drawings = result.task, result.assembly, {} if drawings is None else drawings
    animation, picture = _drawing(result, drawings)
    wrench = result.verdict.loads.mount_wrench
    return template("report.html").render(
        result=result,
        task=task,
        assembly=assembly,
        animation=animation,
        time=result.time,
        faults=wording.faults(result),
        margins=[wording.margin_text(margin) for margin in result.verdict.margins],
        roomy=ROOMY,
        picture=picture,
        totals=wording.totals(result),
        tightest=[wording.margin_text(margin) for margin in wording.tightest(result, 3)],
        unchecked=result.verdict.unchecked,
        unchecked_headline=wording.unchecked_headline(result),
        tool_motion=wording.tool_motion(result),
        advice=wording.advice(result),
        held_back=wording.what_holds_it_back(result),
        to_note=wording.things_to_note(result),
        moves=move_times(result),
        turns=[_turn(part) for part in assembly.parts],
        first_objective=wording.objectives(task)[0],
        compared=wording.compared_metrics(task),
        front_chart=figures.front_chart(result),
        front_pictures=[_drawing(member, drawings)[1] for member in result.front],
        bending_charts=figures.bending_charts(result),
        kinds=dict.fromkeys(link.kind for link in animation.links if link.kind != "joint"),
        starts=_start_positions(assembly, animation.positions[0]),
        mount_degrees=np.degrees(result.design.mount.rpy),
        mount_loads=list(zip(wrench.min(0), wrench.max(0), strict=True)),
        tipping=result.verdict.loads.mount_moment.max(),
        free=[AXES[axis] for axis in task.tracking.free],
        tracking_charts=figures.tracking_charts(result),
        load_charts=figures.load_charts(result),
        search_charts=figures.search_charts(result),
        alternative_charts=figures.alternative_charts(result),
        milestones=_thinned(result.milestones),
        assemble=partial(assemble, task.catalogue, task.tool),
        chains=partial(_chains, task),
        run_facts=wording.run_facts(result),
        motion=playback_data(animation, result.time),
    )


def _drawing(result: Result, drawings: Drawings) -> tuple[Animation, Picture]:
    if result.verdict not in drawings:
        animation = build_animation(result, result.positions, result.loads.torque)
        drawings[result.verdict] = animation, still_picture(animation)
    return drawings[result.verdict]


def _turn(part: Part) -> str:
    """How far a module is turned about its flange's axis, against the module that carries it."""
    w, _, _, z = part.pose.quaternion.round(9)
    degrees = round(float(np.degrees(2 * np.arctan2(z, w))), 1)
    return f"{180 - (180 - degrees) % 360:z.4g}°"


@cache
def template(name: str) -> jinja2.Template:
    """A page of `page/`, with the filters that put numbers into words."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jcodesign.output.report", "page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals |= {
        "palette": palette,
        "metric_label": wording.metric_label,
        "metric_text": wording.metric_text,
    }
    environment.filters |= {
        "css": palette.css,
        "number": wording.number,
        "quantity": wording.quantity,
        "counted": wording.counted,
        "triple": wording.triple,
    }
    return environment.get_template(name)


def _start_positions(assembly: Assembly, start: np.ndarray) -> list[str]:
    return [
        f"{np.degrees(position):z.1f}°" if joint.type == "hinge" else f"{1000 * position:z.1f} mm"
        for joint, position in zip(assembly.joints, start, strict=True)
    ]


def _chains(task: Task, design: Design) -> list[list[tuple[str, palette.Colour]]]:
    """Names and colours from the mount to the tool, and along the assist branch if there is one."""
    chains: dict[bool, list[tuple[str, palette.Colour]]] = {}
    for part in assemble(task.catalogue, task.tool, design).parts:
        chain = chains.setdefault(part.branch == "assist", [])
        chain.append((part.module.name, palette.KINDS[part.kind]))
    return list(chains.values())


def _thinned(milestones: tuple[Milestone, ...]) -> list[Milestone]:
    """Spread over the search, with the first, the first that was feasible, and the last."""
    if len(milestones) < 2:  # the modules were kept: nothing evolved
        return []
    count = min(len(milestones), MILESTONES_SHOWN)
    kept = set(np.linspace(0, len(milestones) - 1, count).round().astype(int).tolist())
    kept |= set(np.flatnonzero(np.isfinite([each.score for each in milestones]))[:1].tolist())
    return [milestones[index] for index in sorted(kept)]
