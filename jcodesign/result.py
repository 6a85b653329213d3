"""The public `Result`: a solution that can be saved with its report, and loaded again."""

from functools import partial
from pathlib import Path

from jcodesign.report.document import report_html
from jcodesign.results.folder import read_folder, write_folder
from jcodesign.results.solution import Solution


class Result(Solution):
    """A design, its motion, and MuJoCo's verdict on them."""

    def save(self, folder: str | Path, force: bool = False) -> None:
        """Write a result folder. An earlier result in it is replaced only with `force`."""
        write_folder(self, Path(folder), force, partial(report_html, drawings={}))


def load_result(folder: str | Path) -> Result:
    """Read a result folder. The verdict is made afresh from trajectory.csv, never read."""
    return read_folder(Result, Path(folder))
