"""An arm's limits along a joint path, as rows for the time-optimal timing."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jcodesign.kit.assembly import assemble
from jcodesign.kit.design import Design
from jcodesign.planning.timing.time_optimal import PathTiming, Rows, fastest
from jcodesign.task.task import Task
from jcodesign.verification.replay import Replay, friction_torque, inverse_dynamics, joint_values

ROUNDS = 8
LEAST_HEADROOM = 0.002  # of a load's limit: where gravity alone takes more, the arm still moves
FASTEST = 1e4  # stands for an unlimited rate
REST_SPEED = 0.19  # rad/s or m/s after a step from rest: a faster start would not count as rest
_INSIDE = 1e-3  # of an interval: a path's curvature may jump at its ends


class PathPoints(NamedTuple):
    """Points of a joint path, and what acts on the tool there, in the world frame."""

    q: Float[np.ndarray, "points joints"]
    tangent: Float[np.ndarray, "points joints"]  # dq/ds
    curvature: Float[np.ndarray, "points joints"]
    force: Float[np.ndarray, "points 3"]
    torque: Float[np.ndarray, "points 3"]
    payload: Float[np.ndarray, " points"]


class Usable(NamedTuple):
    """The share of each limit that the timing may use."""

    rates: float
    loads: float


class _Demand(NamedTuple):
    """Vectors (intervals, 2 ends, quantities, 3) whose length must stay within 1. Each is
    `inertial u + quadratic x + viscous sqrt(x) + static`."""

    inertial: np.ndarray
    quadratic: np.ndarray
    viscous: np.ndarray
    static: np.ndarray


def time_path(
    task: Task,
    design: Design,
    grid: Float[np.ndarray, " points"],
    path: Callable[[np.ndarray], PathPoints],
    usable: Usable,
) -> PathTiming:
    """As fast as the joints' rates, the motors, the bearings, the mount, the bound on deflection
    and `[path]` allow.

    A limit on a vector's length is met by cutting planes: each round adds a row in the direction
    in which the last timing broke it.
    """
    width = np.diff(grid)[:, None]
    points = path((grid[:-1, None] + width * [_INSIDE, 1 - _INSIDE]).ravel())
    demand, speeds = _demands(task, design, points, width, usable)
    everything = np.arange(demand.static.shape[2])
    cuts = [
        (everything, sign * _unit(demand.inertial + 1e-9 * demand.quadratic)) for sign in (1, -1)
    ]
    speed = np.zeros((len(width), 2, 1, 1))
    for attempt in range(ROUNDS):
        progress = fastest(grid, _rows(demand, speeds, cuts, speed, width))
        squared = np.column_stack([progress.squared_speed[:-1], progress.squared_speed[1:]])
        speed = np.sqrt(squared)[..., None, None]
        used = demand.static + speed * (demand.viscous + speed * demand.quadratic)
        used += demand.inertial * progress.acceleration[:, None, None, None]
        allowed = np.maximum(np.linalg.norm(demand.static, axis=-1) + LEAST_HEADROOM, 1)
        broken = np.flatnonzero((np.linalg.norm(used, axis=-1) > allowed + 1e-3).any((0, 1)))
        if not len(broken) and (attempt >= 2 or not demand.viscous.any()):
            break
        cuts.append((broken, _unit(used[:, :, broken])))
    return progress


def _demands(
    task: Task, design: Design, points: PathPoints, width: np.ndarray, usable: Usable
) -> tuple[_Demand, np.ndarray]:
    """The demands, and the squared share of its limit that each speed takes at x = 1."""
    assembly, (q, tangent, curvature, *loads) = assemble(task.catalogue, task.tool, design), points
    still, dt = np.zeros_like(q), task.planner.dt
    rates = (still, still), (still, tangent), (tangent, curvature)
    at_rest, pushed, moving = (inverse_dynamics(task, design, q, *pair, *loads) for pair in rates)
    static, inertial, quadratic = _loads(at_rest), _loads(pushed), _loads(moving)
    inertial, quadratic, viscous = inertial - static, quadratic - static, np.zeros_like(static)
    joints = q.shape[1]
    quadratic[:, :joints, 0] -= friction_torque(assembly, tangent)
    viscous[:, :joints, 0] = joint_values(assembly, "damping") * tangent
    static[:, :joints, 0] += joint_values(assembly, "friction") * np.sign(tangent)
    bounds = task.limits.metrics
    load_limits = (
        usable.loads
        * np.r_[
            task.limits.torque_fraction * joint_values(assembly, "max_torque"),
            np.minimum(joint_values(assembly, "max_bending"), bounds.get("peak_bending", np.inf)),
            task.limits.mount_moment,
            bounds.get("deflection", np.inf),
        ]
    )

    tool = np.einsum("pij,pj->pi", at_rest.jacobian[:, :3], tangent)
    bend = (np.diff(tool.reshape(-1, 2, 3), axis=1)[:, 0] / width).repeat(2, 0)
    along, across = (
        np.concatenate([_vectors(a), b[:, None]], 1)
        for a, b in ((tangent, tool), (curvature, bend))
    )
    accelerations = np.append(
        np.minimum(joint_values(assembly, "max_acceleration"), FASTEST), task.path.max_acceleration
    )
    near_rest = np.minimum(*(np.abs(q - end).max(1) for end in q[[0, -1]])) < REST_SPEED * dt
    near_rest = near_rest.reshape(-1, 2).any(1).repeat(2)[:, None] & (
        np.arange(joints + 1) < joints
    )
    accelerations = np.where(near_rest, np.minimum(accelerations, REST_SPEED / dt), accelerations)

    limits = np.hstack([usable.rates * accelerations, np.tile(load_limits, (len(q), 1))])
    bounded = np.isfinite(limits).all(0)
    parts = zip(
        (along, across, 0 * along, 0 * along), (inertial, quadratic, viscous, static), strict=True
    )
    demand = ((np.concatenate(pair, 1) / limits[..., None])[:, bounded] for pair in parts)
    top = np.append(
        np.minimum(joint_values(assembly, "max_velocity"), FASTEST), task.path.max_speed
    )
    speeds = (np.linalg.norm(along, axis=-1) / (usable.rates * top)).max(1) ** 2
    return _Demand(*(rows.reshape(len(width), 2, -1, 3) for rows in demand)), speeds.reshape(
        -1, 2, 1
    )


def _loads(replay: Replay) -> np.ndarray:
    """Each torque, each bending moment, the tipping moment and the sag: (points, loads, 3)."""
    loads = replay.loads
    tipping = loads.mount_wrench[:, None, 3:] * [1, 1, 0]
    return np.concatenate([_vectors(loads.torque), loads.bending, tipping, loads.sag[:, None]], 1)


def _rows(
    demand: _Demand, speeds: np.ndarray, cuts: list, speed: np.ndarray, width: np.ndarray
) -> Rows:
    """The viscous part is replaced by its tangent at `speed`."""
    a, b, c = [0 * speeds], [speeds], [np.ones_like(speeds)]
    slope = np.divide(0.5, speed, out=np.zeros_like(speed), where=speed > 0)
    for chosen, direction in cuts:
        inertial, quadratic, viscous, static = (part[:, :, chosen] * direction for part in demand)
        a.append(inertial.sum(-1))
        b.append((quadratic + slope * viscous).sum(-1))
        c.append(np.maximum(1 - (static + speed / 2 * viscous).sum(-1), LEAST_HEADROOM))
    rows = Rows(*(np.concatenate(part, -1) for part in (a, b, c)))
    rows.a[:, 1] += 2 * width * rows.b[:, 1]  # x at an interval's end is x + 2 width u
    return Rows(*(part.reshape(len(width), -1) for part in rows))


def _vectors(scalars: np.ndarray) -> np.ndarray:
    return scalars[..., None] * [1.0, 0, 0]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)
