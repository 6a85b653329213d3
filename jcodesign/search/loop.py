"""The search from its first generation to its last: stopping, audits and checkpoints."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jcodesign.evaluation.measures import Excess
from jcodesign.evaluation.objective import to_designs
from jcodesign.evaluation.problem import Setup
from jcodesign.kit.design import Design
from jcodesign.results.history import Generation, Milestone
from jcodesign.runtime.devices import anyone, replicate
from jcodesign.search import checkpoint, generation
from jcodesign.search.archive import Archive
from jcodesign.search.finalists import audit
from jcodesign.search.ga import Genetic
from jcodesign.search.generation import Inputs, Method, Record, State
from jcodesign.search.restarts import Restarts
from jcodesign.search.settings import Settings

AUDITS = (0.35, 0.65, 0.9)  # shares of the generations after which the leaders meet the full rate
AUDITED_RUN = 100  # generations: a shorter search has no time to learn from an audit
CHECKPOINT_INTERVAL = 5.0  # s
CONVERGED = 0.005  # the step size at which the published CMA-ES stops
GA_WINDOW, GA_GAIN = 10, 0.005  # the published GA stops on less gain over so many generations
MOST_MILESTONES = 64


class Progress(NamedTuple):
    """All that a checkpoint holds."""

    state: State
    guess: np.ndarray
    cushion: Excess
    proven: Archive
    records: Record  # a row for each generation, filled as they pass
    seconds: np.ndarray


@dataclass
class Search:
    setup: Setup
    settings: Settings
    progress: Progress

    @staticmethod
    def begin(setup: Setup, settings: Settings, start: Design | None) -> "Search":
        size, rows = setup.codec.genome_size, settings.generations
        guess = setup.codec.genome(start) if start else np.full(size, np.nan, np.float32)
        inputs = Inputs(setup.problem, None, guess, np.uint32(settings.seed), np.int32(rows))
        state = jax.device_get(generation.begin(_method(setup, settings), inputs))
        blank = Record._make(np.zeros(shape, np.float32) for shape in [rows] * 4 + [(rows, size)])
        progress = Progress(
            state, guess, setup.problem.cushion, state.archive, blank, np.zeros(rows)
        )
        return Search(setup, settings, progress)

    def resume(self, path: Path, arrays: dict[str, Any]) -> None:
        self.progress = checkpoint.restore(path, arrays, self.progress)

    @property
    def done(self) -> int:
        return int(self.progress.state.generation)

    def run(self, path: Path | None, deadline: float, report: Callable[[Generation], None]) -> bool:
        """Whether it ran to its end. The deadline or Ctrl-C stops it between generations."""
        method, inputs = _method(self.setup, self.settings), self._inputs()
        state, saved = replicate(self.progress.state), -np.inf
        began = time.monotonic() - self.progress.seconds.max()
        audits = [int(share * self.settings.generations) for share in AUDITS]
        with _noting_interrupts() as interrupted:
            while not self._finished():
                state, record = generation.advance(method, inputs, state)
                self.progress = self.progress._replace(state=state)
                for column, value in zip(
                    self.progress.records, jax.device_get(record), strict=True
                ):
                    column[self.done - 1] = value
                if self.done in audits and self._audited():
                    self._audit()
                    state, inputs = replicate(self.progress.state), self._inputs()
                now = time.monotonic()
                self.progress.seconds[self.done - 1] = now - began
                report(self._row(self.done - 1))
                if anyone(interrupted.is_set() or now > deadline):
                    break
                if now > saved + CHECKPOINT_INTERVAL:
                    self._save(path)
                    saved = now
            self.progress = jax.device_get(self.progress)
            self._save(path)
        return self._finished()

    def history(self) -> tuple[Generation, ...]:
        return tuple(map(self._row, range(self.done)))

    def milestones(self) -> tuple[Milestone, ...]:
        records = self.progress.records
        changes = np.flatnonzero(np.diff(records.best_cost[: self.done], prepend=np.inf))
        found, last = [], None
        for row, design in zip(
            changes, to_designs(self.setup, records.leader[changes]), strict=True
        ):
            if last != (last := (design.trunk, design.splitter, design.main, design.assist)):
                cost, score = float(records.best_cost[row]), float(records.best_score[row])
                found.append(Milestone(int(row) + 1, cost, score, design))
        kept = np.unique(np.linspace(0, len(found) - 1, MOST_MILESTONES).round().astype(int))
        return tuple(found[k] for k in kept)

    def _inputs(self) -> Inputs:
        setup, settings = self.setup, self.settings
        problem = setup.problem._replace(cushion=self.progress.cushion)
        full_rate = setup.full_rate if settings.preset else None
        numbers = np.uint32(settings.seed), np.int32(settings.generations)
        return replicate(Inputs(problem, full_rate, self.progress.guess, *numbers))

    def _finished(self) -> bool:
        """The budget is spent or, in the published search, its stopping rule is met."""
        done, settings, records = self.done, self.settings, self.progress.records
        if done >= settings.generations or not settings.preset:
            return done >= settings.generations
        halfway = settings.generations // 2
        if settings.method == "ga":
            recent = records.best_cost[max(done - GA_WINDOW - 1, 0) : done]
            return GA_WINDOW < done <= halfway and np.abs(np.diff(recent)).max() < GA_GAIN
        return done >= max(halfway, 1) and records.sigma[done - 1] < CONVERGED

    def _audited(self) -> bool:
        return not self.settings.preset and self.settings.generations >= AUDITED_RUN

    def _audit(self) -> None:
        progress = jax.device_get(self.progress)
        archive, proven, cushion = audit(
            self.setup, progress.state.archive, progress.proven, progress.cushion
        )
        state = progress.state._replace(archive=archive)
        self.progress = progress._replace(state=state, proven=proven, cushion=cushion)

    def _row(self, row: int) -> Generation:
        figures = (float(column[row]) for column in self.progress.records[:4])
        seconds = float(self.progress.seconds[row])
        return Generation(row + 1, seconds, (row + 1) * self.settings.population, *figures)

    def _save(self, path: Path | None) -> None:
        if path and jax.process_index() == 0:
            checkpoint.write(path, self.setup.task, self.settings, jax.device_get(self.progress))


def _method(setup: Setup, settings: Settings) -> Method:
    shape, size = setup.shape, setup.codec.genome_size
    if settings.method == "ga":
        return Genetic(shape, size, settings.population)
    features = (settings.uses(addition) for addition in ("restarts", "penalty", "niches"))
    return Restarts(shape, size, settings.restarts, *settings.shares, *features)


@contextmanager
def _noting_interrupts() -> Iterator[threading.Event]:
    """The first Ctrl-C only sets the event; a second one interrupts as usual."""
    event = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield event
        return

    def note(*_: object) -> None:
        event.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = signal.signal(signal.SIGINT, note)
    try:
        yield event
    finally:
        signal.signal(signal.SIGINT, before)
