"""The genome that comes nearest to a design and its motion."""

from itertools import pairwise

import numpy as np
from jaxtyping import Float

from jcodesign.control.stations import count_joint_moves, stations
from jcodesign.control.via_offsets import fit_via_offsets
from jcodesign.kit.design import Design
from jcodesign.model.trajectory import Trajectory
from jcodesign.robot.codec import Codec
from jcodesign.robot.encoding import Candidate, CandidateMotion
from jcodesign.robot.stock import take_stock
from jcodesign.runtime.vector import floats
from jcodesign.screening.problem import build_codec
from jcodesign.task.task import Task


def genome_of(task: Task, design: Design, trajectory: Trajectory) -> Float[np.ndarray, " genes"]:
    """Return the genome with this design, and nearest to this motion."""
    codec = build_codec(task, *take_stock(task))
    return codec.genome(candidate_of(task, codec, design, trajectory))


def station_steps(task: Task, trajectory: Trajectory) -> tuple[list[int], list[int]]:
    """Return the step at which a motion arrives at each station, and that at which it leaves."""
    found = stations(task)
    if not count_joint_moves(task):
        return [0], [len(trajectory.time) - 1]
    steps = np.rint(np.divide(trajectory.waypoint_times, trajectory.time[1])).astype(int).tolist()
    arrivals = [0, *(steps[station.waypoints[0]] for station in found[1:])]
    return arrivals, [steps[station.waypoints[-1]] for station in found]


def candidate_of(task: Task, codec: Codec, design: Design, trajectory: Trajectory) -> Candidate:
    """Return the candidate with this motion's postures, its order of visits and nearly its ways."""
    candidate = codec.candidate(design)
    if not codec.encoding.joint_moves:
        return candidate
    postures, via_offsets, visits = map(np.array, candidate.motion)
    in_arm, q = codec.joint_rows(candidate.design.morphology), trajectory.positions
    arrivals, departures = station_steps(task, trajectory)
    postures[: len(arrivals), in_arm] = q[arrivals]
    visits[: len(arrivals)] = np.divide(arrivals, len(q))
    order = np.argsort(arrivals, kind="stable").tolist() + [0] * task.cycle.closed
    for before, station in pairwise(order):
        end = arrivals[station] if station else len(q) - 1
        via_offsets[station][:, in_arm] = fit_via_offsets(q[departures[before] : end + 1])
    motion = CandidateMotion(floats(postures), floats(via_offsets), floats(visits))
    return candidate._replace(motion=motion)
