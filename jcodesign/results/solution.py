"""A design, its motion and the verdict on them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from jcodesign.kit.assembly import Assembly, assemble
from jcodesign.kit.design import Design
from jcodesign.paths.trajectory import Trajectory
from jcodesign.results.history import Generation, Milestone
from jcodesign.task.moves import Reference
from jcodesign.task.task import Task
from jcodesign.verification.replay import joint_values, replay
from jcodesign.verification.verdict import Loads, Verdict
from jcodesign.verification.verify import until_diverged


@dataclass(frozen=True, eq=False)
class Solution:
    """All that a result holds. `jcodesign.Result` adds saving, which needs the report."""

    task: Task
    design: Design
    trajectory: Trajectory
    verdict: Verdict
    settings: dict[str, Any] = field(default_factory=dict)  # seed, population, device, ...
    history: tuple[Generation, ...] = ()
    milestones: tuple[Milestone, ...] = ()
    alternatives: Mapping[int, Self] = field(default_factory=dict)  # by joint count
    front: tuple[Self, ...] = ()  # with several objectives: the unbeaten designs, by the first

    @property
    def positions(self) -> Float[np.ndarray, "steps joints"]:
        """The joint positions at each `time`."""
        return self.trajectory.positions

    @property
    def time(self) -> Float[np.ndarray, " steps"]:
        """Even steps from 0, in seconds."""
        return self.trajectory.time

    @property
    def reference(self) -> Reference:
        """The tool's path, tube and loads at each `time`."""
        return self.trajectory.reference

    @property
    def waypoint_times(self) -> tuple[float, ...]:
        """When each waypoint is reached, in the task file's order."""
        return self.trajectory.waypoint_times

    @property
    def feasible(self) -> bool:
        """Whether every limit holds."""
        return self.verdict.feasible

    @property
    def metrics(self) -> dict[str, float]:
        """Every metric, and the score."""
        return self.verdict.metrics

    @property
    def loads(self) -> Loads:
        """The joint torques and the wrench on the mount at every step."""
        return self.verdict.loads

    def is_same_arm(self, other: Solution) -> bool:
        """Whether another result has this design and this motion."""
        same = replace(self.design, start=None) == replace(other.design, start=None)
        return same and np.array_equal(self.positions, other.positions, equal_nan=True)

    @cached_property
    def assembly(self) -> Assembly:
        """The design's modules, bolted together."""
        return assemble(self.task.catalogue, self.task.tool, self.design)

    @property
    def torque_limits(self) -> Float[np.ndarray, " joints"]:
        """What the task lets each motor give."""
        return self.task.limits.torque_fraction * joint_values(self.assembly, "max_torque")

    @cached_property
    def loads_without_assist(self) -> Loads | None:
        """The loads of the same motion with the assist branch unbolted; None if there is none.

        The torques are those of the trunk and main joints.
        """
        if not self.design.assist:
            return None
        single = replace(self.design, assist=(), start=None)
        joints = assemble(self.task.catalogue, self.task.tool, single).main_joints
        positions = until_diverged(self.positions[:, :joints])
        return replay(self.task, single, replace(self.trajectory, positions=positions)).loads
