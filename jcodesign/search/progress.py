"""The progress bar of a search, and the messages before and after it, on standard error."""

import math
import sys

from tqdm import tqdm

from jcodesign.history import Generation
from jcodesign.screening.cost import INFEASIBLE

_LAYOUT = "{desc} {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt}, {remaining} left{postfix}"
_LOG_INTERVAL = 15.0  # s between updates if standard error is no terminal, to keep a log short


class Bar:
    """The progress of one search. It prints nothing unless it is `shown`."""

    def __init__(self, shown: bool, label: str) -> None:
        self.label = label  # the name under which the first objective is shown
        self.shown = shown
        self.bar: tqdm | None = None

    def say(self, message: str) -> None:
        """Close the bar if one is open, and print the message on a line of its own."""
        if self.bar is not None:
            self.bar.close()
            self.bar = None
        if self.shown:
            print(message, file=sys.stderr, flush=True)

    def update(self, row: Generation, expected: int) -> None:
        """Show a finished generation, and the best value of the first objective so far.

        `expected` is the generation at which the search now expects to stop. It grows if the search
        is still improving near its end, so the bar's total is set anew each time.
        """
        best = f"best {self.label} {row.best_score:.4g}"
        if math.isnan(row.best_score):
            # An infeasible design costs `INFEASIBLE` plus its violation, so this is the violation.
            best = f"none feasible yet, nearest miss {row.best_cost - INFEASIBLE:.3g}"
        # The bar opens after the first generation, so compiling does not skew the time left.
        if self.bar is None:
            self.bar = tqdm(
                desc="Searching",
                total=expected,
                initial=row.generation,  # a resumed search does not begin at 0
                postfix=best,
                bar_format=_LAYOUT,
                disable=not self.shown,
                mininterval=0.2 if sys.stderr.isatty() else _LOG_INTERVAL,
                maxinterval=2 * _LOG_INTERVAL,  # tqdm's own 10 s would force earlier updates
                smoothing=0.05,  # a long average, since the host's turns slow some generations
            )
        self.bar.total = expected
        self.bar.set_postfix_str(best, refresh=False)
        self.bar.update(row.generation - self.bar.n)
