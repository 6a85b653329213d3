"""Numbers and lists as they are put in messages."""

import math
from collections.abc import Sequence


def number(value: float, digits: int = 3) -> str:
    """Round to significant digits, with no exponent at everyday sizes."""
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e7 else f"{value + 0.0:.{digits}g}"


def quantity(value: float, unit: str, digits: int = 3) -> str:
    """Put a number with its unit. An infinite limit is "none"."""
    return "none" if math.isinf(value) else f"{number(value, digits)} {unit}".strip()


def counted(count: int, noun: str) -> str:
    """Put a count with its noun, as in "1 joint" or "7 joints"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(words: Sequence[str]) -> str:
    """Join words as a sentence does: "a, b and c"."""
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def joint_list(indices: Sequence[int]) -> str:
    """Name joints by their numbers, as in "joints 1, 2 and 5"."""
    noun = "joint" if len(indices) == 1 else "joints"
    return f"{noun} {listed([str(index + 1) for index in indices])}"
