"""One or two capsules that enclose a body's collision shapes."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import combinations

import igl
import numpy as np
from jaxtyping import Float
from scipy.optimize import minimize
from scipy.spatial import ConvexHull, QhullError

from jcodesign.geometry.pose import Pose
from jcodesign.geometry.shapes import Capsule, Mesh

WORTH_A_SECOND = 0.7  # two capsules must cost less than this share of one
OVERHANG = 0.1  # m past a flange that costs as much as doubling the volume
AT_FLANGE = 0.02  # m: shapes that come this near a flange's plane are held back from it
CUTS = (0.2, 0.35, 0.5, 0.65, 0.8)  # where along a direction a body may be cut in two
DECIMALS = 4
MOST_POINTS = 300  # that steer the optimiser; the radius always holds them all

Points = Float[np.ndarray, "points 3"]


def enclosing_capsules(shapes: Sequence[Mesh], flanges: Sequence[Pose]) -> list[Capsule]:
    """Small in volume, and reaching little past the `flanges`, whose z axes point outward.

    A round end that overhangs a flange runs into the module after next, which is not exempt.
    """
    whole = _hull(np.vstack([shape.vertices for shape in shapes]))
    halves = min(
        _splits(shapes, whole), key=lambda parts: sum(_volume(_rough(part)) for part in parts)
    )
    one, *two = (_Fit(points, flanges) for points in (whole, *halves))
    split = sum(fit.cost for fit in two) < WORTH_A_SECOND * one.cost
    return [fit.capsule for fit in (two if split else [one])]


class _Fit:
    """The best single capsule around the convex hull of some points."""

    def __init__(self, points: Points, flanges: Sequence[Pose]) -> None:
        points = _hull(points)
        # Each flange as a plane: its normal, and how far along that the points themselves reach.
        normals = np.array([flange.rotation[:, 2] for flange in flanges]).reshape(-1, 3)
        planes = np.array([flange.position @ flange.rotation[:, 2] for flange in flanges])
        reach = (points @ normals.T).max(0)
        at_flange = reach > planes - AT_FLANGE
        self._normals, self._reach = normals[at_flange], reach[at_flange]
        rough = _rough(points)
        candidates = (
            _holding(points, c.start, c.end) for c in (rough, self._refined(rough, points))
        )
        self.capsule = min(candidates, key=self._cost)
        self.cost = self._cost(self.capsule)

    def _cost(self, capsule: Capsule) -> float:
        tips = np.maximum(self._normals @ capsule.start, self._normals @ capsule.end)
        return _volume(capsule) * (1 + np.sum(tips + capsule.radius - self._reach) / OVERHANG)

    def _refined(self, rough: Capsule, points: Points) -> Capsule:
        if len(points) > MOST_POINTS:
            points = points[np.unique((_directions(MOST_POINTS) @ points.T).argmax(1))]
        size, first = rough.radius, self._cost(rough)

        def capsule(x: Float[np.ndarray, " 7"]) -> Capsule:
            return Capsule(size * x[:3], size * x[3:6], size * x[6])

        result = minimize(
            lambda x: self._cost(capsule(x)) / first,
            np.concatenate([rough.start, rough.end, [size]]) / size,
            method="SLSQP",
            constraints={
                "type": "ineq",
                "fun": lambda x: x[6] - _distances(points / size, x[:3], x[3:6]),
            },
            options={"maxiter": 60},
        )
        return capsule(result.x) if np.isfinite(result.x).all() else rough


def _directions(count: int) -> Points:
    """Unit vectors spread evenly, on a golden spiral."""
    z, angle = np.linspace(-1, 1, count), np.pi * (3 - np.sqrt(5)) * np.arange(count)
    ring = np.sqrt(1 - z**2)
    return np.column_stack([ring * np.cos(angle), ring * np.sin(angle), z])


def _volume(capsule: Capsule) -> float:
    length = float(np.linalg.norm(capsule.end - capsule.start))
    return np.pi * capsule.radius**2 * (length + 4 / 3 * capsule.radius)


def _distances(
    points: Points, start: Float[np.ndarray, " 3"], end: Float[np.ndarray, " 3"]
) -> Float[np.ndarray, " points"]:
    step = end - start
    along = np.clip((points - start) @ step / max(step @ step, 1e-30), 0, 1)
    return np.linalg.norm(points - start - along[:, None] * step, axis=1)


def _holding(
    points: Points, start: Float[np.ndarray, " 3"], end: Float[np.ndarray, " 3"]
) -> Capsule:
    """With round numbers, and a radius rounded up, so that it still holds every point."""
    start, end = start.round(DECIMALS), end.round(DECIMALS)
    radius = np.floor(_distances(points, start, end).max() * 10**DECIMALS + 1) / 10**DECIMALS
    return Capsule(start, end, radius)


def _hull(points: Points) -> Float[np.ndarray, "corners 3"]:
    with suppress(QhullError):  # flat, or too few
        return points[ConvexHull(points).vertices]
    return points


def _axes(points: Points) -> list[Float[np.ndarray, "3 3"]]:
    centred = points - points.mean(0)
    return [np.eye(3), np.linalg.eigh(centred.T @ centred)[1].T]


def _rough(points: Points) -> Capsule:
    """The smallest of the capsules along the frame's axes and the points' principal axes."""
    capsules = []
    for axes in _axes(points):
        local = points @ axes.T
        centre = (local.min(0) + local.max(0)) / 2 @ axes
        squared = np.sum((points - centre) ** 2, axis=1)
        for axis in axes:
            along = (points - centre) @ axis
            across = squared - along**2
            slack = np.sqrt(across.max() - across)
            low, high = sorted([(along + slack).min(), (along - slack).max()])
            radius = max(float(np.sqrt(max(across.max(), 0))), 10.0**-DECIMALS)
            capsules.append(Capsule(centre + low * axis, centre + high * axis, radius))
    return min(capsules, key=_volume)


def _splits(shapes: Sequence[Mesh], whole: Points) -> Iterator[list[Float[np.ndarray, "_ 3"]]]:
    """Pairs of point sets whose two convex hulls together hold the body."""
    if 1 < len(shapes) <= 8:
        for alone in shapes:
            yield [alone.vertices, np.vstack([s.vertices for s in shapes if s is not alone])]
    vertices = np.vstack([shape.vertices for shape in shapes])
    a, b = np.hstack([s.vertices[igl.edges(s.faces.astype(np.int64)).T] for s in shapes])
    diagonals = [u + sign * v for u, v in combinations(np.eye(3), 2) for sign in (1, -1)]
    for normal in np.vstack([*_axes(whole), diagonals]):
        height, from_a, from_b = vertices @ normal, a @ normal, b @ normal
        for cut in height.min() + np.ptp(height) * np.array(CUTS):
            crosses = (from_a < cut) != (from_b < cut)
            share = (cut - from_a[crosses]) / (from_b - from_a)[crosses]
            section = a[crosses] + share[:, None] * (b - a)[crosses]
            parts = [
                np.vstack([vertices[side], section]) for side in (height <= cut, height >= cut)
            ]
            if all(map(len, parts)):
                yield parts
