"""What verification found."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

Kind = Literal[
    "tracking",
    "position",
    "velocity",
    "acceleration",
    "torque",
    "mount_moment",
    "self_clearance",
    "obstacle_clearance",
    "design",
]


@dataclass(frozen=True)
class Margin:
    """One limit, at the moment when it is tightest."""

    kind: Kind
    where: str  # such as "joint 3 (elbow-120)" or "module 4 (link-300) and pillar"
    time: float
    value: float
    limit: float
    unit: str
    slack: float  # the share of the limit that is left; negative if it is broken


@dataclass(frozen=True, eq=False)
class Loads:
    torque: np.ndarray  # (steps, joints)
    mount_wrench: np.ndarray  # (steps, 6): force, then moment, on the mount and in its frame

    @property
    def mount_moment(self) -> np.ndarray:
        """The tipping moment at each step."""
        return np.linalg.norm(self.mount_wrench[:, 3:5], axis=-1)


@dataclass(frozen=True, eq=False)
class Verdict:
    margins: tuple[Margin, ...]  # the tightest first
    metrics: dict[str, float]  # effort, manipulability, score
    loads: Loads
    tool_position: np.ndarray  # (steps, 3)
    error: np.ndarray  # (steps, 6): the tracking error, to compare with the reference's tube

    @property
    def feasible(self) -> bool:
        return all(margin.slack >= 0 for margin in self.margins)
