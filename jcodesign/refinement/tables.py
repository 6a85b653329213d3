"""A motion's segments as padded tables for the traced optimiser, built on the host."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial.transform import Rotation, Slerp

from jcodesign.refinement import spline
from jcodesign.refinement.segments import Kind, Segment, line_twist
from jcodesign.robot.dynamics import ToolLoad
from jcodesign.runtime.padding import joined, size_class
from jcodesign.runtime.vector import Array, floats, indices
from jcodesign.task.task import Task

FEWEST_SEGMENTS = 8  # that a program has room for
FEWEST_POINTS = 128
FEWEST_INSTANTS = 512
NO_TUBE = 1e3  # m or rad


class Density(NamedTuple):
    """At how many instants each piece of a segment is measured."""

    joint: int
    line: int

    def on(self, kind: Kind) -> int:
        """Return the number for one kind of segment. A curve has more pieces instead."""
        return {Kind.JOINT: self.joint, Kind.LINE: self.line}.get(kind, 1)


SPARSE = Density(joint=2, line=1)  # during the search
DENSE = Density(joint=6, line=3)  # for finalists


class Targets(NamedTuple):
    """Where the tool must be, at each of some rows."""

    pose: Float[Array, "*rows 3 4"]  # T_world_tool; on a line, at its start
    twist: Float[Array, "*rows 6"]  # a line's way and turn from its start to its end; else zero
    tube: Float[Array, "*rows 6"]  # NO_TUBE along a free axis, and inside a joint move


class Points(NamedTuple):
    """The control points."""

    segment: Int[Array, " points"]  # a pair at rest belongs to the segment that leaves it
    source: Int[Array, " points"]  # the point whose posture it has; its own row unless it is tied
    start: Int[Array, " points"]  # the sources of the postures at the ends of its segment
    end: Int[Array, " points"]
    share: Float[Array, " points"]  # how far from `start` to `end` a direct move has got
    # The curvature at point i is that of piece i - 2. These are zero for the first two.
    piece_segment: Int[Array, " points"]
    tilt: Float[Array, " points"]  # a unit vector along each segment's pieces that rises evenly
    inner: Bool[Array, " points"]  # whether it lies between the pairs at rest
    held: Bool[Array, " points"]  # whether it must lie on its target
    strays: Bool[Array, " points"]  # whether it may use the tolerance
    on_line: Bool[Array, " points"]
    targets: Targets


class Instants(NamedTuple):
    """The instants at which the constraints and the metrics are measured."""

    piece: Int[Array, "*instants"]
    segment: Int[Array, "*instants"]
    weights: Float[Array, "*instants 3 3"]  # as `spline.basis`
    # The progress along a line is 0 and 1 at its ends, which other segments share.
    progress_weights: Float[Array, "*instants 3"]
    progress_offset: Float[Array, "*instants"]
    share: Float[Array, "*instants"]  # of its segment's time
    importance: Float[Array, "*instants"]  # 1 over the number of instants on its piece
    in_joint_move: Bool[Array, "*instants"]
    by_mpc: Bool[Array, "*instants"]  # whether the MPC will make this motion, and needs reserves
    keeps_path: Bool[
        Array, "*instants"
    ]  # whether its reference and its clock keep `[path]` already
    slowable: Bool[Array, "*instants"]  # whether the arm moves, and the task lets it take longer
    at_rest_end: Bool[Array, "*instants"]  # whether its piece starts or ends at rest
    targets: Targets
    load: ToolLoad  # in the target's frame or, in a joint move, in the tool's


class Clocks(NamedTuple):
    """How each segment is timed."""

    pieces: Float[Array, " segments"]
    group: Int[Array, " segments"]  # segments that share a time
    budget: Float[Array, " segments"]  # s that its group must take; 0 if it is free


class Tables(NamedTuple):
    """All that the optimiser needs to know of a task in one order of visits."""

    points: Points
    instants: Instants
    clocks: Clocks
    real_points: Bool[Array, " points"]
    real_instants: Bool[Array, " instants"]
    real_segments: Bool[Array, " segments"]


def first_points(segments: Sequence[Segment]) -> list[int]:
    """Return the row of each segment's first control point, and then that of the last pair."""
    return np.cumsum([0, *(segment.pieces for segment in segments)]).tolist()


def build_tables(
    task: Task, segments: Sequence[Segment], origin: Float[np.ndarray, "3"], density: Density
) -> Tables:
    """Tabulate the segments, with positions counted from `origin`.

    Every density gives tables of one size, so that one compiled program serves them all.
    """
    firsts = first_points(segments)
    instants = [
        _instants(task, segment, number, firsts[number], origin, density)
        for number, segment in enumerate(segments)
    ]
    most = sum(DENSE.on(segment.kind) * segment.pieces + 3 for segment in segments)
    points, real_points = joined([_points(task, segments, origin)], FEWEST_POINTS)
    all_instants, real_instants = joined(instants, size_class(most + 1, FEWEST_INSTANTS))
    clocks, real_segments = joined([_clocks(segments)], FEWEST_SEGMENTS)
    points = points._replace(piece_segment=np.where(real_points, points.piece_segment, -1))
    all_instants = all_instants._replace(importance=all_instants.importance * real_instants)
    return Tables(points, all_instants, clocks, real_points, real_instants, real_segments)


def _clocks(segments: Sequence[Segment]) -> Clocks:
    groups = [
        each.budget.group if each.budget and each.budget.group >= 0 else -1 - number
        for number, each in enumerate(segments)
    ]
    return Clocks(
        pieces=floats([segment.pieces for segment in segments]),
        group=indices(groups),
        budget=floats([each.budget.seconds if each.budget else 0 for each in segments]),
    )


def _points(task: Task, segments: Sequence[Segment], origin: np.ndarray) -> Points:
    firsts = first_points(segments)
    count = firsts[-1] + 2
    source = np.arange(count)
    for first, segment in zip(firsts, segments, strict=False):
        tied = segment.pieces + 2 if segment.kind is Kind.PAUSE else 2
        source[first : first + tied] = source[first]
    source[-2:] = source[-2]
    if task.cycle.closed:
        source[source == source[-1]] = 0

    table = Points(
        segment=np.zeros(count, int),
        source=source,
        start=source.copy(),
        end=source.copy(),
        share=np.zeros(count),
        piece_segment=np.full(count, -1),
        tilt=np.zeros(count),
        inner=np.zeros(count, bool),
        held=np.ones(count, bool),
        strays=np.ones(count, bool),
        on_line=np.zeros(count, bool),
        targets=Targets(np.zeros((count, 3, 4)), np.zeros((count, 6)), np.zeros((count, 6))),
    )
    for number, (first, segment) in enumerate(zip(firsts, segments, strict=False)):
        _fill_points(table, task, segment, number, first, origin)
    return table._replace(strays=table.strays[source])


def _fill_points(
    table: Points, task: Task, segment: Segment, number: int, first: int, origin: np.ndarray
) -> None:
    pieces = segment.pieces
    own = slice(first, first + pieces + 2)
    inner = slice(first + 2, first + pieces)
    table.segment[own] = number
    table.piece_segment[first + 2 : own.stop] = number
    centred = np.arange(pieces) - (pieces - 1) / 2
    table.tilt[first + 2 : own.stop] = centred / (np.linalg.norm(centred) or 1)
    table.inner[inner] = True
    table.start[inner] = table.source[first]
    table.end[inner] = table.source[first + pieces]
    table.share[inner] = spline.direct_shares(pieces)[2:-2]
    table.held[inner] = segment.kind is not Kind.JOINT
    table.on_line[inner] = segment.kind is Kind.LINE
    if segment.kind is Kind.CURVE:
        table.strays[own] = False

    targets = _targets(task, segment, spline.point_phases(pieces), origin)
    if segment.kind is Kind.LINE:  # the pairs at rest have no progress along it
        end = _poses(segment, np.ones(1), origin)
        targets.pose[-2:] = end
        targets.twist[[0, 1, -2, -1]] = 0
    # A joint move does not know where it starts. The first segment's start is the first waypoint.
    skipped = 2 if segment.kind is Kind.JOINT and number else 0
    for column, values in zip(table.targets, targets, strict=True):
        column[first + skipped : own.stop] = values[skipped:]


def _instants(
    task: Task, segment: Segment, number: int, first: int, origin: np.ndarray, density: Density
) -> Instants:
    pieces, kind = segment.pieces, segment.kind
    per_piece = density.on(kind)
    if kind in (Kind.CURVE, Kind.PAUSE):
        # The control points lie on the path, and the spline between them cuts its bends.
        piece = np.array([0, *range(pieces), pieces - 1])
        weights = spline.basis(np.array([0, *[0.5] * pieces, 1]))
        weights[1:-1, 0] = [0, 1, 0]
        phase = np.array([0, *spline.point_phases(pieces)[1:-1], 1])
        share = np.array([0, *[1 / pieces] * pieces, 0])
    else:
        # A dense table has both ends of each piece, because the loads jump between two pieces.
        within = np.linspace(0, 1, per_piece, endpoint=per_piece > 2)
        piece = np.append(np.repeat(np.arange(pieces), per_piece), pieces - 1)
        within = np.append(np.tile(within, pieces), 1)
        weights = spline.basis(within)
        phase = (piece + within) / pieces
        spans = np.diff(phase)
        share = (np.append(spans, 0) + np.append(0, spans)) / 2

    load = loads_along(task, segment, phase)
    # The arm also stands at the end, with the payload that it leaves with if that is the heavier.
    piece, phase, share = np.append(piece, pieces - 1), np.append(phase, 1), np.append(share, 0)
    weights = np.concatenate([weights, weights[-1:] * [[1], [0], [0]]])
    load = jax.tree.map(lambda rows: np.concatenate([rows, rows[-1:]]), load)
    load.payload[-2:] = max(load.payload[-1], _payload_at_end(task, segment))

    count = len(piece)
    point = piece[:, None] + np.arange(3)
    is_line = kind is Kind.LINE
    return Instants(
        piece=first + piece,
        segment=np.full(count, number),
        weights=weights,
        progress_weights=is_line * weights[:, 0] * ((point >= 2) & (point < pieces)),
        progress_offset=is_line * (weights[:, 0] * (point >= pieces)).sum(1),
        share=share,
        importance=np.full(count, 1 / per_piece),
        in_joint_move=np.full(count, kind is Kind.JOINT),
        by_mpc=np.full(count, kind is Kind.CURVE),
        keeps_path=np.full(count, kind is Kind.CURVE and segment.move.duration is not None),
        slowable=(np.arange(count) < count - 1) & (segment.budget is None),
        at_rest_end=(piece == 0) | (piece == pieces - 1),
        targets=_instant_targets(task, segment, number, phase, origin),
        load=load,
    )


def _instant_targets(
    task: Task, segment: Segment, number: int, phase: np.ndarray, origin: np.ndarray
) -> Targets:
    targets = _targets(task, segment, phase, origin)
    if segment.kind is Kind.JOINT:  # the segment before has checked where this one starts
        at_waypoint = (phase == 1) | ((phase == 0) & (number == 0))
        targets.tube[~at_waypoint] = NO_TUBE
    return targets


def _targets(task: Task, segment: Segment, phase: np.ndarray, origin: np.ndarray) -> Targets:
    """Return where the tool must be at those phases. A joint move has its goal at nearly all."""
    free = np.isin(range(6), task.tracking.free)
    tube = np.tile(np.where(free, NO_TUBE, task.tracking.tolerance), (len(phase), 1))
    twist = np.zeros((len(phase), 6))
    if segment.kind is Kind.LINE:
        return Targets(_poses(segment, 0 * phase, origin), twist + line_twist(segment), tube)
    if segment.reference is None:
        waypoints = np.where(phase == 0, 0, segment.goal)
        poses = [task.waypoints[index].pose for index in waypoints]
        frames = [np.column_stack([pose.rotation, pose.position - origin]) for pose in poses]
        return Targets(np.array(frames), twist, tube)
    if segment.kind is Kind.CURVE:
        # The tube is as narrow as it gets anywhere near, since it pinches at each waypoint.
        steps = np.rint(segment.steps_at(phase)).astype(int)
        reach = -(-(segment.last - segment.first) // segment.pieces)
        near = [segment.reference.tube[max(k - reach, 0) : k + reach + 1].min(0) for k in steps]
        tube = np.minimum(near, NO_TUBE)
    return Targets(_poses(segment, phase, origin), twist, tube)


def _poses(segment: Segment, phase: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Return T_world_tool of a tracked segment's reference at those phases."""
    reference, steps = segment.tracked, segment.steps_at(phase)
    near = np.unique([np.floor(steps), np.ceil(steps), np.clip(steps + 1, 0, segment.last) // 1])
    near = np.union1d(near, [segment.first, segment.last]).astype(int)
    position = np.column_stack(
        [np.interp(steps, near, axis) for axis in reference.position[near].T]
    )
    turns = Slerp(near, Rotation.from_quat(reference.quaternion[near], scalar_first=True))
    return np.concatenate([turns(steps).as_matrix(), (position - origin)[..., None]], -1)


def loads_along(task: Task, segment: Segment, phase: np.ndarray) -> ToolLoad:
    """Return the load on the tool, in its frame. At each end it is that of the segment's side."""
    reference = segment.reference
    if reference is None:
        goal = task.waypoints[segment.goal]
        force, torque = (np.tile(push, (len(phase), 1)) for push in (goal.force, goal.torque))
        return ToolLoad(force, torque, np.full(len(phase), float(segment.payload)))
    steps = np.rint(segment.steps_at(phase)).astype(int)
    # A step has the force of the move that leads to it, and the payload of the one that leaves it.
    pushed = np.maximum(steps, segment.first + 1)
    to_tool = Rotation.from_quat(reference.quaternion[pushed], scalar_first=True).inv()
    return ToolLoad(
        force=to_tool.apply(reference.force[pushed]),
        torque=to_tool.apply(reference.torque[pushed]),
        payload=reference.payload[np.minimum(steps, segment.last - 1)].astype(float),
    )


def _payload_at_end(task: Task, segment: Segment) -> float:
    if segment.reference is not None:
        return float(segment.reference.payload[segment.last])
    goal = segment.goal
    payload = task.waypoints[goal].payload
    return segment.payload if payload is None or goal == 0 else payload
