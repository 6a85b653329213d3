"""The first sheet of an .xlsx workbook as rows of cells."""

import datetime
import warnings
import zipfile
from itertools import islice
from pathlib import Path
from typing import Any

from jcodesign.errors import InputError
from jcodesign.io.delimited import HEADER_WITHIN, Row
from jcodesign.io.numbers import StoredNumber

MAX_SHEET_BYTES = 128 * 2**20  # unpacked, of all sheets together
MAX_OTHER_BYTES = 16 * 2**20  # of strings and styles, which are held in memory whole
LAST_ROW = 2**20  # of any sheet


def read_workbook(path: Path, max_rows: int, max_cells: int) -> list[Row]:
    """The rows that are not blank. A formula gives the value that was saved with it."""
    import openpyxl  # slow to import, and seldom needed

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no values
            _check_size(zipfile.ZipFile(file), max_rows, max_cells, path)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            sheet, rows, cells = book.worksheets[0], [], 0
            sheet.reset_dimensions()  # some programs declare too few rows
            for number, values in enumerate(islice(sheet.values, LAST_ROW), 1):
                if (cells := cells + len(values)) > max_cells:
                    raise InputError(f"{path}: has over {max_cells:,} cells, which is the limit")
                if any(texts := [_text(value) for value in values]):
                    rows.append(Row(number, texts))
            return rows
    except InputError:
        raise
    except Exception:  # the archive's and the XML's readers raise whatever the damage causes
        raise InputError(
            f"{path}: is cut off, damaged or not an .xlsx workbook. Save it as .xlsx or CSV."
        ) from None


def _check_size(archive: zipfile.ZipFile, max_rows: int, max_cells: int, path: Path) -> None:
    """Before anything is parsed. `zipfile` unpacks no more than a member declares."""
    parts = [part for part in archive.infolist() if "/media/" not in part.filename]
    sheets = [part for part in parts if "worksheets/" in part.filename]
    in_sheets = sum(part.file_size for part in sheets)
    in_others = sum(part.file_size for part in parts) - in_sheets
    for size, limit, what in (
        (in_sheets, MAX_SHEET_BYTES, "sheets"),
        (in_others, MAX_OTHER_BYTES, "strings and styles"),
    ):
        if size > limit:
            raise InputError(
                f"{path}: its {what} unpack to {size / 2**20:.0f} MB, and the limit is "
                f"{limit >> 20} MB. Save the first sheet as CSV."
            )
    for part in sheets:
        rows = values = 0
        with archive.open(part) as sheet:
            while xml := sheet.read(2**22):
                values += xml.count(b"</v>") + xml.count(b"</is>")
                rows += xml.count(b"</row>")
                for count, limit, spare, what in (
                    (min(rows, values), max_rows, HEADER_WITHIN, "rows"),
                    (values, max_cells, 0, "cells"),
                ):
                    if count > limit + spare:
                        raise InputError(
                            f"{path}: a sheet has {count:,} {what} or more, "
                            f"over the limit of {limit:,}"
                        )


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(value)
    return "" if value is None else " ".join(str(value).replace("\u2212", "-").split())
