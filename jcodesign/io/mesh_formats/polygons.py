"""Faces of any number of corners, and their triangles."""

from typing import NamedTuple

import mapbox_earcut
import numpy as np
from jaxtyping import Float, Int

from jcodesign.errors import InputError


class Polygons(NamedTuple):
    """A mesh as its file holds it."""

    vertices: Float[np.ndarray, "vertices 3"]
    corners: Int[np.ndarray, " corners"]  # the vertices of each face, one face after another
    sizes: Int[np.ndarray, " faces"]  # how many corners each face has


def triangles(polygons: Polygons) -> Int[np.ndarray, "triangles 3"]:
    """In the order of the faces, and wound as they are. A concave face keeps its outline."""
    vertices, corners, sizes = polygons
    first, counts = sizes.cumsum() - sizes, np.maximum(sizes - 2, 0)
    face, start = np.arange(len(sizes)).repeat(counts), counts.cumsum() - counts
    step = np.arange(len(face)) - start[face]
    fans = corners[first[face, None] + np.column_stack([0 * step, step + 1, step + 2])]
    if sizes.max() <= 3:
        return fans
    # A fan covers its face exactly if none of its triangles is turned against the face.
    a, b, c = vertices[fans.T]
    areas = np.cross(b - a, c - a)
    normals = np.column_stack([np.bincount(face, area, len(sizes)) for area in areas.T])
    turned = np.vecdot(areas, normals[face]) < -1e-9 * np.vecdot(normals, normals)[face]
    kept = np.ones(len(fans), bool)
    for index in np.unique(face[turned]):
        ring = corners[first[index] : first[index] + sizes[index]]
        ears = ring[_ears(vertices[ring], normals[index])][: counts[index]]
        fans[start[index] : start[index] + len(ears)] = ears
        kept[start[index] + len(ears) : start[index] + counts[index]] = False
    return fans[kept]


def _ears(
    ring: Float[np.ndarray, "corners 3"], normal: Float[np.ndarray, "3"]
) -> Int[np.ndarray, "ears 3"]:
    flat = np.ascontiguousarray(np.delete(ring, np.abs(normal).argmax(), axis=1))
    found = mapbox_earcut.triangulate_float64(flat, np.array([len(ring)], np.uint32))
    ears = found.astype(np.int64).reshape(-1, 3)
    a, b, c = ring[ears.T]
    return ears if np.cross(b - a, c - a).sum(0) @ normal > 0 else ears[:, ::-1]


def as_ascii(data: bytes) -> bytes:
    """Text in any encoding as lower-case ASCII. Only names and comments lose anything."""
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        data = data.decode("utf-16", "replace").encode()
    text = data.removeprefix(b"\xef\xbb\xbf").lower().rstrip(b"\0\x1a \t\r\n") + b"\n"
    text = text.replace(b"\xe2\x88\x92", b"-").replace(b"\xc2\xa0", b" ")
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def numbers(text: bytes, kind: type = float) -> Float[np.ndarray, " n"] | Int[np.ndarray, " n"]:
    """Separated by white space. A comma within one is its decimal mark."""
    parts: list[np.ndarray] = []
    text, start = text.replace(b", ", b" ").replace(b",", b"."), 0
    while not parts or start < len(text):  # in pieces, since words take many times their bytes
        end = text.find(b"\n", start + 2**22) + 1 or len(text)
        words, start = text[start:end].split(), end
        try:
            parts.append(np.fromiter(map(kind, words), kind, len(words)))
        except (ValueError, OverflowError) as error:
            word = str(error).rpartition(": b")[2][:40]
            raise InputError(f"the file is cut off or damaged: {word} is not a number") from None
    return np.concatenate(parts)
