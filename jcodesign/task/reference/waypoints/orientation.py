"""The tool's orientation between waypoints."""

import numpy as np
from jaxtyping import Bool, Float
from scipy.spatial.transform import Rotation

SAME_AXIS = 0.95  # the cosine between two turns' axes above which one runs on into the next


def passing_rates(
    turns: Rotation, times: Float[np.ndarray, " n"], rests: Bool[np.ndarray, " n"]
) -> Float[np.ndarray, "n 3"]:
    """The angular velocity at each waypoint, in the world frame.

    A geodesic cannot change its axis without a jump unless it stops turning first. So the rate is
    zero, but where the next turn goes on about nearly the same axis.
    """
    mean = (turns[1:] * turns[:-1].inv()).as_rotvec() / np.diff(times)[:, None]
    speed = np.linalg.norm(mean, axis=1, keepdims=True)
    runs_on = np.sum(mean[:-1] * mean[1:], 1) > SAME_AXIS * (speed[:-1] * speed[1:])[:, 0]
    # The harmonic mean of the two speeds never overshoots a waypoint.
    blend = (mean[:-1] * speed[1:] + mean[1:] * speed[:-1]) / (speed[:-1] + speed[1:] + 1e-300)
    return np.pad(blend * (runs_on & ~rests[1:-1])[:, None], ((1, 1), (0, 0)))


def geodesic(start: Rotation, end: Rotation, progress: Float[np.ndarray, " steps"]) -> Rotation:
    """The shortest turn, about a fixed axis (equation 3)."""
    return Rotation.from_rotvec((end * start.inv()).as_rotvec() * progress[:, None]) * start


def smooth_turn(
    start: Rotation,
    end: Rotation,
    rates: Float[np.ndarray, "2 3"],
    phase: Float[np.ndarray, " steps"],
) -> Rotation:
    """A cubic Bezier curve with the given `rates` at phase 0 and 1.

    It is the geodesic, with cubic time scaling, when the rates are zero or along its axis.
    """
    leave, arrive = Rotation.from_rotvec(rates / 3)
    middle = (arrive.inv() * end * start.inv() * leave.inv()).as_rotvec()
    weights = (1 - (1 - phase) ** 3, phase**2 * (3 - 2 * phase), phase**3)
    for weight, part in zip(weights, (rates[0] / 3, middle, rates[1] / 3), strict=True):
        start = Rotation.from_rotvec(weight[:, None] * part) * start
    return start
