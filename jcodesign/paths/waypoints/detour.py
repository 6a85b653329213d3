"""Which way round the obstacles: a short polyline that the smooth path then follows."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from jcodesign.geometry.distance import point_distance, segment_distance
from jcodesign.task.task import Obstacle

ROADMAPS = ((300, 0.6), (1000, 1.5), (4000, 0.6), (4000, 4.0))  # nodes, and room round the move
NEIGHBOURS = 10
LEEWAY = 0.9  # the share of the gap that a route keeps; smoothing restores the rest
OVER_UNDER = 0.1  # how much cheaper a route is above the move than below it
_GOLDEN = 1.2207440846057596  # the root of x^4 = x + 1, whose powers fill a cube evenly


def route(
    start: np.ndarray,
    end: np.ndarray,
    obstacles: Sequence[Obstacle],
    gaps: np.ndarray,
    up: np.ndarray,
) -> np.ndarray | None:
    """Points from start to end that keep each obstacle at about its gap, or None."""

    def clear(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        kept = np.arange(len(starts))
        for obstacle, gap in zip(obstacles, LEEWAY * gaps, strict=True):
            if len(kept):
                shape, pose = obstacle.shape, obstacle.pose
                kept = kept[segment_distance(shape, pose, starts[kept], ends[kept], gap) >= gap]
        return np.isin(np.arange(len(starts)), kept)

    if clear(start[None], end[None])[0]:
        return np.array([start, end])
    size = np.linalg.norm(end - start) + 2 * gaps.max()
    for count, room in ROADMAPS:
        low, high = np.minimum(start, end) - room * size, np.maximum(start, end) + room * size
        spread = (0.5 + np.arange(1, count)[:, None] / _GOLDEN ** np.arange(1, 4)) % 1
        nodes = low + (high - low) * spread
        for obstacle, gap in zip(obstacles, gaps, strict=True):
            if len(nodes):
                nodes = nodes[point_distance(obstacle.shape, obstacle.pose, nodes) >= gap]
        nodes = np.vstack([start, end, nodes])
        edges = _edges(nodes)
        edges = edges[clear(nodes[edges[:, 0]], nodes[edges[:, 1]])]
        height = np.tanh(4 * (nodes - (start + end) / 2) @ up / size)
        if (path := _shortest(nodes, edges, 1 - OVER_UNDER * height)) is None:
            continue
        corners = [0]
        while corners[-1] < len(path) - 1:  # skip ahead to the furthest point in sight
            ahead = path[corners[-1] + 1 :]
            visible = clear(np.tile(path[corners[-1]], (len(ahead), 1)), ahead)
            corners.append(corners[-1] + 1 + int(np.flatnonzero(visible).max(initial=0)))
        return path[corners]
    return None


def _edges(nodes: np.ndarray) -> np.ndarray:
    """Each node to its neighbours, and to both ends of the move."""
    _, near = KDTree(nodes).query(nodes, min(NEIGHBOURS + 1, len(nodes)))
    others = np.column_stack([near, np.tile([0, 1], (len(nodes), 1))])
    pairs = np.column_stack([np.arange(len(nodes)).repeat(others.shape[1]), others.ravel()])
    return np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0)


def _shortest(nodes: np.ndarray, edges: np.ndarray, toll: np.ndarray) -> np.ndarray | None:
    """The cheapest way from node 0 to node 1."""
    first, second = edges.T
    cost = np.linalg.norm(nodes[first] - nodes[second], axis=1) * (toll[first] + toll[second])
    graph = coo_array((cost, (first, second)), shape=(len(nodes),) * 2).tocsr()
    _, following = dijkstra(graph, directed=False, indices=1, return_predecessors=True)
    path = [0]
    while path[-1] != 1:
        if following[path[-1]] < 0:
            return None
        path.append(following[path[-1]])
    return nodes[path]
