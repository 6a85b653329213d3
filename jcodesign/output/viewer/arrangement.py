"""Where several designs stand: in rows and columns that face the camera, all to one scale.

The rows are above each other, as on shelves. On one floor, the first would hide the second.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jcodesign.geometry.pose import Pose
from jcodesign.output.drawing.camera import ASPECT, Camera
from jcodesign.output.viewer import labels

GAP = 1.08  # a cell over what it holds
TEXT_IN_VIEW = 1 / 36  # the most of the view's height that a line of text takes


class Exhibit(NamedTuple):
    """What must be seen of one design, in its own task's frame."""

    points: Float[np.ndarray, "points 3"]
    azimuth: float  # rad: from where it is best seen


class Arrangement(NamedTuple):
    """The places of the designs and of their labels, in the frame that they share."""

    places: list[Pose]  # of each task's frame
    anchors: Float[np.ndarray, "designs 3"]  # the middle of each label's upper edge
    text_height: float  # m
    camera: Camera


def arrange(exhibits: Sequence[Exhibit], camera: Camera, label_height: float) -> Arrangement:
    """Lay the designs out in reading order, each turned toward a camera with those angles.

    `label_height` is the room under each, in heights of the text.
    """
    right, down, toward_eye = camera.axes
    turns = [Pose.from_rpy(rpy=(0, 0, camera.azimuth - each.azimuth)) for each in exhibits]
    seen = [
        turn.apply(each.points) @ camera.axes.T for turn, each in zip(turns, exhibits, strict=True)
    ]
    width, height, _ = GAP * np.max([np.ptp(points, axis=0) for points in seen], axis=0)
    width = max(width, height)  # a slender scene still needs room for its label

    def view_height(columns: int, cell_height: float) -> float:
        return max(columns * width / ASPECT, math.ceil(len(exhibits) / columns) * cell_height)

    largest_text = width / (GAP * labels.WIDTH)
    roomy_height = height + label_height * largest_text
    columns = min(range(1, len(exhibits) + 1), key=lambda count: view_height(count, roomy_height))
    rows = math.ceil(len(exhibits) / columns)
    text_height = min(largest_text, TEXT_IN_VIEW * view_height(columns, roomy_height))
    cell_height = height + label_height * text_height

    places = []
    anchors = []
    for index, (turn, points) in enumerate(zip(turns, seen, strict=True)):
        row, column = divmod(index, columns)
        in_row = min(columns, len(exhibits) - row * columns)
        across = (column - (in_row - 1) / 2) * width
        anchor = across * right + ((row - rows / 2) * cell_height + height) * down
        middle = (points.min(0) + points.max(0)) / 2
        foot = middle[0] * right + points[:, 1].max() * down + middle[2] * toward_eye
        places.append(Pose(anchor - foot, turn.rotation))
        anchors.append(anchor)
    framing = camera._replace(
        centre=np.zeros(3), half_width=columns * width / 2, half_height=rows * cell_height / 2
    )
    return Arrangement(places, np.array(anchors), float(text_height), framing)
