"""The margins between an arm, itself and its obstacles (equations 16 to 20), at every instant."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jcodesign.export.links import arm_links
from jcodesign.geometry.distance import box_distance, point_distance
from jcodesign.geometry.pose import Pose
from jcodesign.geometry.shapes import Box, Mesh
from jcodesign.kit.assembly import assemble
from jcodesign.kit.design import Design
from jcodesign.paths.trajectory import Trajectory
from jcodesign.task.task import Obstacle, Task
from jcodesign.verification.least_gaps import Gap, least_gaps
from jcodesign.verification.move_spans import moment, move_spans
from jcodesign.verification.pairs import ModulePairs, ObstaclePairs, between_bounds, world_bounds
from jcodesign.verification.replay import Replay
from jcodesign.verification.sweep import Sweep
from jcodesign.verification.verdict import Margin, MarginKind

SELF_PAIRS = 3  # how many of the closest pairs of modules get a margin
ROOMY = 0.1  # m to spare at which a clearance has a slack of one half


def clearance_margins(
    task: Task, design: Design, trajectory: Trajectory, motion: Replay, limit: float
) -> Iterator[Margin]:
    """The closest pairs of modules, each obstacle's closest module, and the platform."""
    sweep, spans = Sweep(task, design, trajectory.positions, motion), move_spans(task, trajectory)

    def margin(kind: MarginKind, gap: Gap, moving: bool = True) -> Margin:
        spare = gap.width - limit
        if gap.width <= 0:  # an overlap may measure 0, which a limit of 0 must not let through
            spare = min(spare, -1e-9)
        time, slack = float(gap.instant * trajectory.time[1]), spare / (abs(spare) + ROOMY)
        move = moment(spans, gap.instant) if moving else ""
        return Margin(kind, gap.where, time, gap.width, limit, "m", slack, move)

    for gap in least_gaps(ModulePairs(sweep), limit, SELF_PAIRS):
        yield margin("self_clearance", gap)

    obstacles = list(task.obstacles)
    stood_on = [obstacle for obstacle in obstacles if obstacle.name == task.mount.on]
    fixed: list[Gap] = []
    if platform := task.mount.platform:
        mount = Pose.from_rpy(design.mount.position, design.mount.rpy)
        platform = replace(platform, name="the platform", pose=mount @ platform.pose)
        fixed += _platform_gaps(platform, [o for o in obstacles if o not in stood_on], limit)
        obstacles, stood_on = [*obstacles, platform], [*stood_on, platform]
    for gap in least_gaps(ObstaclePairs(sweep, obstacles, stood_on), limit, len(obstacles)):
        yield margin("obstacle_clearance", gap)

    # The first module may touch what it stands on, but no joint works inside a solid part.
    for obstacle in obstacles:
        if isinstance(obstacle.shape, Mesh):
            joint = _first_joint(task, design, motion)
            if (depth := point_distance(obstacle.shape, obstacle.pose, joint)[0]) < 0:
                fixed.append(Gap(f"joint 1 inside {obstacle.name}", float(depth), 0))
    yield from (margin("obstacle_clearance", gap, moving=False) for gap in fixed)


def _platform_gaps(platform: Obstacle, obstacles: list[Obstacle], limit: float) -> list[Gap]:
    """To its closest obstacle, and to each that is too close."""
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


def _first_joint(task: Task, design: Design, motion: Replay) -> Float[np.ndarray, "1 3"]:
    """Where the first joint starts."""
    links = arm_links(task, assemble(task.catalogue, task.tool, design))
    name, position = next((link.name, link.joint.position) for link in links if link.joint)
    return motion.origins[name][:1] + motion.rotations[name][:1] @ position
