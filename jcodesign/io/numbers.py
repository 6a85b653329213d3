"""Cells of text as numbers, whichever marks their writer uses for decimals and thousands."""

import math
import re
from collections.abc import Sequence

_DIGITS = r"(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?"
_GROUPS = (
    r"[1-9]\d{0,2}(?P<mark>[.,' \u2019\u2009\u202f])\d{3}(?:(?P=mark)\d{3})*"
    r"(?:(?!(?P=mark))[.,]\d*)?"
)
_NUMBER = re.compile(rf"[+-]?(?:{_DIGITS}|{_GROUPS})")
_GROUPED = re.compile(rf"[+-]?{_GROUPS}")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand to some
_LARGE_WHOLE = re.compile(r"[+-]?[1-9]\d+")
_SPACERS = str.maketrans("", "", "' \u2019\u2009\u202f")
LONGEST_NUMBER = 400  # characters


class StoredNumber(str):
    """A cell that a workbook holds as a number, so that its point is a decimal point."""


class AmbiguousMark(ValueError):
    """A point or a comma that may stand for decimals or for thousands."""

    def __init__(self, cell: str, cause: str) -> None:
        super().__init__(cause)
        self.cell = cell


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some country's notation."""
    return len(cell) <= LONGEST_NUMBER and bool(_NUMBER.fullmatch(cell))


def thousands_mark(quantities: Sequence[Sequence[str]], separator: str) -> str:
    """The point or the comma, if it groups thousands in these numbers, or else "".

    Each of `quantities` holds cells of one kind, such as all the lengths. Beside 950, a 1.100 is
    more likely 1100 than it is beside 3.14159.
    """
    typed = [[cell for cell in cells if type(cell) is str] for cells in quantities]
    marked = {mark: [c for cells in typed for c in cells if mark in c] for mark in ".,"}
    for mark, other in (".,", ",."):
        if marked[mark] and all(_groups_with(mark, cell) for cell in marked[mark]):
            certain = any(other in cell or cell.count(mark) > 1 for cell in marked[mark])
            decimal = any(not _EITHER.fullmatch(cell) for cell in marked[other])
            holding = [cells for cells in typed if any(mark in cell for cell in cells)]
            if certain or (decimal and all(any(map(_is_large, cells)) for cells in holding)):
                return mark
    if marked["."] and marked[","]:
        cause = f"stands beside '{marked['.'][0]}'. Use one decimal mark, and no thousands mark."
        raise AmbiguousMark(marked[","][0], cause)
    mark = "," if marked[","] else "."
    proven = not all(map(_EITHER.fullmatch, marked[mark]))
    for cells in typed:
        either = [cell for cell in cells if mark in cell]
        if either and all(map(_EITHER.fullmatch, either)):
            beside_whole = any(map(_LARGE_WHOLE.fullmatch, cells))
            # Whoever writes 950 without decimals does not write 1.1 with three.
            padded = beside_whole and any(re.fullmatch(r"[+-]?\d[.,]\d\d0", c) for c in either)
            # Commas between cells go with decimal points, and semicolons with decimal commas.
            if mark == ".":
                unsure = beside_whole and separator != ","
            else:
                unsure = beside_whole or separator != ";"
            if padded or (unsure and not proven):
                raise AmbiguousMark(
                    either[0],
                    f"is ambiguous: its {'comma' if mark == ',' else 'point'} may mark decimals "
                    "or thousands. Write no thousands mark, or give decimals a fourth digit.",
                )
    return ""


def to_float(cell: str, thousands: str) -> float:
    """The value of a cell that `is_number`; NaN if it has marks that `thousands` leaves over."""
    if thousands and type(cell) is str:
        cell = cell.replace(thousands, "")
    try:
        return float(cell)
    except ValueError:
        plain = cell.translate(_SPACERS).replace(",", ".")
        return float(plain) if plain.count(".") < 2 else math.nan


def _is_large(cell: str) -> bool:
    return bool(re.match(r"[+-]?[1-9]\d", cell))


def _groups_with(mark: str, cell: str) -> bool:
    match = _GROUPED.fullmatch(cell)
    return match is not None and match["mark"] == mark
