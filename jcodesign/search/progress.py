"""The progress bar, on standard error."""

import math
import sys

from tqdm import tqdm

from jcodesign.history import Generation
from jcodesign.screening.cost import INFEASIBLE

_LAYOUT = "{desc} {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt}, {remaining} left{postfix}"
_LOG_INTERVAL = 15.0  # s between lines when standard error is a file


class Bar:
    """The progress of one search. It prints nothing unless it is `shown`."""

    def __init__(self, shown: bool, label: str) -> None:
        self.label = label  # of the first objective
        self.shown = shown
        self.bar: tqdm | None = None

    def say(self, message: str) -> None:
        """End the bar, and print a line."""
        if self.bar is not None:
            self.bar.close()
            self.bar = None
        if self.shown:
            print(message, file=sys.stderr, flush=True)

    def update(self, row: Generation, expected: int) -> None:
        """Show that generation, of as many as are now expected."""
        best = f"best {self.label} {row.best_score:.4g}"
        if math.isnan(row.best_score):
            best = f"none feasible yet, nearest miss {row.best_cost - INFEASIBLE:.3g}"
        if self.bar is None:  # only now, so that compiling does not count toward the time left
            self.bar = tqdm(
                desc="Searching",
                total=expected,
                initial=row.generation,
                postfix=best,
                bar_format=_LAYOUT,
                disable=not self.shown,
                mininterval=0.2 if sys.stderr.isatty() else _LOG_INTERVAL,
                maxinterval=2 * _LOG_INTERVAL,
                smoothing=0.05,
            )
        self.bar.total = expected
        self.bar.set_postfix_str(best, refresh=False)
        self.bar.update(row.generation - self.bar.n)
