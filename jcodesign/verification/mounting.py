"""The checks of what does not move: the mount, its platform, and what they stand on."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jcodesign.geometry.distance import box_distance, point_distance
from jcodesign.geometry.mesh_distance import mesh_index
from jcodesign.geometry.pose import Pose
from jcodesign.geometry.shapes import Box, Mesh
from jcodesign.io.phrases import quantity
from jcodesign.kit.assembly import assemble
from jcodesign.kit.design import Design
from jcodesign.model.links import arm_links
from jcodesign.model.replay import Replay
from jcodesign.task.task import Obstacle, Task
from jcodesign.verification.least_gaps import Gap
from jcodesign.verification.pairs import between_bounds, world_bounds
from jcodesign.verification.verdict import Omission

RESTING = 0.001  # m: a mount or a platform this near to an obstacle stands on it


def placed_platform(task: Task, design: Design) -> Obstacle | None:
    """Return the platform in the world frame, if the task has one."""
    platform = task.mount.platform
    if platform is None:
        return None
    T_world_mount = Pose.from_rpy(design.mount.position, design.mount.rpy)
    return replace(platform, name="the platform", pose=T_world_mount @ platform.pose)


def fixed_gaps(task: Task, design: Design, motion: Replay, limit: float) -> Iterator[Gap]:
    """Measure the platform against the obstacles, and find a first joint that is inside a mesh."""
    if platform := placed_platform(task, design):
        others = [obstacle for obstacle in task.obstacles if obstacle.name != task.mount.on]
        yield from _platform_gaps(platform, others, limit)
    joint = _first_joint(task, design, motion)
    for obstacle in task.obstacles:
        if isinstance(obstacle.shape, Mesh):
            distance = float(point_distance(obstacle.shape, obstacle.pose, joint))
            if distance < 0:
                yield Gap(f"joint 1 inside {obstacle.name}", distance, 0)


def mount_depth(task: Task, design: Design) -> Iterator[Gap]:
    """Measure from the mount's origin to `mount.on`. The gap is negative if it is inside."""
    for obstacle in task.obstacles:
        if obstacle.name == task.mount.on:
            distance = point_distance(obstacle.shape, obstacle.pose, design.mount.position)
            yield Gap(f"the mount inside {obstacle.name}", float(distance), 0)


def mount_omissions(task: Task, design: Design, motion: Replay) -> Iterator[Omission]:
    """Say if nothing holds the mount up, and if a mesh with gaps surrounds the arm."""
    platform = placed_platform(task, design)
    if platform:
        yield from _in_the_air(design, None, platform)
    supports = [obstacle for obstacle in task.obstacles if obstacle.name == task.mount.on]
    if candidates := supports or list(task.obstacles):
        nearest = min(candidates, key=lambda obstacle: _gap(design, platform, obstacle))
        yield from _in_the_air(design, platform, nearest)
    else:
        yield Omission("The mount stands on nothing that the task describes.")

    joint = _first_joint(task, design, motion)
    for obstacle in task.obstacles:
        if isinstance(obstacle.shape, Mesh):
            local = obstacle.pose.inverse().apply(joint[None])
            if mesh_index(obstacle.shape).shut_in(local).any():
                yield Omission(
                    f"{obstacle.name} surrounds the arm, but its mesh has gaps. It was taken as a "
                    "thin sheet. If it is solid, the arm is inside it."
                )


def _in_the_air(design: Design, platform: Obstacle | None, support: Obstacle) -> Iterator[Omission]:
    """Say so if the platform or, without one, the mount does not reach its support."""
    gap = _gap(design, platform, support)
    if gap <= RESTING:
        return
    lowest = world_bounds(platform)[0, 2] if platform else design.mount.position[2]
    height = lowest - world_bounds(support)[1, 2]
    where = f"{quantity(gap, 'm')} from {support.name}"
    if height > gap - RESTING:
        where = f"{quantity(height, 'm')} above {support.name}"
    elif height > RESTING:
        where += f" and {quantity(height, 'm')} above it"
    yield Omission(
        f"The {'platform' if platform else 'mount'} hangs in the air, {where}. Whatever holds it "
        "there was not checked for collision."
    )


def _gap(design: Design, platform: Obstacle | None, obstacle: Obstacle) -> float:
    """Return the distance to an obstacle from the platform or, without one, from the mount."""
    if platform is None:
        return float(point_distance(obstacle.shape, obstacle.pose, design.mount.position))
    assert isinstance(platform.shape, Box)
    return box_distance(platform.shape, platform.pose, obstacle.shape, obstacle.pose)


def _platform_gaps(platform: Obstacle, obstacles: list[Obstacle], limit: float) -> list[Gap]:
    """Measure to the platform's closest obstacle, and to each that is too close."""
    assert isinstance(platform.shape, Box)
    own = world_bounds(platform)
    bounds = {each: float(between_bounds(*own, *world_bounds(each))) for each in obstacles}
    gaps: list[Gap] = []
    for obstacle in sorted(obstacles, key=bounds.__getitem__):
        if gaps and bounds[obstacle] > max(limit, min(gap.width for gap in gaps)) - 1e-12:
            break
        width = box_distance(platform.shape, platform.pose, obstacle.shape, obstacle.pose)
        gaps.append(Gap(f"the platform and {obstacle.name}", width, 0))
    gaps.sort(key=lambda gap: gap.width)
    return gaps[:1] + [gap for gap in gaps[1:] if gap.width <= limit]


def _first_joint(task: Task, design: Design, motion: Replay) -> Float[np.ndarray, "3"]:
    """Return where the first joint is at the start."""
    links = arm_links(task, assemble(task.catalogue, task.tool, design))
    name, position = next((link.name, link.joint.position) for link in links if link.joint)
    return motion.origins[name][0] + motion.rotations[name][0] @ position
