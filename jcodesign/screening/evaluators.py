"""The two ways to evaluate a population: screening, and the MPC at the full rate."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jcodesign.runtime.batching import map_population
from jcodesign.runtime.vector import Array, floats
from jcodesign.screening.cost import Evaluation
from jcodesign.screening.evaluate import PARTS, PHASES, MeasureSegments, evaluate, screen_segments
from jcodesign.screening.full_rate import FullRate, build_full_rate, roll_out_segments
from jcodesign.screening.problem import Problem, ProgramShape, Setup


class EvaluatorInputs(NamedTuple):
    """The numbers that an evaluator is called with."""

    problem: Problem
    full_rate: FullRate | None  # what the MPC needs besides


@dataclass(frozen=True)
class Evaluator:
    """Evaluates populations. It is static: its numbers are what `inputs` gives."""

    shape: ProgramShape
    full_rate: bool = False  # whether tracked moves go through the MPC, and not the coarse grid
    guided: bool = False  # whether the MPC's null space follows the coarse plan, or is kept still
    with_slacks: bool = False

    def inputs(self, setup: Setup) -> EvaluatorInputs:
        """Gather the numbers for this evaluator."""
        if not self.full_rate:
            return EvaluatorInputs(setup.problem, None)
        problem = setup.on_fine_grid().problem
        if not self.shape.retimed:  # every step is measured, so nothing is missed
            problem = problem._replace(reserves=dict.fromkeys(problem.reserves, floats(0)))
        steps = build_full_rate(setup.task, problem.grid, setup.codec.origin, self.guided)
        return EvaluatorInputs(problem, steps)

    def __call__(
        self,
        inputs: EvaluatorInputs,
        genomes: Float[Array, "population genes"],
        phases: Float[Array, "population joint_moves instants"],
    ) -> tuple[Evaluation, Float[Array, "population genes"]]:
        """Return each genome's evaluation, and the genome with the postures that were found."""
        shape = self.shape

        def one(inputs: EvaluatorInputs, row: tuple[Array, Array]) -> tuple[Evaluation, Array]:
            genome, phases = row
            candidate = inputs.problem.decode(shape.encoding, genome)
            measure = self._measure_segments(inputs)
            return evaluate(shape, inputs.problem, candidate, phases, measure, self.with_slacks)

        evaluation, postures = map_population(one, inputs, (genomes, phases), shape.backend)
        write_back = partial(shape.encoding.with_postures, inputs.problem.ranges)
        return evaluation, jax.vmap(write_back)(genomes, postures)

    def every_phase(self, population: int) -> Float[np.ndarray, "population joint_moves all"]:
        """Return the phases that check each joint move in full, in one evaluation."""
        count = PARTS * PHASES
        phases = floats((np.arange(count) + 0.5) / count)
        return np.tile(phases, (population, self.shape.joint_moves, 1))

    def _measure_segments(self, inputs: EvaluatorInputs) -> MeasureSegments:
        if inputs.full_rate is None:
            return screen_segments
        return partial(roll_out_segments, self.shape, inputs.full_rate)
