"""The colours of every picture and exported model, as red, green and blue to 255."""

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

Colour = tuple[int, int, int]

# A joint's colour follows the share of its torque limit that it uses, and jumps at the limit.
LOAD_STOPS = (0.0, 0.5, 1.0, 1.001)
LOAD_COLOURS = ((255, 222, 120), (252, 165, 55), (235, 95, 35), (205, 20, 50))
KINDS: dict[str, Colour] = {
    "joint": LOAD_COLOURS[0],
    "link": (135, 160, 195),
    "splitter": (170, 135, 225),
    "base": (105, 115, 130),
    "tool": (45, 190, 165),
    "payload": (185, 150, 110),
}
OBSTACLES = ((220, 225, 233), (232, 225, 212), (203, 209, 216))  # in turn, to tell them apart
WORKPIECE = (200, 222, 238)  # an obstacle that the tool may touch
PLATFORM = (150, 160, 175)
REFERENCE = (60, 68, 82)
TRACED = (25, 110, 245)
BACKGROUND = (246, 247, 249)
GRID = (220, 224, 230)
SHADOW = (230, 233, 238)


def of_obstacle(index: int, touchable: bool) -> Colour:
    """The colour of the task's obstacle with that index."""
    return WORKPIECE if touchable else OBSTACLES[index % len(OBSTACLES)]


def load_colour(load: float) -> Float[np.ndarray, " 3"]:
    """A joint's colour at that share of its torque limit."""
    return np.array([np.interp(load, LOAD_STOPS, channel) for channel in np.array(LOAD_COLOURS).T])


def rgba(colour: Colour) -> Float[np.ndarray, " 4"]:
    """The colour from 0 to 1, opaque."""
    return np.array([*colour, 255], np.float32) / 255


def css(colour: ArrayLike) -> str:
    """The colour as #rrggbb."""
    return "#" + bytes(np.asarray(colour).astype(np.uint8)).hex()
