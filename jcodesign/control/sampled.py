"""A reference as the arrays that traced code takes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial.transform import Rotation

from jcodesign.robot.dynamics import ToolLoad
from jcodesign.runtime.vector import Array, floats
from jcodesign.task.moves import Reference

WIDEST_TUBE = 1e6  # m or rad: it stands in for the infinite tube of a free axis


class SampledReference(NamedTuple):
    """Some steps of a reference, or one."""

    target: Float[Array, "*rows 3 4"]  # T_world_tool, from the task's origin
    tube: Float[Array, "*rows 6"]
    load: ToolLoad


def sample(
    reference: Reference, origin: Float[np.ndarray, "3"], steps: Int[np.ndarray, " rows"]
) -> SampledReference:
    """Take those steps of a reference, in float32 and with positions counted from `origin`."""
    turn = Rotation.from_quat(reference.quaternion[steps], scalar_first=True).as_matrix()
    position = reference.position[steps] - origin
    target = np.concatenate([turn, position[..., None]], -1)
    return SampledReference(
        target=floats(target),
        tube=floats(np.minimum(reference.tube[steps], WIDEST_TUBE)),
        load=ToolLoad(
            force=floats(reference.force[steps]),
            torque=floats(reference.torque[steps]),
            payload=floats(reference.payload[steps]),
        ),
    )


def rates(
    reference: Reference, dt: float
) -> tuple[Float[np.ndarray, "steps 6"], Float[np.ndarray, "steps 6"]]:
    """Return the twist that led to each step, and its rate of change, as the MPC integrates."""
    if len(reference.time) < 2:
        return floats(np.zeros((1, 6))), floats(np.zeros((1, 6)))
    turn = Rotation.from_quat(reference.quaternion, scalar_first=True)
    moved = np.diff(reference.position, axis=0)
    turned = (turn[1:] * turn[:-1].inv()).as_rotvec()
    twist = np.hstack([moved, turned]) / dt
    twist = np.pad(twist, ((1, 0), (0, 0)))  # the first step is at rest
    acceleration = np.diff(twist, axis=0) / dt
    acceleration = np.pad(acceleration, ((0, 1), (0, 0)), "edge")  # the last repeats the one before
    return floats(twist), floats(acceleration)
