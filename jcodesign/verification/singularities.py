"""Where a tracked move comes near a singular posture. That breaks no limit, so it is only named.

There a small error of the mount or of a taught point asks for a large motion of the joints, and
many controllers refuse to go on.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from jcodesign.io.phrases import joint_list
from jcodesign.kit.assembly import Assembly
from jcodesign.model.links import TCP
from jcodesign.model.replay import Replay
from jcodesign.model.trajectory import Trajectory
from jcodesign.task.task import Task
from jcodesign.verification.move_spans import MoveSpan

# The least singular value of the Jacobian, with lengths in units of the arm's reach, below which a
# posture is near a singularity. A wrist's is then within about 3 degrees of straight.
NEAR = 0.02
TAKES_PART = 0.25  # the share of the singular motion from which a joint is named
MOST_NAMED = 3  # moves


def singularities(
    task: Task, assembly: Assembly, trajectory: Trajectory, motion: Replay, spans: list[MoveSpan]
) -> Iterator[str]:
    """Yield a sentence for each of the tracked moves that come nearest to a singularity."""
    jacobian = held_jacobian(task, assembly, motion)
    rows, joints = jacobian.shape[1:]
    if not min(rows, joints) or not np.isfinite(jacobian).all():
        return
    least = np.linalg.svd(jacobian, compute_uv=False)[:, -1]
    moves = [(f"In {span.name}", span.first, span.last) for span in spans if span.move != "joint"]
    if not task.waypoints:
        moves = [("On the path", 0, len(least) - 1)]
    nearest = {
        first + int(least[first : last + 1].argmin()): name for name, first, last in moves[::-1]
    }
    for step in sorted(nearest, key=least.item)[:MOST_NAMED]:
        if least[step] < NEAR:
            time = trajectory.time[step]
            yield (
                f"{nearest[step]}, at {time:.2f} s, the arm is near a singular posture: "
                f"{_description(jacobian[step])}."
            )


def held_jacobian(
    task: Task, assembly: Assembly, motion: Replay
) -> Float[np.ndarray, "steps rows joints"]:
    """Return the Jacobian along the axes that are not free, with lengths over the arm's reach."""
    jacobian = motion.jacobian[:, :, : assembly.main_joints]
    hinges = np.array([joint.type == "hinge" for joint in assembly.joints[: assembly.main_joints]])
    levers = np.linalg.norm(jacobian[:, :3], axis=1) * hinges
    reach = levers.max(initial=0) or 1.0
    linear, angular = jacobian[:, :3] / np.where(hinges, reach, 1), jacobian[:, 3:]
    if task.tracking.frame == "tool":
        R_tool_world = motion.rotations[TCP].mT
        linear, angular = R_tool_world @ linear, R_tool_world @ angular
    return np.delete(np.hstack([linear, angular]), task.tracking.free, axis=1)


def _description(jacobian: Float[np.ndarray, "rows joints"]) -> str:
    """Name the joints whose motions nearly cancel."""
    _, _, motions = np.linalg.svd(jacobian, full_matrices=False)
    taking_part = np.flatnonzero(np.abs(motions[-1]) > TAKES_PART).tolist()
    return f"{joint_list(taking_part)} can move while the tool hardly does"
