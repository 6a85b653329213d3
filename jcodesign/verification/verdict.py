"""What verification found."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Float

MarginKind = Literal[
    "tracking",
    "position",
    "velocity",
    "acceleration",
    "torque",
    "bending",
    "mount_moment",
    "metric",
    "path",
    "self_clearance",
    "obstacle_clearance",
    "design",
    "task",
]


@dataclass(frozen=True)
class Margin:
    """One limit, at the moment when it is tightest."""

    kind: MarginKind
    where: str  # such as "joint 3 (elbow-120)" or "module 4 (link-300) and pillar"
    time: float
    value: float
    limit: float
    unit: str
    slack: float  # the share of the limit that is left; negative if it is broken
    move: str = ""  # such as "at waypoint 2" or "in the move to waypoint 4"


@dataclass(frozen=True, eq=False)
class Loads:
    """What the joints and the mount carry at every step, and how far that moves the tool."""

    torque: Float[np.ndarray, "steps joints"]  # of the motors, with rotor inertia and friction
    mount_wrench: Float[np.ndarray, "steps 6"]  # force, then moment, on the mount and in its frame
    bending: Float[np.ndarray, "steps joints 3"]  # the moment across each axis, in the world frame
    sag: Float[np.ndarray, "steps 3"]  # the tool centre's deflection, in the world frame

    @property
    def bending_moment(self) -> Float[np.ndarray, "steps joints"]:
        """The size of the moment across each joint's axis."""
        return np.linalg.norm(self.bending, axis=-1)

    @property
    def mount_moment(self) -> Float[np.ndarray, " steps"]:
        """The tipping moment at each step."""
        return np.linalg.norm(self.mount_wrench[:, 3:5], axis=-1)


@dataclass(frozen=True, eq=False)
class Verdict:
    """Every limit's margin and every metric of one design and its motion."""

    margins: tuple[Margin, ...]  # the tightest first
    metrics: dict[str, float]  # all of METRICS, and the score
    loads: Loads
    tool_position: Float[np.ndarray, "steps 3"]
    error: Float[np.ndarray, "steps 6"]  # the tracking error, to compare with the reference's tube

    @property
    def feasible(self) -> bool:
        """Whether every limit holds."""
        return all(margin.slack >= 0 for margin in self.margins)
