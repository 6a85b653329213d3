"""A task's moves, grouped into stations.

A station is what the tool does between two joint moves: it holds one pose, or follows tracked moves
that run on from each other. Each of those is a leg. Joint move `j` arrives at station `j`, so move
0 is the one that closes a cycle. A task without joint moves is one station.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jcodesign.geometry.vector import Array, floats
from jcodesign.runtime.padding import size_class
from jcodesign.task.moves import JointMove, Move, Reference, TrackedMove
from jcodesign.task.task import Task

SMALLEST_CLASS = 4  # of stations, and half that of legs


class Station(NamedTuple):
    """A joint move, and the legs that follow it."""

    arrival: JointMove | None  # none to the first station of an open path
    legs: list[TrackedMove]  # one of a single step, if the tool only holds a pose
    waypoints: list[int]  # that are reached here


class Itinerary(NamedTuple):
    """What times the moves, as padded arrays. Moves count the legs first, then the joint moves."""

    station: Int[Array, " legs"]  # that each leg belongs to
    nominal: Float[Array, " legs"]  # s that its reference takes
    shortest: Float[Array, " legs"]  # s that `[path]` allows
    fixed: Bool[Array, " legs"]  # whether it keeps its reference's clock
    visited: Bool[Array, " joint_moves"]  # false for padding
    driven: Bool[Array, " joint_moves"]  # whether the arm makes this move
    any_order: Bool[Array, ""]
    payload: Float[Array, " joint_moves"]  # kg on leaving each station; -1 if it changes none
    force: Float[Array, "joint_moves 3"]  # in the tool frame
    torque: Float[Array, "joint_moves 3"]
    group: Int[Array, " moves"]  # moves that share a time
    budget: Float[Array, " moves"]  # s that the move's group must take; 0 if it is free


def stations(task: Task) -> list[Station]:
    """In the task file's order."""
    closing = JointMove(0) if task.cycle.closed else None
    found = [Station(closing, [], [0] if task.waypoints else [])]
    for move in task.moves:
        if isinstance(move, TrackedMove):
            found[-1].legs.append(move)
            found[-1].waypoints.extend(set(move.arrivals) - {0})
        elif move.goal:
            found.append(Station(move, [], [move.goal]))
    for station in found:
        if not station.legs:
            station.legs.append(_held_pose(task, station.waypoints[0]))
    return found


def count_joint_moves(task: Task) -> int:
    """The size class of the task's joint moves; 0 if it has none."""
    if not any(isinstance(move, JointMove) for move in task.moves):
        return 0
    return size_class(len(stations(task)), SMALLEST_CLASS)


def lay_itinerary(task: Task) -> Itinerary:
    """For the search's traced timing."""
    found, size = stations(task), count_joint_moves(task)
    legs = [(index, leg) for index, station in enumerate(found) for leg in station.legs]
    leg_class = size_class(len(legs), 2 * SMALLEST_CLASS) if task.self_timed else 1
    arrivals = [station.arrival for station in found] if size else []
    goals = [task.waypoints[move.goal] if move and move.goal else None for move in arrivals]

    def column(values: list, length: int, dtype: type = np.float32, *shape: int) -> np.ndarray:
        rows: np.ndarray = np.zeros((length, *shape), dtype)
        rows[: len(values)] = np.reshape(values, (-1, *shape))
        return rows

    shared = time_budgets(task)
    moves: list[Move | None] = [leg for _, leg in legs]
    moves += [None] * (leg_class - len(legs)) + arrivals
    group, budget = zip(*(shared.get(move, (-1, 0.0)) for move in moves), strict=True)
    return Itinerary(
        station=column([index for index, _ in legs], leg_class, np.int32),
        nominal=column([leg.reference.time[-1] for _, leg in legs], leg_class),
        shortest=column([_shortest(task, leg.reference) for _, leg in legs], leg_class),
        fixed=column([leg.duration is not None for _, leg in legs], leg_class, bool),
        visited=np.arange(size) < len(found),
        driven=column([move is not None for move in arrivals], size, bool),
        any_order=np.bool_(task.cycle.order == "any"),
        payload=column([_leaves_with(task, station) for station in found[:size]], size),
        force=column([g.force if g else np.zeros(3) for g in goals], size, np.float32, 3),
        torque=column([g.torque if g else np.zeros(3) for g in goals], size, np.float32, 3),
        group=column([*group], leg_class + size, np.int32),
        budget=floats(column([*budget], leg_class + size)),
    )


def time_budgets(task: Task) -> dict[Move | None, tuple[int, float]]:
    """For each move whose time the task fixes: its group, and the seconds that the group takes.

    A move with a duration is a group of its own. Untimed moves share the time up to a deadline.
    """
    budgets: dict[Move | None, tuple[int, float]] = {}
    untimed, clock = [], 0.0
    for index, move in enumerate(task.moves):
        if move.duration is not None:
            budgets[move], clock = (index, move.duration), clock + move.duration
            continue
        untimed.append(move)
        if move.deadline is not None:
            budgets |= dict.fromkeys(untimed, (index, move.deadline - clock))
            untimed, clock = [], move.deadline
    return budgets


def inherits_payload(task: Task, station: Station, leg: TrackedMove) -> Bool[np.ndarray, " steps"]:
    """At which of the leg's steps the payload is still the one that the arm arrived with."""
    inherits = np.full(len(leg.reference.time), station.waypoints[:1] > [0])
    for index in station.waypoints:
        if task.waypoints[index].payload is not None and index <= max(leg.arrivals, default=-1):
            inherits &= leg.reference.time < leg.arrivals.get(index, 0.0) - 1e-6
    return inherits


def _leaves_with(task: Task, station: Station) -> float:
    payloads = [task.waypoints[index].payload for index in sorted(station.waypoints)]
    before = task.payload if station.waypoints[0] == 0 else -1.0
    return next((payload for payload in reversed(payloads) if payload is not None), before)


def _shortest(task: Task, reference: Reference) -> float:
    if len(reference.time) < 3:
        return float(reference.time[-1])
    dt, limits = reference.time[1], task.path
    speed, acceleration = (
        np.linalg.norm(np.diff(reference.position, n, axis=0), axis=1).max() / dt**n for n in (1, 2)
    )
    share = max(speed / limits.max_speed, np.sqrt(acceleration / limits.max_acceleration))
    return max(float(share * reference.time[-1]), 2 * dt)


def _held_pose(task: Task, index: int) -> TrackedMove:
    waypoint, ends = task.waypoints[index], np.zeros(1, int)
    tube = np.where(np.isin(range(6), task.tracking.free), np.inf, task.tracking.tolerance)
    reference = Reference(
        time=np.zeros(1),
        position=waypoint.pose.position[None],
        quaternion=waypoint.pose.quaternion[None],
        tube=tube[None],
        force=(waypoint.pose.rotation @ waypoint.force)[None],
        torque=(waypoint.pose.rotation @ waypoint.torque)[None],
        payload=np.array([task.payload if waypoint.payload is None else waypoint.payload]),
        anchors=ends,
        stops=ends,
    )
    return TrackedMove(reference, {index: 0.0}, 0.0)
