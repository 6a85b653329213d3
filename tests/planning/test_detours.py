"""Detours and smoothing, in a joint space whose obstacles are plain to see."""

import numpy as np
import pytest

from jcodesign.planning.joint import spline
from jcodesign.planning.joint.detour import find_detour
from jcodesign.planning.joint.smoothing import improve
from jcodesign.planning.joint.swerve import control_points

START, END, BOUNDS = (
    np.array([-1.5, 0, 0]),
    np.array([1.5, 0, 0]),
    np.array([[-2.0] * 3, [2.0] * 3]),
)
RATES = np.array([[9.0] * 3, [0.5] * 3])


def slalom(postures):
    """Three walls across the first joint, open at alternate ends of the second."""
    x, y, _ = postures.T
    walls = [(-0.8, 1), (0.0, -1), (0.8, 1)]
    return sum(
        np.maximum(np.minimum(0.1 - np.abs(x - at), 1.2 - side * y), 0) for at, side in walls
    )


def hardest(points):
    return np.abs(np.diff(points, 2, axis=0)).max() * (len(points) - 2) ** 2


@pytest.mark.parametrize("seed", range(3))
def test_a_slalom_that_no_swerve_passes_gets_a_clear_and_smoother_move(seed):
    random = np.random.default_rng(seed)
    rough = spline.through_corners(find_detour(START, END, BOUNDS, slalom, random))
    smooth, clear = improve(rough, RATES, slalom, random, 200)
    dense = spline.curve(smooth)(np.linspace(0, 1, 5000))
    assert clear and slalom(dense).max() < spline.STEP / 2
    np.testing.assert_allclose(dense[[0, -1]], [START, END], atol=1e-12)
    assert not spline.curve(smooth)([0, 1], 1).round(9).any()
    assert hardest(smooth) < 0.8 * hardest(rough)


def test_a_closed_wall_gives_no_detour():
    def wall(postures):
        return np.maximum(0.1 - np.abs(postures[:, 0]), 0)

    assert find_detour(START, END, BOUNDS, wall, np.random.default_rng(0)) is None


def test_a_needless_swerve_is_taken_out():
    swerved = control_points(START, np.array([END - START, [0.4, 0, 0], [0, 0, 0], [0, 0, 0]]), 16)
    finer, clear = improve(swerved, RATES, lambda q: np.zeros(len(q)), np.random.default_rng(0), 30)
    assert clear and hardest(swerved) > 18 and hardest(finer) == pytest.approx(12, rel=0.02)
