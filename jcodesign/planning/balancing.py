"""The paper's planner for the assist branch, for plans on a fixed clock that were not refined.

Refinement moves the assist branch together with the rest, so a refined plan needs none of this.
"""

from dataclasses import replace

import numpy as np
from scipy.interpolate import BSpline

from jcodesign.control import assist
from jcodesign.model.trajectory import Trajectory
from jcodesign.planning.plan import Plan
from jcodesign.planning.programs import plan_assist_branches


def with_moving_assist(
    plans: list[Plan], variants: list[list[Trajectory]]
) -> list[list[Trajectory]]:
    """Add to each plan's trajectories the same ones with the assist branch moving.

    Those in which it is still are kept, since smoothing can leave its plan worse than none.
    """
    wanted = [index for index, plan in enumerate(plans) if _needs_balancing(plan)]
    if not wanted:
        return variants
    setup = plans[0].setup
    reference = setup.task.tracked[0].reference
    knots = assist.build_knots(reference, setup.problem.grid)
    spans = int(knots.spans)
    sites = np.arange(-3, spans + 4) * reference.time[-1] / spans
    extended = [list(own) for own in variants]
    planned = plan_assist_branches(setup, knots, [plans[index].coarse for index in wanted])
    for index, points in zip(wanted, planned, strict=True):
        coarse = plans[index].coarse
        in_branch = coarse.robot.arm.assist[: coarse.joints]
        curve = BSpline(sites, np.asarray(points[: spans + 3, : coarse.joints], float), 3)
        for still in variants[index]:
            positions = np.where(in_branch, curve(reference.time), still.positions)
            extended[index].append(replace(still, positions=positions))
    return extended


def _needs_balancing(plan: Plan) -> bool:
    has_branch = bool(plan.coarse.robot.arm.assist.any())
    return has_branch and plan.outcome is None and not plan.setup.task.self_timed
