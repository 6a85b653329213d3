"""A clear way between two postures: RRT-Connect, and then shortcuts."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

STEP = 0.015  # rad or m between the postures at which an edge is checked
EXTENSIONS = 2500  # after which the planner gives up
LONGEST_EDGE = 1.5  # rad or m toward a random posture
# Half the extensions move only this share of the joints, which is how an arm leaves a recess.
FEW_JOINTS = 0.35
KEPT_SHARE = 0.8  # of the way to a collision, so that a new node has some room
SHORTCUTS = 80

# Takes postures (postures, joints), and says how far each breaks a limit: 0 if it is clear.
Faults = Callable[[np.ndarray], np.ndarray]


def find_corners(
    start: Float[np.ndarray, " joints"],
    end: Float[np.ndarray, " joints"],
    bounds: Float[np.ndarray, "2 joints"],
    faults: Faults,
    random: np.random.Generator,
) -> Float[np.ndarray, "corners joints"] | None:
    """Return the corners of a clear polyline, or None if none was found."""
    from_start, from_end = _Tree(start), _Tree(end)
    for turn in range(EXTENSIONS):
        tree, other = (from_end, from_start) if turn % 2 else (from_start, from_end)
        target = random.uniform(*bounds)
        if random.random() < 0.5:
            base = tree.postures[random.integers(len(tree.parents))]
            target = np.where(random.random(len(start)) < FEW_JOINTS, target, base)
        node = tree.extend(target, LONGEST_EDGE, faults)
        if node is None:
            continue
        met = other.extend(tree.postures[node], np.inf, faults)
        if met is not None and np.allclose(other.postures[met], tree.postures[node]):
            way = np.vstack([tree.way_to(node), other.way_to(met)[-2::-1]])
            way = way if tree is from_start else way[::-1]
            return _fewest_corners(_with_shortcuts(way, faults, random), faults)
    return None


class _Tree:
    """Postures that are joined to a root by clear, straight edges."""

    def __init__(self, root: np.ndarray) -> None:
        self.postures = np.tile(root, (EXTENSIONS + 1, 1))
        self.parents = [0]

    def extend(self, target: np.ndarray, longest: float, faults: Faults) -> int | None:
        """Grow toward the target as far as it is clear. Return the new node, if there is one."""
        distances = np.linalg.norm(self.postures[: len(self.parents)] - target, axis=1)
        nearest = int(distances.argmin())
        start = self.postures[nearest]
        share = min(longest / (distances[nearest] + 1e-12), 1)
        edge = _edge(start, start + share * (target - start))
        blocked = np.flatnonzero(faults(edge))
        reached = int(KEPT_SHARE * blocked[0]) if len(blocked) else len(edge) - 1
        if reached < 2:
            return None
        self.postures[len(self.parents)] = edge[reached]
        self.parents.append(nearest)
        return len(self.parents) - 1

    def way_to(self, node: int) -> np.ndarray:
        """Return the postures from the root to that node."""
        nodes = [node]
        while nodes[-1]:
            nodes.append(self.parents[nodes[-1]])
        return self.postures[nodes[::-1]]


def _edge(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    return np.linspace(start, end, int(np.linalg.norm(end - start) / STEP) + 3)


def _with_shortcuts(corners: np.ndarray, faults: Faults, random: np.random.Generator) -> np.ndarray:
    """Join random points of the way directly, wherever that is clear."""
    for _ in range(SHORTCUTS):
        places = np.sort(random.uniform(0, len(corners) - 1, 2))
        first, last = sides = places.astype(int)
        shares = (places % 1)[:, None]
        ends = corners[sides] * (1 - shares) + corners[sides + 1] * shares
        if last > first and not faults(_edge(*ends)).any():
            corners = np.vstack([corners[: first + 1], ends, corners[last + 1 :]])
    return corners


def _fewest_corners(corners: np.ndarray, faults: Faults) -> np.ndarray:
    """Go from each corner straight to the furthest one that is in sight."""
    kept = [0]
    while kept[-1] < len(corners) - 1:
        here = kept[-1]
        furthest = len(corners) - 1
        while furthest > here + 1 and faults(_edge(corners[here], corners[furthest])).any():
            furthest -= 1
        kept.append(furthest)
    return corners[kept]
