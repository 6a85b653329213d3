"""The two ways to evaluate a population: screening, and the MPC at the full rate."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jcodesign.evaluation.cost import Evaluation
from jcodesign.evaluation.full_rate import lay_full_rate, roll_out_legs
from jcodesign.evaluation.measures import NO_MARGINS
from jcodesign.evaluation.pipeline import INSTANTS, PHASES, MeasureLegs, evaluate, screen_legs
from jcodesign.evaluation.problem import Problem, ProgramShape, Setup
from jcodesign.geometry.vector import Array, floats
from jcodesign.runtime.devices import map_population


@dataclass(frozen=True)
class Evaluator:
    """Screens genomes on the coarse grid. It is static: its numbers are what `inputs` gives."""

    shape: ProgramShape

    def inputs(self, setup: Setup) -> tuple[Problem, Any]:
        """The problem, and whatever else this evaluator needs."""
        return setup.problem, ()

    def __call__(
        self,
        inputs: tuple[Problem, Any],
        genomes: Float[Array, "population genes"],
        instants: Float[Array, "population joint_moves instants"],
    ) -> tuple[Evaluation, Float[Array, "population genes"]]:
        """Each genome's evaluation, and the genome with the postures that were found."""
        encoding = self.shape.encoding

        def one(inputs: tuple[Problem, Any], row: tuple[Array, Array]) -> tuple[Evaluation, Array]:
            (problem, extra), (genome, instants) = inputs, row
            candidate = problem.decode(encoding, genome)
            return evaluate(self.shape, problem, candidate, instants, self._legs(extra))

        plain = self.shape.backend == "mjx"
        evaluation, postures = map_population(one, inputs, (genomes, instants), plain)
        return evaluation, jax.vmap(encoding.with_postures)(genomes, postures)

    def every_instant(self, population: int) -> Float[np.ndarray, "population joint_moves all"]:
        """The instants that check each joint move in full, in one evaluation."""
        count = INSTANTS * PHASES
        phases = floats((np.arange(count) + 0.5) / count)
        return np.tile(phases, (population, self.shape.joint_moves, 1))

    def _legs(self, extra: Any) -> MeasureLegs:
        return screen_legs


@dataclass(frozen=True)
class FullRateEvaluator(Evaluator):
    """Runs every genome's tracked moves through the MPC at every step."""

    guided: bool  # the null space follows the coarse plan; the paper keeps it still

    def inputs(self, setup: Setup) -> tuple[Problem, Any]:
        """With the finalists' grid for the guide. Tracked moves then need no margins."""
        grid = setup.fine_grid()
        margins = setup.problem.margins if self.shape.self_timed else NO_MARGINS
        full = lay_full_rate(setup.task, grid, setup.codec.origin, self.guided)
        return setup.problem._replace(grid=grid, margins=margins), full

    def _legs(self, extra: Any) -> MeasureLegs:
        return partial(roll_out_legs, self.shape, extra)
