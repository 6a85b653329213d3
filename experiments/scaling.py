"""How the search scales with the population, the path's length and the cores, and how soon it
starts. Linux only.

Each case is a process of its own that times whole generations on the wall clock. The cases take
short turns, so that a machine whose speed drifts treats them alike.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import EXAMPLES, write_table

import jcodesign
from jcodesign.evaluation.problem import set_up
from jcodesign.search.loop import Search
from jcodesign.search.settings import resolve

TURNS, TURN = 20, 0.7  # and the seconds of each


class Case(NamedTuple):
    cores: tuple[int, ...]
    population: int = 512
    task: str = "palletising"
    laps: int = 0  # of a path there and back, in place of the task's own


@cache
def prepare(case: Case) -> Search:
    os.sched_setaffinity(0, case.cores)
    jcodesign.configure()
    ends = ([0.7, -0.5, 0.85], [0.3, 0.8, 0.7])
    waypoints = [
        {"time": 9.0 * k, "position": ends[k % 2], "rpy": [np.pi, 0, 0], "stop": True}
        for k in range(2 * case.laps + 1)
    ]
    task = jcodesign.load_task(case.task, {"waypoint": waypoints} if case.laps else {})
    settings = resolve({"population": case.population, "generations": 10**4})
    search = Search.begin(set_up(task), settings, None)
    search.run(None, 0, lambda _: None)  # one generation, which compiles
    return search


def take_turn(case: Case) -> tuple[float, float, float]:
    """Candidates a second, overall and in the fastest generation, and the peak GB so far."""
    search = prepare(case)
    clock = [time.monotonic()]
    search.run(None, clock[0] + TURN, lambda _: clock.append(time.monotonic()))
    taken = np.diff(clock) / case.population
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return 1 / taken.mean(), 1 / taken.min(), memory


def compare(groups: dict[str, list[Case]]) -> list[dict[str, str]]:
    """The cases of a group run at once. Speeds are relative to the first group's, turn by turn."""
    cases = dict.fromkeys(case for group in groups.values() for case in group)
    workers = {case: ProcessPoolExecutor(1, get_context("spawn")) for case in cases}

    def turn(group: list[Case]) -> np.ndarray:
        running = [workers[case].submit(take_turn, case) for case in group]
        return np.sum([each.result() for each in running], axis=0)

    turns = np.array([[*map(turn, groups.values())] for _ in range(TURNS + 1)])[1:]
    for worker in workers.values():
        worker.shutdown()
    rates, fastest, memory = np.moveaxis(turns, -1, 0)
    speeds = np.percentile(rates / rates[:, :1], [50, 25, 75], axis=0)
    return [
        {
            "case": label,
            "microseconds a candidate": f"{1e6 / np.median(rates[:, k]):.0f}",
            "speed (quartiles)": "{:.3g} ({:.3g} to {:.3g})".format(*speeds[:, k]),
            "at its fastest": f"{fastest[:, k].max() / fastest[:, 0].max():.3g}",
            "peak GB": f"{memory[-1, k]:.1f}",
        }
        for k, label in enumerate(groups)
    ]


def start_up(task: str) -> float:
    """The seconds from the command to the end of its first generation."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.monotonic()
        command = [sys.executable, "-m", "jcodesign", "optimize", task, "--out", folder]
        with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
            said = b""
            while b"Searching" not in said:
                if not (more := process.stderr.read1()):
                    sys.exit(said.decode())
                said += more
            process.kill()
            return time.monotonic() - began


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--populations", type=int, nargs="+", default=[256, 16, 4096, 16384])
    parser.add_argument("--tasks", nargs="+", default=EXAMPLES, help="for cores and start-up")
    parser.add_argument("--out", type=Path, default=Path("results", "studies", "scaling"))
    args = parser.parse_args()
    one, two = sorted(os.sched_getaffinity(0))[:2]
    sizes = {f"population {n:,}": [Case((one,), n, "pick-and-place")] for n in args.populations}
    lengths = {f"a path of {18 * laps} s": [Case((one,), laps=laps)] for laps in (1, 10)}
    write_table(args.out / "size.md", compare(sizes) + compare(lengths))
    cores, starts = [], []
    for task in args.tasks:
        first, second, both = (Case(c, task=task) for c in ((one,), (two,), (one, two)))
        groups = {"one core": [first], "two cores": [both], "a search on each": [first, second]}
        cores += [{"task": task} | row for row in compare(groups)]
        seconds = np.median([start_up(task) for _ in range(4)][1:])  # the first fills the cache
        starts.append({"task": task, "seconds to the first generation's end": f"{seconds:.1f}"})
    write_table(args.out / "cores.md", cores)
    write_table(args.out / "start-up.md", starts)
