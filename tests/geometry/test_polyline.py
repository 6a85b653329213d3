"""Polylines, against plain loops over every side."""

from itertools import pairwise

import numpy as np
import pytest

from jcodesign.geometry import polyline as module
from jcodesign.geometry.polyline import arc_lengths, interpolate, polyline_offsets


def brute_force(points, polyline):
    """Return the distance to the nearest corner, or to the nearest foot that lies on its side."""
    least = np.linalg.norm(points[:, None] - polyline, axis=2).min(1)
    for start, end in pairwise(polyline):
        if length := np.linalg.norm(end - start):
            direction = (end - start) / length
            along = (points - start) @ direction
            across = np.linalg.norm(points - start - np.outer(along, direction), axis=1)
            least = np.where((along > 0) & (along < length), np.minimum(least, across), least)
    return least


def assert_nearest(points, polyline):
    offsets = polyline_offsets(points, polyline)
    close = 1e-11 * np.abs(polyline).max()
    distances = np.linalg.norm(offsets, axis=1)
    assert distances == pytest.approx(brute_force(points, polyline), abs=close)
    assert brute_force(points - offsets, polyline).max() <= close


@pytest.mark.parametrize("columns", [2, 3, 10])
@pytest.mark.parametrize("seed", range(8))
def test_the_offsets_are_the_shortest_from_any_side(seed, columns):
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 200)
    steps = rng.normal(size=(count, columns)) * 10 ** rng.uniform(-4, 0, (count, 1))
    steps[2:][rng.random(count - 2) < 0.2] = 0
    polyline = steps.cumsum(0)
    on_it = interpolate(rng.uniform(0, count - 1, 300), np.arange(float(count)), polyline)
    points = on_it + rng.normal(size=on_it.shape) * 10 ** rng.uniform(-6, 1, (300, 1))
    unit = 10 ** rng.uniform(-3, 3)
    assert_nearest(unit * points, unit * polyline)


def test_a_long_side_is_found_beside_a_pass_with_many_corners():
    dense = np.column_stack([np.linspace(0.501, 0.5, 500), np.full(500, 1e-5)])
    polyline = np.vstack([[0.0, 0.0], [1.0, 0.0], dense])
    points = np.column_stack([np.linspace(0.5, 0.501, 50), np.full(50, -1e-6)])
    assert polyline_offsets(points, polyline) == pytest.approx(np.tile([0, -1e-6], (50, 1)))


def test_points_that_are_near_every_side_are_taken_in_batches(monkeypatch):
    monkeypatch.setattr(module, "PAIRS_AT_ONCE", 64)
    angles = np.linspace(0, 2 * np.pi, 100)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    assert_nearest(np.random.default_rng(0).normal(0, 1e-5, (40, 2)), circle)


@pytest.mark.parametrize("corners", [1, 5])
def test_a_polyline_may_be_one_point(corners):
    points = np.random.default_rng(0).normal(size=(4, 3))
    assert polyline_offsets(points, np.ones((corners, 3))) == pytest.approx(points - 1)


def test_places_are_found_by_their_length_along_it():
    polyline = np.array([[0.0, 0.0], [3.0, 4.0], [3.0, 4.0], [3.0, 6.0]])
    sites = arc_lengths(polyline)
    assert sites.tolist() == [0, 5, 5, 7]
    assert interpolate(np.array([2.5, 6.0]), sites, polyline).tolist() == [[1.5, 2], [3, 5]]
