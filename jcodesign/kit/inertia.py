"""The mass properties of rigid bodies, and the inertia tensors that a real body can have."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jcodesign.geometry.pose import Pose

ROUNDING = 1e-9  # of the largest moment: a repaired tensor is not repaired again


class Inertial(NamedTuple):
    """A mass, its centre, and the inertia about that centre."""

    mass: float
    com: Float[np.ndarray, " 3"]
    inertia: Float[np.ndarray, "3 3"]

    def moved(self, pose: Pose) -> "Inertial":
        """From the frame `pose` into its parent."""
        turn = pose.rotation
        return Inertial(self.mass, pose.apply(self.com), turn @ self.inertia @ turn.T)


def combined(parts: Sequence[Inertial]) -> Inertial:
    """Bodies of one frame, welded together."""
    mass = float(sum(part.mass for part in parts))
    com = sum((part.mass * part.com for part in parts), np.zeros(3)) / (mass or 1.0)
    inertia = np.zeros((3, 3))
    for part in parts:
        arm = part.com - com
        inertia += part.inertia + part.mass * (arm @ arm * np.eye(3) - np.outer(arm, arm))
    return Inertial(mass, com, inertia)


def entries(tensor: Float[np.ndarray, "3 3"]) -> list[float]:
    """A symmetric tensor as [xx, yy, zz, xy, xz, yz]."""
    return tensor[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]].tolist()


def tensor(inertia: list[float]) -> Float[np.ndarray, "3 3"]:
    """From [xx, yy, zz, xy, xz, yz]."""
    xx, yy, zz, xy, xz, yz = inertia
    return np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])


def repaired(inertia: list[float]) -> list[float] | None:
    """A possible inertia near an impossible one, or None if it is possible as it is.

    A body's second moments of mass along its principal axes cannot be negative, which is the
    triangle inequality of its principal moments. Negative ones are raised to zero.
    """
    moments, axes = np.linalg.eigh(tensor(inertia))
    spreads = moments.sum() / 2 - moments
    if spreads.min() >= -ROUNDING * np.abs(moments).max():
        return None
    spreads = np.maximum(spreads, 0)
    return entries(axes @ np.diag(spreads.sum() - spreads) @ axes.T)
