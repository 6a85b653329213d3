"""The six directions of the task: the tool's error along them, and which level serves each."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jcodesign.geometry.rotation import rotation_vector, swing
from jcodesign.geometry.vector import Array, cross, dot, matmul, vecmat
from jcodesign.task.task import Tracking


class Directions(NamedTuple):
    """The part of `Tracking` that shapes the program."""

    in_tool_frame: bool
    priority: tuple[int, ...]
    free: tuple[int, ...]

    @staticmethod
    def of(tracking: Tracking) -> "Directions":
        """Without the tolerances, which are numbers of the problem."""
        return Directions(tracking.frame == "tool", tracking.priority, tracking.free)

    @property
    def levels(self) -> list[np.ndarray]:
        """The rows of the high level, then of the low one if it has any."""
        low = tuple(row for row in range(6) if row not in self.free + self.priority)
        return [np.array(rows) for rows in (self.priority, low) if rows]

    @property
    def spins(self) -> list[int]:
        """The axes about which the tool may turn freely."""
        return [row - 3 for row in self.free if row >= 3]

    def turn(self, tool: Float[Array, "3 4"], target: Float[Array, "3 4"]) -> Float[Array, "3 3"]:
        """The rotation from the target to the tool, along the task's axes."""
        if self.in_tool_frame:
            return matmul(target[:, :3].T, tool[:, :3])
        return matmul(tool[:, :3], target[:, :3].T)

    def error(self, tool: Float[Array, "3 4"], target: Float[Array, "3 4"]) -> Float[Array, "6"]:
        """The pose error that equation 11 bounds."""
        linear, turn = tool[:, 3] - target[:, 3], self.turn(tool, target)
        if self.in_tool_frame:
            linear = vecmat(linear, target[:, :3])
        if len(self.spins) == 1:
            angular = swing(np.eye(3, dtype=np.float32)[self.spins[0]], turn[:, self.spins[0]])
        else:
            angular = rotation_vector(turn)
        return jnp.concatenate([linear, angular])

    def express(self, twists: Float[Array, "count 6"], frame: Array) -> Float[Array, "count 6"]:
        """World twists along the task's axes."""
        if not self.in_tool_frame:
            return twists
        return vecmat(twists.reshape(-1, 2, 3), frame[:, :3]).reshape(-1, 6)

    def error_rates(
        self, twists: Float[Array, "count 6"], target: Array, error: Array
    ) -> Float[Array, "count 6"]:
        """How fast world twists change the error."""
        twists = self.express(twists, target)
        if len(self.spins) != 2:
            return twists
        # Two free turns leave a large rotation vector, whose rate is not the angular velocity.
        turn, angular = error[3:], twists[:, 3:]
        once = cross(turn, angular)
        series = 1 / 12 + dot(turn, turn) / 720 + dot(turn, turn) ** 2 / 30240
        return jnp.concatenate([twists[:, :3], angular - once / 2 + series * cross(turn, once)], -1)
