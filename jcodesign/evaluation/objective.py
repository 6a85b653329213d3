"""The cost of genomes, as a function for any optimiser."""

from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jcodesign.errors import InputError
from jcodesign.evaluation.cost import Evaluation
from jcodesign.evaluation.evaluators import Evaluator, FullRateEvaluator
from jcodesign.evaluation.problem import Problem, ProgramShape, Setup, set_up
from jcodesign.geometry.vector import Array
from jcodesign.kit.design import Design
from jcodesign.kit.rules import check_design
from jcodesign.robot import simulation
from jcodesign.robot.encoding import Candidate
from jcodesign.robot.padded import mjx
from jcodesign.runtime.devices import compiled, compiler_options
from jcodesign.task.task import Task

_DECODED_AT_ONCE = 32  # one size, so one compilation


@compiled
def evaluate_genomes(
    evaluator: Evaluator, inputs: tuple, genomes: Float[Array, "population genes"]
) -> tuple[Evaluation, Float[Array, "population genes"]]:
    """With each joint move checked in full."""
    return evaluator(inputs, genomes, evaluator.every_instant(len(genomes)))


@compiled
def _decode_all(shape: ProgramShape, problem: Problem, genomes: Array) -> Candidate:
    return jax.vmap(partial(problem.decode, shape.encoding))(genomes)


@compiled
def _build_all(shape: ProgramShape, problem: Problem, genomes: Array) -> tuple[mjx.Model, Array]:
    build = partial(simulation.build_model, shape.encoding.stock, problem.load_limits.gravity)
    return jax.vmap(build)(_decode_all(shape, problem, genomes))


def to_candidates(setup: Setup, genomes: Float[Array, "count genes"]) -> list[Candidate]:
    """Decoded, on the host."""
    candidates = []
    for first in range(0, len(genomes), _DECODED_AT_ONCE):
        batch = np.asarray(genomes[first : first + _DECODED_AT_ONCE], np.float32)
        filled = np.resize(batch, (_DECODED_AT_ONCE, batch.shape[1]))
        decoded = jax.device_get(_decode_all(setup.shape, setup.problem, filled))
        candidates += [jax.tree.map(itemgetter(row), decoded) for row in range(len(batch))]
    return candidates


def to_designs(setup: Setup, genomes: Float[Array, "count genes"]) -> list[Design]:
    """Decoded, in words."""
    return [setup.codec.design(candidate) for candidate in to_candidates(setup, genomes)]


@dataclass(frozen=True, eq=False)
class Objective:
    """The cost of genomes for one task. Made by `build_objective`."""

    _setup: Setup
    _evaluator: Evaluator
    _inputs: tuple

    @property
    def genome_size(self) -> int:
        """The length of a genome."""
        return self._setup.codec.encoding.size

    @property
    def compiler_options(self) -> dict[str, Any]:
        """For your own `jax.jit`, if you call the objective inside one."""
        return compiler_options()

    def __call__(self, genomes: ArrayLike) -> Evaluation:
        """Evaluate genomes (population, genome_size)."""
        genomes = self._checked(genomes, 2)
        if len(genomes):
            return evaluate_genomes(self._evaluator, self._inputs, genomes)[0]
        one = jax.ShapeDtypeStruct((1, self.genome_size), np.float32)
        return jax.tree.map(
            lambda x: jnp.zeros((0, *x.shape[1:]), x.dtype), jax.eval_shape(self, one)
        )

    def models(self, genomes: ArrayLike) -> mjx.Model:
        """The padded model of each genome, batched, for `mjx.step`. It carries no payload, and
        its origin is the path's first point."""
        return _build_all(self._setup.shape, self._setup.problem, self._checked(genomes, 2))[0]

    def joint_maps(self, genomes: ArrayLike) -> Float[Array, "population dofs slots"]:
        """For each model, the matrix that takes the design's joint values, padded with zeros, to
        `qpos`, `qvel` or `ctrl`. Joint j is read back at index `matrix[:, j].argmax()`."""
        return _build_all(self._setup.shape, self._setup.problem, self._checked(genomes, 2))[1]

    def decode(self, genome: ArrayLike) -> Design:
        """The genome's design. Its `start` is where inverse kinematics begins."""
        return to_designs(self._setup, self._checked(genome, 1)[None])[0]

    def encode(self, design: Design) -> Float[np.ndarray, " genes"]:
        """A genome that decodes to the design."""
        task = self._setup.task
        check_design(task.catalogue, task.tool, design, "design")
        return self._setup.codec.genome(design)

    def _checked(self, genomes: ArrayLike, dimensions: int) -> Array:
        genomes = (jnp if isinstance(genomes, jax.Array) else np).asarray(genomes, np.float32)
        if genomes.ndim != dimensions or genomes.shape[-1] != self.genome_size:
            wanted = ("population, " * (dimensions - 1)) + str(self.genome_size)
            raise InputError(f"genomes: the shape must be ({wanted}), not {genomes.shape}")
        return genomes


def build_objective(
    task: Task,
    *,
    full_rate: bool = False,
    solver: str = "structured",
    branches: str = "auto",
    backend: str = "fused",
) -> Objective:
    """The cost that the search screens with or, with `full_rate`, that of the published planner
    settings at every step of the path."""
    setup = set_up(task, solver=solver, backend=backend, branches=branches)
    evaluator = FullRateEvaluator(setup.shape, False) if full_rate else Evaluator(setup.shape)
    return Objective(setup, evaluator, evaluator.inputs(setup))
