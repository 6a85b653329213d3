"""The label under each of several designs: its words, and its picture."""

from functools import lru_cache
from typing import NamedTuple

from PIL import Image, ImageDraw, ImageFont

from jcodesign.io.phrases import counted
from jcodesign.model import palette
from jcodesign.output import wording
from jcodesign.result import Result

LONGEST_LINE = 36  # characters
OVERSAMPLING = 3
# These are in heights of the text.
WIDTH = 17.5
LINE_SPACING = 1.3
PADDING = 0.4
BAR = 0.25  # which shows how much of the motion has passed

DARK = (27, 35, 48)
FAILING = (150, 20, 40)
BAR_COLOUR = palette.LOAD_COLOURS[0]


class Label(NamedTuple):
    """The name, the key figures and the verdict of one design."""

    lines: tuple[str, ...]
    failing: bool

    @property
    def height(self) -> float:
        """How high its picture is, in heights of the text."""
        return len(self.lines) * LINE_SPACING + 2 * PADDING + BAR


def label_of(name: str, result: Result, physics_passed: bool | None) -> Label:
    """Label a result with its objectives and its mass. `physics_passed` is None for a plan."""
    title = f"{name}: {counted(result.joints, 'joint')}"
    if len(title) > LONGEST_LINE:  # the end of a path tells it from its neighbours
        title = f"...{title[3 - LONGEST_LINE :]}"
    faults = [] if result.feasible else ["not feasible"]
    if physics_passed is not None:
        faults.append("physics passed" if physics_passed else "physics failed")
    lines = (title, *_packed(_figures(result)), *_packed(faults))
    return Label(lines, failing=not result.feasible or physics_passed is False)


def draw_label(label: Label, size: int, progress: float) -> Image.Image:
    """Draw a label with text `size` pixels high, over a bar that is filled to `progress`."""
    picture = _without_bar(label, size).copy()
    top = picture.height - max(round(BAR * size), 2)
    picture.paste(BAR_COLOUR, (0, top, round(progress * picture.width), picture.height))
    return picture


@lru_cache(maxsize=256)
def _without_bar(label: Label, size: int) -> Image.Image:
    """Draw it too large and shrink it, since small letters are spaced unevenly."""
    size *= OVERSAMPLING
    font = ImageFont.load_default(size)
    widest = max(font.getlength(line) for line in label.lines) + 2 * PADDING * size
    shape = (round(max(widest, WIDTH * size)), round(label.height * size))
    picture = Image.new("RGB", shape, FAILING if label.failing else DARK)
    draw = ImageDraw.Draw(picture)
    for row, line in enumerate(label.lines):
        middle = (picture.width / 2, (PADDING + (row + 0.5) * LINE_SPACING) * size)
        draw.text(middle, line, "white", font, anchor="mm")
    return picture.reduce(OVERSAMPLING)


def _figures(result: Result) -> list[str]:
    totals = wording.totals(result)  # the objectives come first
    objectives = list(totals)[: len(wording.objectives(result.task))]
    shown = [name for name in totals if name in (*objectives, "mass") and name != "joints"]
    return [f"{name} {totals[name]}" for name in shown]


def _packed(items: list[str]) -> list[str]:
    """Join the items into lines, and break none of them."""
    lines: list[str] = []
    for item in items:
        if lines and len(f"{lines[-1]}, {item}") <= LONGEST_LINE:
            lines[-1] += f", {item}"
        else:
            lines.append(item)
    return lines
