"""The search from its first generation to its last: stopping, audits and checkpoints."""

import signal
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jcodesign.evaluation.evaluators import Evaluator, FullRateEvaluator
from jcodesign.evaluation.measures import Violations
from jcodesign.evaluation.objective import evaluate_genomes, to_designs
from jcodesign.evaluation.problem import Setup
from jcodesign.kit.design import Design
from jcodesign.results.history import Generation, Milestone
from jcodesign.runtime.devices import any_process, from_first_process, replicate
from jcodesign.search import checkpoint, generation
from jcodesign.search.archive import Archive
from jcodesign.search.generation import Inputs, Program, Record, SearchState
from jcodesign.search.methods.ga import Genetic
from jcodesign.search.methods.local import LocalSearches
from jcodesign.search.methods.method import Method
from jcodesign.search.methods.published import WholeGenomeCmaEs
from jcodesign.search.selection import Selection, audit, select
from jcodesign.search.settings import Settings
from jcodesign.search.signals import Terminated, noting_signals

AUDITS = (0.35, 0.65, 0.85)  # shares of the generations after which MuJoCo judges the leader
AUDITED_RUN = 100  # generations: a shorter search has no time to learn from an audit
CHECKPOINT_INTERVAL = 5.0  # s
CONVERGED = 0.005  # the step size at which the published CMA-ES stops
GA_WINDOW, GA_GAIN = 10, 0.005  # the published GA stops on less gain over so many generations
MOST_MILESTONES = 64


class Progress(NamedTuple):
    """All that a checkpoint holds."""

    state: SearchState
    guess: Float[np.ndarray, " genes"]
    margins: Violations  # of screening, as the audits left them
    proven: Archive  # the leaders that passed an audit
    records: Record  # a row for each generation, filled as they pass
    seconds: Float[np.ndarray, " generations"]


@dataclass
class Search:
    """One search, with its progress so far."""

    setup: Setup
    settings: Settings
    program: Program
    inputs: Inputs
    progress: Progress

    @staticmethod
    def begin(setup: Setup, settings: Settings, start: Design | None = None) -> "Search":
        """Before its first generation. `start` is a first guess."""
        size, rows, program = (
            setup.codec.encoding.size,
            settings.generations,
            _program(setup, settings),
        )
        guess = setup.codec.genome(start) if start else np.full(size, np.nan, np.float32)
        inputs = Inputs(
            program.evaluator.inputs(setup), guess, np.uint32(settings.seed), np.int32(rows)
        )
        state = jax.device_get(generation.begin(program, inputs))
        blank = Record._make(np.zeros(shape, np.float32) for shape in [rows] * 4 + [(rows, size)])
        progress = Progress(
            state, guess, inputs.evaluator[0].margins, state.archive, blank, np.zeros(rows)
        )
        return Search(setup, settings, program, inputs, progress)

    def resume(self, stored: checkpoint.Stored) -> None:
        """Go on from a checkpoint. Of format 1 the history and the archived genomes are kept: they
        are evaluated afresh, and new runs start from the best."""
        if stored.version == checkpoint.FORMAT:
            self.progress = stored.restore(self.progress)
            return
        now, encoding = self.progress, self.setup.codec.encoding
        like = np.zeros((2 * (encoding.stock.slots + 1), encoding.size))
        genomes = np.vstack(
            [stored.array(f"{name}.genome", like) for name in ("state.archive", "proven")]
        )
        evaluation, settled = evaluate_genomes(
            self.program.evaluator, self.inputs.evaluator, genomes
        )
        archive = jax.device_get(now.state.archive.add(settled, evaluation))
        state = generation.begin(
            self.program, self.inputs._replace(guess=np.asarray(archive.leader().genome))
        )
        records = (
            stored.array(f"records.{name}", column)
            for name, column in now.records._asdict().items()
        )
        self.progress = now._replace(
            state=SearchState(
                stored.array("state.generation", 0), jax.device_get(state.method), archive
            ),
            records=Record(*records),
            seconds=stored.array("seconds", now.seconds),
        )

    @property
    def done(self) -> int:
        """How many generations have passed."""
        return int(self.progress.state.generation)

    def run(self, path: Path | None, deadline: float, report: Callable[[Generation], None]) -> bool:
        """Whether it ran to its end. The deadline or Ctrl-C stops it between generations. So does
        SIGTERM, which then ends the process, since a scheduler will not wait for the finalists."""
        inputs, state, saved = self._replicated_inputs(), replicate(self.progress.state), -np.inf
        began = time.monotonic() - self.progress.seconds.max()
        audits = [int(share * self.settings.generations) for share in AUDITS] * self._audited()
        with noting_signals() as signals:
            while not self._finished():
                state, record = generation.advance(self.program, inputs, state)
                self.progress = self.progress._replace(state=state)
                for column, value in zip(
                    self.progress.records, jax.device_get(record), strict=True
                ):
                    column[self.done - 1] = value
                if self.done in audits:
                    self._audit()
                    state, inputs = replicate(self.progress.state), self._replicated_inputs()
                now = time.monotonic()
                self.progress.seconds[self.done - 1] = now - began
                report(self._row(self.done - 1))
                if any_process(bool(signals) or now > deadline):
                    break
                if now > saved + CHECKPOINT_INTERVAL:
                    self._save(path)
                    saved = now
            self.progress = jax.device_get(self.progress)
            self._save(path)
        if any_process(signal.SIGTERM in signals):
            raise Terminated
        return self._finished()

    def select(self, guides: tuple[bool, ...]) -> Selection:
        """Put the best genomes on trial."""
        state, archives = self.progress.state, (self.progress.state.archive, self.progress.proven)
        reserves = np.asarray(self.program.method.reserves(state.method))
        return select(self.setup, archives, reserves, guides, self.settings.seed)

    def history(self) -> tuple[Generation, ...]:
        """A row for each generation so far."""
        return tuple(map(self._row, range(self.done)))

    def milestones(self) -> tuple[Milestone, ...]:
        """The generations in which other modules took the lead."""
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

    def _replicated_inputs(self) -> Inputs:
        problem, extra = self.inputs.evaluator
        evaluator = problem._replace(margins=self.progress.margins), extra
        return replicate(self.inputs._replace(evaluator=evaluator, guess=self.progress.guess))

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
        found = audit(self.setup, progress.state.archive, progress.proven, progress.margins)
        archive, proven, margins = from_first_process(found)  # other machines may round otherwise
        state = progress.state._replace(archive=archive)
        self.progress = progress._replace(state=state, proven=proven, margins=margins)

    def _row(self, row: int) -> Generation:
        figures = (float(column[row]) for column in self.progress.records[:4])
        seconds = float(self.progress.seconds[row])
        return Generation(row + 1, seconds, (row + 1) * self.settings.population, *figures)

    def _save(self, path: Path | None) -> None:
        if path and jax.process_index() == 0:
            checkpoint.write(path, self.setup.task, self.settings, jax.device_get(self.progress))


def _program(setup: Setup, settings: Settings) -> Program:
    evaluator = Evaluator(setup.shape)
    if settings.preset or settings.full_rate:
        evaluator = FullRateEvaluator(setup.shape, guided=not settings.preset)
    return Program(_method(evaluator, settings), evaluator)


def _method(evaluator: Evaluator, settings: Settings) -> Method:
    sizes = settings.population, settings.restarts
    if settings.method == "ga":
        return Genetic(evaluator, settings.population)
    if not settings.uses("edits"):
        return WholeGenomeCmaEs(evaluator, *sizes, settings.uses("restarts"))
    additions = map(settings.uses, ("restarts", "penalty", "niches", "cma-es"))
    return LocalSearches(evaluator.shape, *sizes, *additions)
