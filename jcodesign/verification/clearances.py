"""The least gaps between an arm, itself and its obstacles, exact at every step.

Most steps are never measured. A gap cannot shrink by more than its two sides travel, so the gaps
at both ends of a stretch bound it from below, and only stretches that might hold the least gap
are divided further.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from jcodesign.export.links import Link, arm_links
from jcodesign.geometry.distance import (
    box_distance,
    point_distance,
    segment_distance,
    segment_segment_distance,
)
from jcodesign.geometry.pose import Pose
from jcodesign.geometry.shapes import Box, Mesh
from jcodesign.kit.assembly import Assembly, Part
from jcodesign.task.task import Obstacle, Task
from jcodesign.verification.replay import Replay
from jcodesign.verification.verdict import Kind, Margin

SELF_PAIRS = 3  # how many of the closest pairs of modules get a margin
ROOMY = 0.1  # m to spare at which a clearance has a slack of one half
STRIDES = (256, 32, 4, 1)  # steps between measurements, pass by pass


@dataclass(frozen=True, eq=False)
class _Sweep:
    """A capsule over time."""

    part: Part
    ends: np.ndarray  # (2, steps, 3)
    radius: float
    travel: np.ndarray  # (steps,): no point of it has gone further since the start


@dataclass(frozen=True, eq=False)
class _Pair:
    """Two things that must keep apart. Their gap is `distance` less `radius`."""

    where: str
    distance: Callable[[np.ndarray, float], np.ndarray]  # at steps; a lower bound past the float
    radius: float
    travel: np.ndarray


def clearance_margins(
    task: Task, assembly: Assembly, mount: Pose, time: np.ndarray, motion: Replay
) -> Iterator[Margin]:
    """The closest pairs of modules, each obstacle's closest module, and the platform."""
    links = arm_links(task, assembly)
    sweeps = [sweep for link in links for sweep in _sweeps(link, motion)]

    def margin(kind: Kind, where: str, gap: float, step: int) -> Margin:
        spare = gap - task.safety_margin
        if gap <= 0:  # an overlap may measure 0, which a safety margin of 0 must not let through
            spare = min(spare, -1e-9)
        slack = spare / (abs(spare) + ROOMY)
        return Margin(kind, where, float(time[step]), gap, task.safety_margin, "m", slack)

    pairs = [
        _module_pair(first, second)
        for first, second in combinations(sweeps, 2)
        if first.part.index not in (second.part.index, second.part.parent)
        and not first.part.module.exempt_from(second.part.module)
    ]
    for closest in _closest(pairs, SELF_PAIRS):
        yield margin("self_clearance", *closest)

    obstacles = [(obstacle, obstacle.name == task.mount.on) for obstacle in task.obstacles]
    if platform := task.mount.platform:
        platform = replace(platform, name="the platform", pose=mount @ platform.pose)
        assert isinstance(platform.shape, Box)
        for obstacle in task.obstacles:
            if obstacle.name != task.mount.on:
                gap = box_distance(platform.shape, platform.pose, obstacle.shape, obstacle.pose)
                yield margin("obstacle_clearance", f"the platform and {obstacle.name}", gap, 0)
        obstacles.append((platform, True))

    for obstacle, stood_on in obstacles:
        pairs = [
            _obstacle_pair(sweep, obstacle)
            for sweep in sweeps
            if not (stood_on and sweep.part.index == 0)
            and not (obstacle.touchable and sweep.part.kind == "tool")
        ]
        for closest in _closest(pairs, 1):
            yield margin("obstacle_clearance", *closest)
        # The first module may touch what it stands on, but no joint works inside a solid part.
        if isinstance(obstacle.shape, Mesh):
            depth = point_distance(obstacle.shape, obstacle.pose, _first_joint(links, motion))[0]
            if depth < 0:
                yield margin("obstacle_clearance", f"joint 1 inside {obstacle.name}", depth, 0)


def _first_joint(links: list[Link], motion: Replay) -> np.ndarray:
    """Where the first joint starts, as (1, 3)."""
    name, position = next((link.name, link.joint.position) for link in links if link.joint)
    return motion.origins[name][:1] + motion.rotations[name][:1] @ position


def _sweeps(link: Link, motion: Replay) -> Iterator[_Sweep]:
    origin, rotation = motion.origins[link.name], motion.rotations[link.name]
    for capsule in link.capsules:
        ends = origin + np.einsum("sij,ej->esi", rotation, [capsule.start, capsule.end])
        hops = np.linalg.norm(np.diff(ends, axis=1, prepend=ends[:, :1]), axis=-1).max(0)
        yield _Sweep(link.part, ends, capsule.radius, np.cumsum(hops))


def _module_pair(first: _Sweep, second: _Sweep) -> _Pair:
    return _Pair(
        f"{first.part.label} and {second.part.label}",
        lambda steps, _: segment_segment_distance(*first.ends[:, steps], *second.ends[:, steps]),
        first.radius + second.radius,
        first.travel + second.travel,
    )


def _obstacle_pair(sweep: _Sweep, obstacle: Obstacle) -> _Pair:
    def distance(steps: np.ndarray, beyond: float) -> np.ndarray:
        starts, ends = sweep.ends[:, steps]
        return segment_distance(obstacle.shape, obstacle.pose, starts, ends, beyond)

    return _Pair(f"{sweep.part.label} and {obstacle.name}", distance, sweep.radius, sweep.travel)


def _closest(pairs: list[_Pair], count: int) -> list[tuple[str, float, int]]:
    """Where, how wide and at which step the `count` least gaps are, one for each `where`."""
    opening = [float(pair.distance(np.array([0]), np.inf)[0]) - pair.radius for pair in pairs]
    least: list[tuple[str, float, int]] = []
    for index in np.argsort(opening):  # the likely winners first, so that they cull the rest
        pair = pairs[index]
        ceiling = least[-1][1] if len(least) == count else np.inf
        ceiling = min([ceiling, *(gap for where, gap, _ in least if where == pair.where)])
        gap, step = _least_gap(pair, min(ceiling, opening[index]))
        if not gap < opening[index]:
            gap, step = opening[index], 0
        if not gap >= ceiling:
            others = [entry for entry in least if entry[0] != pair.where]
            least = sorted([*others, (pair.where, gap, step)], key=lambda entry: entry[1])[:count]
    return least


def _least_gap(pair: _Pair, ceiling: float) -> tuple[float, int]:
    """The least gap and its step if it is below the ceiling; else infinity."""
    last = len(pair.travel) - 1
    distance = np.zeros(last + 1)
    bound, found = ceiling + pair.radius, None
    starts, length = np.array([0]), last  # the stretches that may still hold a lesser gap
    for stride in STRIDES:
        starts = (starts[:, None] + np.arange(0, length, stride)).ravel()
        starts, length = starts[starts < last], stride
        ends = np.minimum(starts + stride, last)
        steps, travel = np.union1d(starts, ends), pair.travel[ends] - pair.travel[starts]
        distance[steps] = pair.distance(steps, max(bound, 0) + travel.max() / 2)
        nearest = int(steps[np.argmin(distance[steps])])
        if distance[nearest] < bound:
            bound, found = float(distance[nearest]), nearest
        # Once the axis of a capsule touches, the verdict is settled: seek no deeper overlap.
        starts = starts[np.maximum(distance[starts] + distance[ends] - travel, 0) / 2 < bound]
        if not len(starts):
            break
    return (np.inf, 0) if found is None else (bound - pair.radius, found)
