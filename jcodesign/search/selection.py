"""The archive's elites on trial: audits during the search, and the choice after it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jcodesign.errors import InputError
from jcodesign.evaluation.cost import INFEASIBLE
from jcodesign.evaluation.measures import SCREENING_MARGINS, Violations
from jcodesign.evaluation.objective import to_candidates
from jcodesign.evaluation.problem import Setup
from jcodesign.finalists.trial import Finding, rank, try_candidates, without_idle_assist
from jcodesign.geometry.vector import floats
from jcodesign.kit.rules import check_design
from jcodesign.robot.encoding import Candidate
from jcodesign.search.archive import Archive
from jcodesign.task.task import Task

TIGHTENING = 1.4  # of a screening margin, each time that the leader breaks its limit
AUDITED = 3  # leaders in turn, until one holds
NEAR_MISS = 0.5  # the violation up to which MuJoCo is asked: the traced clearances are cautious
MOST_FINALISTS = 24
LAST_RESORTS = 4  # infeasible genomes that are tried, with detours, if nothing else holds
FRONT_SPACING = 0.005  # a design must beat the others by this share in some objective


class Selection(NamedTuple):
    """What a search ends with."""

    winner: Finding  # the closest design, if none is feasible
    alternatives: dict[int, Finding]  # the best for each joint count
    front: list[Finding]  # sorted by the first objective; empty if there is only one


def audit(
    setup: Setup, archive: Archive, proven: Archive, margins: Violations
) -> tuple[Archive, Archive, Violations]:
    """Ask MuJoCo about the leader. If it holds, it is kept as proven. If not, it gives its place
    back, and screening grows stricter where it failed."""
    broken: set[str] = set()
    for _ in range(AUDITED):
        elites, known = archive.elites(), [elite.genome.tobytes() for elite in proven.elites()]
        if (
            not elites
            or not elites[0].feasible
            or (genome := np.asarray(elites[0].genome)).tobytes() in known
        ):
            break
        [finding] = try_candidates(setup, to_candidates(setup, genome[None]), detours=False)
        if finding.verdict.feasible:
            proven = archive.only(genome, proven)
            break
        broken |= {margin.kind for margin in finding.verdict.margins if not margin.slack >= 0}
        archive = archive.without(genome, proven)
    stricter = np.minimum(
        TIGHTENING * np.array(margins), TIGHTENING**3 * np.array(SCREENING_MARGINS)
    )
    return (
        archive,
        proven,
        Violations(*floats(np.where(np.isin(Violations._fields, [*broken]), stricter, margins))),
    )


def select(
    setup: Setup,
    archives: Sequence[Archive],
    reserves: Float[np.ndarray, "count genes"],
    guides: Sequence[bool],
    seed: int,
) -> Selection:
    """Try the archives' elites and, if none of them holds, their near misses and the `reserves`."""
    task = setup.task
    elites = sorted(
        (elite for archive in archives for elite in archive.elites()), key=lambda e: float(e.cost)
    )
    promising = [elite.genome for elite in elites if elite.cost < INFEASIBLE + NEAR_MISS]
    tried = _buildable(setup, promising)
    if len(tried) > MOST_FINALISTS:  # spread over the trade-off, with the best few in full
        spread = np.linspace(3, len(tried) - 1, MOST_FINALISTS - 3).round().astype(int)
        tried = [*tried[:3], *(tried[k] for k in spread)]
    findings = try_candidates(setup, tried, guides=guides, detours=False, seed=seed)
    for candidate in _buildable(setup, [*(elite.genome for elite in elites[:2]), *reserves])[
        :LAST_RESORTS
    ]:
        if not any(finding.verdict.feasible for finding in findings):
            findings += try_candidates(setup, [candidate], guides=guides, seed=seed)
    if not findings:
        raise InputError(
            f"{task.source}: modules: no arm that can be built was found. Check that the kit's "
            "connectors lead from a base through a joint to the tool, or search for longer."
        )
    if not (setup.problem.rules.assisted or setup.problem.rules.keeps):
        findings = [without_idle_assist(task, finding) for finding in findings]
    findings.sort(key=lambda finding: rank(task, finding))
    feasible = [finding for finding in findings if finding.verdict.feasible]
    alternatives = {finding.joints: finding for finding in reversed(feasible)}
    return Selection(findings[0], dict(sorted(alternatives.items())), trade_off(task, feasible))


def trade_off(task: Task, ranked: Sequence[Finding]) -> list[Finding]:
    """Of feasible findings, the best first: those that no other beats on every objective."""
    others, front = task.objective.minimize[1:], list[Finding]()
    for finding in ranked if others else ():
        own = np.array([finding.verdict.metrics[name] for name in others])
        earlier = (np.array([kept.verdict.metrics[name] for name in others]) for kept in front)
        if all((own < (1 - FRONT_SPACING) * values).any() for values in earlier):
            front.append(finding)
    return front


def _buildable(setup: Setup, genomes: Sequence[np.ndarray]) -> list[Candidate]:
    """Each once, and only those that can be assembled and are of the kind asked for."""
    distinct = [*{genome.tobytes(): genome for genome in genomes}.values()]
    found = []
    for candidate in to_candidates(setup, np.reshape(distinct, (-1, setup.codec.encoding.size))):
        design = setup.codec.design(candidate)
        try:
            check_design(setup.task.catalogue, setup.task.tool, design, "design")
        except InputError:
            continue
        if design.assist or not setup.problem.rules.assisted:
            found.append(candidate)
    return found
