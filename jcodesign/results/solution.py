"""A design, its motion and the verdict on them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from jcodesign.kit.assembly import assemble
from jcodesign.kit.design import Design
from jcodesign.results.history import Generation, Milestone
from jcodesign.task.task import Task
from jcodesign.verification.replay import replay
from jcodesign.verification.verdict import Loads, Verdict
from jcodesign.verification.verify import hold_last_sound


@dataclass(frozen=True, eq=False)
class Solution:
    """All that a result holds. `jcodesign.Result` adds saving, which needs the report."""

    task: Task
    design: Design
    positions: np.ndarray  # (steps, joints), at the times of `task.reference`
    verdict: Verdict
    settings: dict[str, Any] = field(default_factory=dict)  # seed, population, device, ...
    history: tuple[Generation, ...] = ()
    milestones: tuple[Milestone, ...] = ()
    alternatives: dict[int, Self] = field(default_factory=dict)  # by joint count

    @property
    def feasible(self) -> bool:
        return self.verdict.feasible

    @property
    def metrics(self) -> dict[str, float]:
        return self.verdict.metrics

    @property
    def loads(self) -> Loads:
        """The joint torques and the wrench on the mount at every step."""
        return self.verdict.loads

    @cached_property
    def loads_without_assist(self) -> Loads | None:
        """The loads of the same motion with the assist branch unbolted; None if there is none.

        The torques are those of the trunk and main joints.
        """
        if not self.design.assist:
            return None
        single = replace(self.design, assist=(), start=None)
        joints = assemble(self.task.catalogue, self.task.tool, single).main_joints
        return replay(self.task, single, hold_last_sound(self.positions[:, :joints])).loads
