"""Local improvement of a joint move's control points: clear first, then quick."""

import numpy as np
from jaxtyping import Float

from jcodesign.planning.joint.detour import Faults
from jcodesign.planning.joint.spline import ControlPoints, direct_shares, postures

PROPOSALS = 96  # in a round
CHECKED = 3  # of them, the quickest, are checked for faults
SOFTNESS = 24  # the norm that stands for the maximum, so that slack is worth a little too
BUMPS = (0.002, 0.3)  # rad or m


def improve(
    points: ControlPoints,
    rates: Float[np.ndarray, "2 joints"],
    faults: Faults,
    random: np.random.Generator,
    rounds: int,
) -> tuple[ControlPoints, bool]:
    """A move with the same ends that the joints' velocity and acceleration `rates` allow in less
    time, and whether it is clear."""
    fault = faults(postures(points)).mean()
    straight = points[0] + direct_shares(len(points) - 2)[:, None] * (points[-1] - points[0])
    for _ in range(rounds):
        time = _time(points, rates)
        if not fault and time < 1.002 * _time(straight, rates):
            break
        proposals = _proposals(points, straight, rates, random)
        times = _time(proposals, rates)
        order = np.flatnonzero(times < 1.05 * time) if fault else np.argsort(times)
        for k in order[:CHECKED]:
            if fault or times[k] < time:
                found = faults(postures(proposals[k])).mean()
                if found < fault or not found:
                    points, fault = proposals[k], found
                    break
    return points, not fault


def _time(points: np.ndarray, rates: np.ndarray) -> np.ndarray:
    pieces = points.shape[-2] - 2
    cruising = np.abs(np.diff(points, axis=-2)) * pieces / (1.5 * rates[0])
    turning = np.sqrt(np.abs(np.diff(points, 2, axis=-2)) / rates[1]) * pieces
    return np.sum(np.concatenate([cruising, turning], -2) ** SOFTNESS, (-2, -1)) ** (1 / SOFTNESS)


def _proposals(
    points: np.ndarray, straight: np.ndarray, rates: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """In a window, a few joints go toward the straight move, are ironed, or get a bump."""
    count, joints = points.shape
    place = (np.arange(count) - 1) / (count - 3)
    centre, width, share, size = random.random((4, PROPOSALS, 1))
    low, high = (centre - 0.1 - width).clip(0), (centre + 0.1 + width).clip(max=1)
    window = np.sin(np.pi * ((place - low) / (high - low)).clip(0, 1)) ** 2
    window[(width > 0.9)[:, 0]] = (place > 0) & (place < 1)
    needs = np.abs(np.diff(points, 2, axis=0)).max(0) / rates[1]
    chosen = random.random((PROPOSALS, joints)) < share * (0.2 + needs / (needs.max() + 1e-12))
    padded = np.pad(points, ((2, 2), (0, 0)), "edge")
    ironed = sum(w * padded[k : k + count] for k, w in enumerate([-1, 4, -6, 4, -1])) / 10
    bump = BUMPS[0] * (BUMPS[1] / BUMPS[0]) ** size * random.normal(size=(PROPOSALS, joints))
    kind = random.integers(3, size=(PROPOSALS, 1, 1))
    change = np.select(
        [kind == 0, kind == 1],
        [
            np.minimum(0.01 * 150**size, 1)[..., None] * (straight - points),
            ironed * (0.5 + size[..., None]),
        ],
        bump[:, None] * (width < 0.9)[..., None],
    )
    proposals = points + window[..., None] * chosen[:, None] * change
    proposals[0] = straight
    return proposals
