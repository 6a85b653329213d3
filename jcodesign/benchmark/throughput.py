"""How many candidates a second the search gets through on this process's devices."""

import math
import time
from typing import NamedTuple

import jax
import numpy as np

from jcodesign.screening.problem import set_up
from jcodesign.search.loop import Search
from jcodesign.search.settings import resolve
from jcodesign.task.task import Task

TIMED_GENERATIONS = 16  # after the first, which compiles


class Throughput(NamedTuple):
    """What was measured for one population."""

    population: int
    candidates_per_second: float
    generation_seconds: float  # the median
    compile_seconds: float  # or to load the programs, if the cache has them
    peak_memory: int | None  # bytes so far on the fullest device, if it tells


def measure_throughput(task: Task, population: int) -> Throughput:
    """Time whole generations of the default search. The median leaves out the host's turns."""
    began = time.monotonic()
    search = run_generations(task, population, 1 + TIMED_GENERATIONS)
    taken = time.monotonic() - began
    later = np.diff([row.seconds for row in search.history()])
    median = float(np.median(later))
    return Throughput(
        population=population,
        candidates_per_second=population / median,
        generation_seconds=median,
        compile_seconds=max(taken - float(later.sum()) - median, 0.0),
        peak_memory=_peak_memory(),
    )


def run_generations(task: Task, population: int, generations: int) -> Search:
    """Run the default search for so many generations, with no refinement and no finalists."""
    given = {"population": population, "generations": generations, "without": ["refinement"]}
    search = Search(set_up(task), resolve(task, given))
    if not search.run(None, math.inf):
        raise KeyboardInterrupt  # the search only notes Ctrl-C, and stops
    return search


def _peak_memory() -> int | None:
    statistics = [device.memory_stats() or {} for device in jax.local_devices()]
    peaks = [each["peak_bytes_in_use"] for each in statistics if "peak_bytes_in_use" in each]
    return max(peaks, default=None)
