"""Maps of mounts that were made for a design which is being replaced."""

import itertools
import warnings
from collections.abc import Iterable
from pathlib import Path

from jcodesign.errors import InputWarning

PAGE, TABLE = "map.html", "map.csv"
# What each file has near its start, which tells it from a user's own file of that name.
_MARKS = {PAGE: b": where the arm can stand</title>", TABLE: b"x,y,z,roll,pitch,yaw,status,"}
_SHELF = "earlier-designs"


def shelve_maps(root: Path, folders: Iterable[Path]) -> None:
    """Move the maps in those result folders to a numbered folder under `root`."""
    for folder in folders:
        maps = [folder / name for name, mark in _MARKS.items() if _has_mark(folder / name, mark)]
        if maps:
            shelves = (root / _SHELF / str(number) for number in itertools.count(1))
            shelf = next(path for path in shelves if not path.exists())
            shelf.mkdir(parents=True)
            for path in maps:
                path.rename(shelf / path.name)
            message = (
                f"{maps[0]}: is the map of the design that was replaced. It is now in {shelf}."
            )
            warnings.warn(message, InputWarning, stacklevel=1)


def _has_mark(path: Path, mark: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return mark in file.read(2**16)
