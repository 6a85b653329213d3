"""A design with its motion as splines. Refinement improves it, and it becomes a trajectory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float

from jcodesign.control.via_offsets import fit_via_offsets
from jcodesign.kit.design import Design
from jcodesign.planning.programs import CoarsePlan
from jcodesign.refinement import spline
from jcodesign.refinement.optimiser import Outcome
from jcodesign.refinement.segments import Kind, Segment
from jcodesign.refinement.tables import DENSE, SPARSE, Tables, build_tables, first_points
from jcodesign.refinement.variables import FULL_TURN, SHORTEST_SEGMENT, Variables, durations
from jcodesign.robot.encoding import Candidate
from jcodesign.runtime.padding import padded
from jcodesign.runtime.vector import floats
from jcodesign.screening.problem import Setup

ASSUMED_ACCELERATION = 40.0  # rad/s^2 or m/s^2 of a joint with no limit, for a first duration
FITTED_PHASES = np.linspace(0, 1, 33)  # of a joint move, to which via offsets are fitted


@dataclass(frozen=True, eq=False)
class Route:
    """A task's segments in one order of visits. Plans with the same order share it."""

    setup: Setup  # on the fine grid
    segments: Sequence[Segment]

    @cached_property
    def sparse(self) -> Tables:
        """The tables with few instants, for the search."""
        return build_tables(self.setup.task, self.segments, self.setup.codec.origin, SPARSE)

    @cached_property
    def dense(self) -> Tables:
        """The tables with many instants, for finalists."""
        return build_tables(self.setup.task, self.segments, self.setup.codec.origin, DENSE)

    @cached_property
    def rows(self) -> list[slice]:
        """The rows of each segment's control points."""
        firsts = first_points(self.segments)
        return [slice(firsts[k], firsts[k + 1] + 2) for k in range(len(self.segments))]


@dataclass(frozen=True, eq=False)
class Plan:
    """A design, and the control points of its motion."""

    candidate: Candidate  # that it began as. The mount and the motion may have changed since.
    coarse: CoarsePlan  # likewise
    route: Route
    variables: Variables
    outcome: Outcome | None = None  # of its last refinement

    @property
    def setup(self) -> Setup:
        """The task, on the fine grid."""
        return self.route.setup

    @property
    def placed(self) -> Candidate:
        """The candidate with this plan's mount. Each angle that has no ends is put in its range."""
        low, high = self.setup.problem.ranges.mount
        mount = np.asarray(self.variables.mount)
        outside = (np.arange(6) >= 3) & (high - low >= FULL_TURN) & ((mount < low) | (mount > high))
        mount = floats(np.where(outside, low + (mount - low) % (2 * np.pi), mount))
        return self.candidate._replace(design=self.candidate.design._replace(mount=mount))

    @property
    def design(self) -> Design:
        """The design in words, where it now stands."""
        return self.setup.codec.design(self.placed)

    @property
    def durations(self) -> Float[np.ndarray, " segments"]:
        """Each segment's time on the plan's own clock."""
        return np.asarray(durations(self.route.sparse, self.variables.log_time, np), float)

    def points(self, segment: int) -> Float[np.ndarray, "points joints"]:
        """Return the control points of one segment."""
        return np.asarray(self.variables.q[self.route.rows[segment], : self.coarse.joints], float)

    def progress(self, segment: int) -> Float[np.ndarray, " points"]:
        """Return the control points of a line's progress, from 0 to 1."""
        inner = np.asarray(self.variables.progress[self.route.rows[segment]][2:-2], float)
        return np.concatenate([[0, 0], inner, [1, 1]])

    def genome(self) -> Float[np.ndarray, " genes"]:
        """Return the genome that comes nearest: with this mount, these postures and these ways."""
        takes = np.asarray(self.coarse.robot.takes)
        motion = self.candidate.motion
        postures = np.array(motion.postures)
        via_offsets = np.array(motion.via_offsets)
        in_arm = takes.argmax(-1)[: self.coarse.joints]
        postures[0, in_arm] = self.points(0)[0]
        for number, segment in enumerate(self.route.segments):
            if segment.kind is Kind.JOINT:
                way = spline.evaluate(self.points(number), FITTED_PHASES)
                postures[segment.station, in_arm] = way[-1]
                via_offsets[segment.station][:, in_arm] = fit_via_offsets(way)
        motion = motion._replace(postures=postures, via_offsets=via_offsets)
        return self.setup.codec.genome(self.placed._replace(motion=motion))

    def with_points(
        self, route: Route, points: Sequence[Float[np.ndarray, "_points joints"]]
    ) -> "Plan":
        """Return the same first plan with other control points, for each segment of a route."""
        return replace(self, route=route, variables=start_variables(route, self.coarse, points))


def start_variables(
    route: Route, coarse: CoarsePlan, points: Sequence[Float[np.ndarray, "_points joints"]]
) -> Variables:
    """Join the control points of each segment, and give each the time that its rates need.

    Along a line, the points must be where a direct move has them.
    """
    tables, drives = route.sparse, coarse.robot.arm.drives
    q = np.zeros((len(tables.real_points), len(drives.velocity)))
    acceleration = np.minimum(drives.acceleration, ASSUMED_ACCELERATION)
    times = []
    for rows, segment, own in zip(route.rows, route.segments, points, strict=True):
        q[rows, : own.shape[1]] = np.nan_to_num(own)
        for_speed = np.max(np.abs(np.diff(q[rows], axis=0)) / drives.velocity)
        for_acceleration = np.sqrt(np.max(np.abs(np.diff(q[rows], 2, axis=0)) / acceleration))
        times.append(max(for_speed, for_acceleration) * segment.pieces)
    log_time = np.log(np.maximum(np.array(times) - SHORTEST_SEGMENT, SHORTEST_SEGMENT))
    return Variables(
        mount=floats(coarse.mount),
        q=floats(q[tables.points.source]),
        progress=floats(tables.points.share * tables.points.on_line),
        log_time=floats(padded(log_time, len(tables.real_segments))),
        log_peak=np.zeros(len(route.setup.shape.metrics), np.float32),
    )
