"""The loads that the summary and the report show, each with its limit."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jcodesign.model.replay import Loads
from jcodesign.result import Result
from jcodesign.verification.margins import LOAD_UNIT


class LoadCurve(NamedTuple):
    """A joint's torque or the mount's tipping moment, at every step."""

    name: str
    unit: str
    limit: float
    values: Float[np.ndarray, " steps"]
    without_assist: Float[np.ndarray, " steps"] | None

    def overloads(self, values: Float[np.ndarray, " steps"]) -> bool:
        """Whether these values pass the limit."""
        return bool(peak(values) > self.limit)


def peak(values: Float[np.ndarray, " steps"]) -> float:
    """The greatest magnitude."""
    return float(np.abs(values).max())


def load_curves(result: Result) -> list[LoadCurve]:
    """Each joint, then the mount."""
    assembly, limits = result.assembly, result.torque_limits
    full: Loads = result.verdict.loads
    bare: Loads | None = result.loads_without_assist
    joints = [
        LoadCurve(
            label,
            LOAD_UNIT[joint.type],
            limits[i],
            full.torque[:, i],
            bare.torque[:, i] if bare and i < assembly.main_joints else None,
        )
        for i, (joint, label) in enumerate(zip(assembly.joints, assembly.joint_labels, strict=True))
    ]
    limit, tipping = result.task.limits.mount_moment, bare.mount_moment if bare else None
    return [*joints, LoadCurve("mount (tipping)", "Nm", limit, full.mount_moment, tipping)]
