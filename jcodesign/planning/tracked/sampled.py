"""A reference as the arrays that traced code takes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial.transform import Rotation

from jcodesign.geometry.vector import Array, floats
from jcodesign.robot.dynamics import ToolLoad
from jcodesign.task.moves import Reference


class SampledReference(NamedTuple):
    """Some steps of a reference, or one."""

    target: Float[Array, "*rows 3 4"]  # T_world_tool, from the task's origin
    tube: Float[Array, "*rows 6"]
    load: ToolLoad


def sample(
    reference: Reference, origin: Float[np.ndarray, "3"], steps: Int[np.ndarray, " rows"]
) -> SampledReference:
    """Those steps, in float32."""
    turn = Rotation.from_quat(reference.quaternion[steps], scalar_first=True).as_matrix()
    target = np.concatenate([turn, (reference.position[steps] - origin)[..., None]], -1)
    loads = (reference.force, reference.torque, reference.payload)
    return SampledReference(
        target=floats(target),
        tube=floats(np.minimum(reference.tube[steps], 1e6)),
        load=ToolLoad(*(floats(load[steps]) for load in loads)),
    )


def rates(
    reference: Reference, dt: float
) -> tuple[Float[np.ndarray, "steps 6"], Float[np.ndarray, "steps 6"]]:
    """The twist that led to each step and its change in that step, as the planner integrates."""
    if len(reference.time) < 2:
        return floats(np.zeros((1, 6))), floats(np.zeros((1, 6)))
    turn = Rotation.from_quat(reference.quaternion, scalar_first=True)
    moves = np.hstack(
        [np.diff(reference.position, axis=0), (turn[1:] * turn[:-1].inv()).as_rotvec()]
    )
    twist = np.pad(moves / dt, ((1, 0), (0, 0)))
    return floats(twist), floats(np.pad(np.diff(twist, axis=0) / dt, ((0, 1), (0, 0)), "edge"))
