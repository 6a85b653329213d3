"""Finalists on the task's own clock: one reference, through the MPC at every step."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from scipy.interpolate import BSpline, CubicHermiteSpline

from jcodesign.evaluation.problem import Setup
from jcodesign.finalists.programs import Finalist, TrackingJob, plan_assist_branches, track_all
from jcodesign.paths.trajectory import Trajectory, on_task_clock
from jcodesign.planning import assist
from jcodesign.task.moves import Reference


def plan_on_task_clock(
    setup: Setup, finalists: Sequence[Finalist], guides: Sequence[bool]
) -> list[list[Trajectory]]:
    """For each finalist, a trajectory with the null space guided or still, as `guides` lists. An
    assist branch is tried both still and moving: smoothing can leave its plan worse than none."""
    reference, grid = setup.task.tracked[0].reference, setup.problem.grid
    knots = assist.lay_knots(reference, grid)
    assisted = [finalist for finalist in finalists if finalist.arm.assist.any()]
    balanced = iter(plan_assist_branches(setup, knots, assisted))
    jobs = [
        TrackingJob(f.arm, reference, guide_positions(setup, f, 0, reference), guided)
        for f in finalists
        for guided in guides
    ]
    tracked = iter(track_all(setup, jobs))
    plans = []
    for finalist in finalists:
        own = [next(tracked) for _ in guides]
        if finalist.arm.assist.any():
            spans = int(knots.spans)
            sites = np.arange(-3, spans + 4) * reference.time[-1] / spans
            moving = BSpline(sites, np.asarray(next(balanced)[: spans + 3], float), 3)(
                reference.time
            )
            own += [
                np.where(finalist.arm.assist[: finalist.joints], moving[:, : finalist.joints], q)
                for q in own
            ]
        plans.append([on_task_clock(setup.task, positions) for positions in own])
    return plans


def guide_positions(
    setup: Setup, finalist: Finalist, leg: int, reference: Reference
) -> Float[np.ndarray, "steps joints"]:
    """The coarse plan of a leg, at every step of its reference."""
    grid = setup.problem.grid
    own = (grid.knots.leg == leg) & grid.real_knots
    q, dq = (np.asarray(rows[own, : finalist.joints], float) for rows in finalist.guide[:2])
    if len(q) == 1:
        return q
    return CubicHermiteSpline(reference.time[grid.knots.step[own]], q, dq)(reference.time)
