"""A last resort for a joint move that is blocked: a detour from the sampling planner."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import jax
import numpy as np
from jaxtyping import Float

from jcodesign.planning.plan import Plan, Route
from jcodesign.planning.programs import posture_faults
from jcodesign.planning.sampling_planner import STEP, find_corners
from jcodesign.refinement import spline
from jcodesign.refinement.segments import JOINT_PIECES, Kind
from jcodesign.refinement.tables import loads_along
from jcodesign.runtime.vector import floats, row_of

RESERVES = (0.003, 0.001, 0.0)  # m beyond the safety margin: no move has more room than its ends
FEWEST_PIECES = 4  # from one corner to the next


def with_detours(plan: Plan, seed: int) -> Plan | None:
    """Give each blocked joint move of a first plan a clear way. Return None if none is found."""
    random = np.random.default_rng(seed)
    segments = list(plan.route.segments)
    points = [plan.points(number) for number in range(len(segments))]
    changed = False
    for number, segment in enumerate(segments):
        corners = _detour(plan, number, random) if segment.kind is Kind.JOINT else None
        if corners is not None:
            points[number] = _through_corners(corners)
            segments[number] = replace(segment, pieces=len(points[number]) - 2)
            changed = True
    if not changed:
        return None
    return plan.with_points(Route(plan.setup, segments), points)


def _detour(plan: Plan, number: int, random: np.random.Generator) -> np.ndarray | None:
    """Return the corners of a clear way, or None if the move is clear or no way is found."""
    setup, robot, points = plan.setup, plan.coarse.robot, plan.points(number)
    load = loads_along(setup.task, plan.route.segments[number], np.full(1, 0.5))
    load = jax.tree.map(floats, row_of(load, 0))
    length = np.linalg.norm(np.diff(points, axis=0), axis=1).sum()
    way = spline.evaluate(points, np.linspace(0, 1, 2 * int(length / STEP) + 3))
    if not posture_faults(setup, robot, load, 0.0, way).any():
        return None
    ends = points[[0, -1]]
    low, high = np.array([robot.arm.drives.low, robot.arm.drives.high], float)[:, : ends.shape[1]]
    bounds = np.clip([ends.min(0) - 2 * np.pi, ends.max(0) + 2 * np.pi], low, high)
    for reserve in RESERVES:
        faults = partial(posture_faults, setup, robot, load, reserve)
        if not faults(ends).any():
            return find_corners(ends[0], ends[1], bounds, faults, random)
    return None


def _through_corners(corners: Float[np.ndarray, "corners joints"]) -> np.ndarray:
    """Return the control points of the polyline itself, with a stop at each corner."""
    pieces = max(JOINT_PIECES // (len(corners) - 1) // 2 * 2, FEWEST_PIECES)
    shares = spline.direct_shares(pieces)[2:, None]
    sides = [start + shares * (end - start) for start, end in pairwise(corners)]
    return np.vstack([corners[0], corners[0], *sides])
