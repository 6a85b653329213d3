"""The shapes of robots and obstacles. Primitives are centred on their own frame."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int


@dataclass(frozen=True, eq=False)
class Capsule:
    """All points within `radius` of a segment."""

    start: Float[np.ndarray, "3"]
    end: Float[np.ndarray, "3"]
    radius: float


@dataclass(frozen=True, eq=False)
class Box:
    """With its edges along its frame's axes."""

    size: Float[np.ndarray, "3"]  # full edge lengths


@dataclass(frozen=True)
class Sphere:
    """About its frame's origin."""

    radius: float


@dataclass(frozen=True)
class Cylinder:
    """With flat ends."""

    radius: float
    height: float  # along z


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles, which need not be welded, closed or wound alike."""

    vertices: Float[np.ndarray, "vertices 3"]  # m
    faces: Int[np.ndarray, "triangles 3"]


Shape = Box | Sphere | Cylinder | Mesh
