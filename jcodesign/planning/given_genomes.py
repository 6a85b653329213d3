"""From a genome that a user gives to its verified result, with no search."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jcodesign.kit.rules import check_design
from jcodesign.planning.finalists import BRIEF, THOROUGH, plan_and_verify, rank
from jcodesign.planning.first_plans import Planner
from jcodesign.planning.motion_genomes import is_of_a_result
from jcodesign.planning.plan import Plan
from jcodesign.planning.refining import Request
from jcodesign.refinement.segments import Kind
from jcodesign.result import Result
from jcodesign.screening.genomes import to_candidates

MENDED = "The genome's own motion broke a limit, so it was refined. The design is the genome's."
RESTORED = "The genome is that of a result, and holds its motion in outline. It was refined again."


def verify_genome(
    planner: Planner,
    genome: Float[np.ndarray, " genes"],
    durations: Float[np.ndarray, " moves"] | None,
    guides: Sequence[bool],
) -> Result:
    """Verify a genome's motion, with the `durations` that screening gave its moves, if any.

    The motion is refined if it breaks a limit, or if the genome is that of a result. The modules
    and the mount never change.
    """
    task = planner.setup.task
    [plan] = planner.from_candidates(to_candidates(planner.setup, genome[None]))
    check_design(task.catalogue, task.tool, plan.design, "genome: its arm cannot be built")
    restores = is_of_a_result(planner.setup.codec, genome)
    if durations is not None and not restores:
        plan = replace(plan, least_durations=_by_segment(plan, durations))
    [result] = plan_and_verify([Request(plan)], None, guides)
    if result.feasible and not restores:
        return result
    request = Request(plan, holds_mount=True)
    [refined] = plan_and_verify([request], THOROUGH if restores else BRIEF, guides)
    if refined.feasible and rank(refined) < rank(result):
        return replace(refined, remarks=(RESTORED if restores else MENDED,))
    return result


def _by_segment(plan: Plan, durations: np.ndarray) -> Float[np.ndarray, " segments"]:
    """Share out screening's durations among the segments. Its tracked moves come first."""
    tracked_moves = len(plan.setup.problem.moves.nominal)
    times = []
    for segment in plan.route.segments:
        if segment.kind is Kind.JOINT:
            times.append(durations[tracked_moves + segment.station])
        else:
            share = (segment.last - segment.first) / max(len(segment.tracked.time) - 1, 1)
            times.append(share * durations[segment.number])
    return np.array(times)
