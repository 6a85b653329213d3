"""A way between two postures where swerves find none: RRT-Connect, then shortcuts."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jcodesign.planning.joint.spline import STEP

EXTENSIONS = 2500
LONGEST_EDGE = 1.5  # rad or m toward a random posture
SHORTCUTS = 80

# How far each of the postures (postures, joints) breaks a limit; 0 where it is clear.
Faults = Callable[[np.ndarray], np.ndarray]


def find_detour(
    start: Float[np.ndarray, " joints"],
    end: Float[np.ndarray, " joints"],
    bounds: Float[np.ndarray, "2 joints"],
    faults: Faults,
    random: np.random.Generator,
) -> Float[np.ndarray, "corners joints"] | None:
    """The corners of a clear polyline, or None if none was found."""
    trees = [_Tree(start), _Tree(end)]
    for turn in range(EXTENSIONS):
        tree, other = trees[turn % 2], trees[1 - turn % 2]
        target = random.uniform(*bounds)
        if random.random() < 0.5:  # a few joints at a time, which is how an arm leaves a recess
            base = tree.postures[random.integers(len(tree.parents))]
            target = np.where(random.random(len(start)) < 0.35, target, base)
        if (node := tree.extend(target, LONGEST_EDGE, faults)) is None:
            continue
        met = other.extend(tree.postures[node], np.inf, faults)
        if met is not None and np.allclose(other.postures[met], tree.postures[node]):
            way = np.vstack([tree.way_to(node), other.way_to(met)[-2::-1]])
            return _shortened(way[:: 1 if tree is trees[0] else -1], faults, random)
    return None


class _Tree:
    """Postures that clear, straight edges join to a root."""

    def __init__(self, root: np.ndarray) -> None:
        self.postures, self.parents = np.tile(root, (EXTENSIONS + 1, 1)), [0]

    def extend(self, target: np.ndarray, longest: float, faults: Faults) -> int | None:
        """Grow toward the target as far as it is clear. The new node, if it got anywhere."""
        distances = np.linalg.norm(self.postures[: len(self.parents)] - target, axis=1)
        near = int(distances.argmin())
        start = self.postures[near]
        edge = _edge(start, start + (target - start) * min(longest / (distances[near] + 1e-12), 1))
        blocked = np.flatnonzero(faults(edge))
        reached = len(edge) - 1 if not len(blocked) else int(0.8 * blocked[0])  # keep some room
        if reached < 2:
            return None
        self.postures[len(self.parents)] = edge[reached]
        self.parents.append(near)
        return len(self.parents) - 1

    def way_to(self, node: int) -> np.ndarray:
        """From the root."""
        nodes = [node]
        while nodes[-1]:
            nodes.append(self.parents[nodes[-1]])
        return self.postures[nodes[::-1]]


def _edge(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    return np.linspace(start, end, int(np.linalg.norm(end - start) / STEP) + 3)


def _shortened(corners: np.ndarray, faults: Faults, random: np.random.Generator) -> np.ndarray:
    for _ in range(SHORTCUTS):
        places = np.sort(random.uniform(0, len(corners) - 1, 2))
        (first, last), shares = places.astype(int), (places % 1)[:, None]
        ends = corners[[first, last]] * (1 - shares) + corners[[first + 1, last + 1]] * shares
        if last > first and not faults(_edge(*ends)).any():
            corners = np.vstack([corners[: first + 1], ends, corners[last + 1 :]])
    kept = [0]
    while kept[-1] < len(corners) - 1:  # skip ahead to the furthest corner in sight
        ahead = range(len(corners) - 1, kept[-1] + 1, -1)
        clear = (k for k in ahead if not faults(_edge(corners[kept[-1]], corners[k])).any())
        kept.append(next(clear, kept[-1] + 1))
    return corners[kept]
