"""The plans that refinement starts from: of candidates, and of a motion that was made before."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np
from jaxtyping import Float
from scipy.interpolate import CubicHermiteSpline

from jcodesign.control.stations import stations
from jcodesign.control.via_offsets import control_points
from jcodesign.kit.design import Design
from jcodesign.model.trajectory import Trajectory
from jcodesign.planning.motion_genomes import candidate_of, station_steps
from jcodesign.planning.plan import Plan, Route, start_variables
from jcodesign.planning.programs import CoarsePlan, plan_all_coarsely
from jcodesign.planning.retiming.tracked_path import pose_lengths
from jcodesign.refinement import spline
from jcodesign.refinement.segments import Kind, Segment, list_segments
from jcodesign.refinement.variables import Variables
from jcodesign.robot.encoding import Candidate
from jcodesign.screening.problem import Setup

ROUTES_KEPT = 64

Points = Float[np.ndarray, "_points joints"]  # each segment has its own number of them


class Planner:
    """Makes first plans for one task."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup.on_fine_grid()
        self._stations = stations(setup.task)
        self._route: Callable[[tuple[int, ...]], Route] = lru_cache(ROUTES_KEPT)(self._new_route)

    def from_candidates(self, candidates: Sequence[Candidate]) -> list[Plan]:
        """Follow each candidate's segments on the fine grid, and join them by its joint moves."""
        plans = []
        for candidate, coarse in zip(
            candidates, plan_all_coarsely(self.setup, candidates), strict=True
        ):
            order = np.argsort(coarse.ranks)[: len(self._stations)].tolist() or [0]
            route = self._route(tuple(order))
            variables = start_variables(route, coarse, _coarse_points(route, coarse))
            plans.append(Plan(candidate, coarse, route, variables))
        return plans

    def from_trajectory(self, design: Design, trajectory: Trajectory) -> Plan:
        """Fit a plan to a motion, which must visit the task's waypoints."""
        candidate = candidate_of(self.setup.task, self.setup.codec, design, trajectory)
        arrivals, departures = station_steps(self.setup.task, trajectory)
        [plan] = self.from_candidates([candidate])

        points: list[Points] = []
        before = 0
        for (station, is_joint_move), group in groupby(
            plan.route.segments, lambda each: (each.station, each.kind is Kind.JOINT)
        ):
            segments = list(group)
            if is_joint_move:
                end = arrivals[station] if station else len(trajectory.time) - 1
                way = trajectory.positions[departures[before] : end + 1]
                points.append(spline.fit(way, segments[0].pieces))
            else:
                steps_there = slice(arrivals[station], departures[station] + 1)
                points += _matched_points(segments, trajectory, steps_there)
            before = station
        return plan.with_points(plan.route, points)

    def route_as_listed(self) -> Route:
        """Return the route that visits the stations in the task file's order."""
        return self._route(tuple(range(len(self._stations))))

    def blank_variables(self) -> Variables:
        """Return variables that are all zero, in the shapes that this task's plans have."""
        tables = self.route_as_listed().sparse
        points, segments = len(tables.real_points), len(tables.real_segments)
        return Variables(
            mount=np.zeros(6),
            q=np.zeros((points, self.setup.shape.layout.slots)),
            progress=np.zeros(points),
            log_time=np.zeros(segments),
            log_peak=np.zeros(len(self.setup.shape.metrics)),
        )

    def _new_route(self, order: tuple[int, ...]) -> Route:
        return Route(self.setup, list_segments(self.setup.task, self.setup.problem.grid, order))


def _coarse_points(route: Route, coarse: CoarsePlan) -> list[Points]:
    grid = route.setup.problem.grid
    q, dq = np.nan_to_num(np.asarray([coarse.motion.q, coarse.motion.dq], float))
    points = []
    before = 0
    for segment in route.segments:
        if segment.kind is Kind.JOINT:
            start, end = q[grid.ends[before, 1]], q[grid.ends[segment.station, 0]]
            terms = np.vstack([end - start, coarse.via_offsets[segment.station]])
            points.append(control_points(start, terms, segment.pieces))
        else:
            knots = grid.knots_of(segment.number)
            curve = CubicHermiteSpline(
                segment.tracked.time[grid.knots.step[knots]], q[knots], dq[knots]
            )
            points.append(curve(_point_steps(segment) * segment.tracked.time[1]))
        before = segment.station
    return points


def _matched_points(segments: list[Segment], trajectory: Trajectory, steps: slice) -> list[Points]:
    """Find the postures at the segments' control points, by how far the tool has come there."""
    reference = trajectory.reference
    come = pose_lengths(reference.position[steps], reference.quaternion[steps])
    lengths = [_lengths(segment) for segment in segments]
    starts = np.cumsum([0, *(length[-1] for length in lengths)])
    scale = come[-1] / max(starts[-1], 1e-12)
    points = []
    for segment, start, length in zip(segments, starts, lengths, strict=False):
        at = start + np.interp(_point_steps(segment) - segment.first, range(len(length)), length)
        columns = [np.interp(scale * at, come, q) for q in trajectory.positions[steps].T]
        points.append(np.column_stack(columns))
    return points


def _point_steps(segment: Segment) -> Float[np.ndarray, " points"]:
    """Return the steps of its reference at which a segment's control points lie."""
    if segment.kind is not Kind.LINE:
        return segment.steps_at(spline.point_phases(segment.pieces))
    length = _lengths(segment)
    along = spline.direct_shares(segment.pieces) * length[-1]
    return np.interp(along, length, np.arange(segment.first, segment.last + 1))


def _lengths(segment: Segment) -> Float[np.ndarray, " steps"]:
    reference = segment.tracked
    return pose_lengths(reference.position[segment.steps], reference.quaternion[segment.steps])
