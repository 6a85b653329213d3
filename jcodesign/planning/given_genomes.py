"""From a genome that a user gives to its verified result, with no search."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jcodesign.errors import InputError
from jcodesign.kit.rules import check_design
from jcodesign.planning.finalists import BRIEF, plan_and_verify
from jcodesign.planning.first_plans import Planner
from jcodesign.planning.refining import Request
from jcodesign.result import Result
from jcodesign.screening.genomes import to_candidates

MENDED = "The genome's own motion broke a limit, so it was refined. The design is the genome's."


def verify_genome(
    planner: Planner, genome: Float[np.ndarray, " genes"], guides: Sequence[bool]
) -> Result:
    """Verify the genome's own motion. If it fails, try to mend it where the arm stands."""
    if not np.isfinite(genome).all():
        raise InputError("genome: holds a value that is not a finite number")
    task = planner.setup.task
    [plan] = planner.from_candidates(to_candidates(planner.setup, genome[None]))
    check_design(task.catalogue, task.tool, plan.design, "genome: its arm cannot be built")
    [result] = plan_and_verify([Request(plan)], None, guides)
    if result.feasible:
        return result
    [mended] = plan_and_verify([Request(plan, holds_mount=True)], BRIEF, guides)
    return replace(mended, remarks=(MENDED,)) if mended.feasible else result
