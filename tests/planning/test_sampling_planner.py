"""The sampling planner, in a joint space whose obstacles are plain to see."""

from itertools import pairwise

import numpy as np
import pytest

from jcodesign.planning.sampling_planner import STEP, find_corners

START, END, BOUNDS = (
    np.array([-1.5, 0, 0]),
    np.array([1.5, 0, 0]),
    np.array([[-2.0] * 3, [2.0] * 3]),
)


def slalom(postures):
    """Three walls across the first joint, open at alternate ends of the second."""
    x, y, _ = postures.T
    walls = [(-0.8, 1), (0.0, -1), (0.8, 1)]
    return sum(
        np.maximum(np.minimum(0.1 - np.abs(x - at), 1.2 - side * y), 0) for at, side in walls
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_slalom_gets_a_clear_way_with_few_corners(seed):
    corners = find_corners(START, END, BOUNDS, slalom, np.random.default_rng(seed))
    way = np.vstack([np.linspace(*side, 1000) for side in pairwise(corners)])
    assert slalom(way).max() < STEP / 2 and len(corners) < 12
    np.testing.assert_array_equal(corners[[0, -1]], [START, END])


def test_a_closed_wall_gives_no_detour():
    def wall(postures):
        return np.maximum(0.1 - np.abs(postures[:, 0]), 0)

    assert find_corners(START, END, BOUNDS, wall, np.random.default_rng(0)) is None
