"""The cost of genomes, as a function for any optimiser."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jcodesign.errors import InputError
from jcodesign.kit.design import Design
from jcodesign.kit.rules import check_design
from jcodesign.robot.encoding import Candidate
from jcodesign.robot.padded import build
from jcodesign.runtime.compiling import compiled, compiler_options
from jcodesign.runtime.vector import Array, row_of
from jcodesign.screening.cost import Evaluation
from jcodesign.screening.evaluators import Evaluator, EvaluatorInputs
from jcodesign.screening.problem import Problem, ProgramShape, Setup, set_up
from jcodesign.task.task import Task

if TYPE_CHECKING:
    from mujoco import mjx

_DECODED_AT_ONCE = 32  # one size, so one compilation


@compiled
def evaluate_genomes(
    evaluator: Evaluator, inputs: EvaluatorInputs, genomes: Float[Array, "population genes"]
) -> tuple[Evaluation, Float[Array, "population genes"]]:
    """Evaluate genomes with each joint move checked in full, and settle their postures."""
    return evaluator(inputs, genomes, evaluator.every_phase(len(genomes)))


@compiled
def _decode_all(shape: ProgramShape, problem: Problem, genomes: Array) -> Candidate:
    return jax.vmap(partial(problem.decode, shape.encoding))(genomes)


@compiled
def _build_all(shape: ProgramShape, problem: Problem, genomes: Array) -> tuple[Any, Array]:
    from jcodesign.robot.simulation import driven_model  # importing MJX takes a second

    def one(candidate: Candidate) -> tuple[Any, Array]:
        return driven_model(build(shape.layout, problem.stock, candidate.design).arm)

    return jax.vmap(one)(_decode_all(shape, problem, genomes))


def to_candidates(setup: Setup, genomes: Float[Array, "count genes"]) -> list[Candidate]:
    """Decode genomes into candidates, on the host."""
    candidates = []
    for first in range(0, len(genomes), _DECODED_AT_ONCE):
        batch = np.asarray(genomes[first : first + _DECODED_AT_ONCE], np.float32)
        filled = np.resize(batch, (_DECODED_AT_ONCE, batch.shape[1]))
        decoded = jax.device_get(_decode_all(setup.shape, setup.problem, filled))
        candidates += [row_of(decoded, row) for row in range(len(batch))]
    return candidates


def to_designs(setup: Setup, genomes: Float[Array, "count genes"]) -> list[Design]:
    """Decode genomes into designs."""
    return [setup.codec.design(candidate) for candidate in to_candidates(setup, genomes)]


@dataclass(frozen=True, eq=False)
class Objective:
    """The cost of genomes for one task. Made by `build_objective`."""

    _setup: Setup
    _evaluator: Evaluator
    _inputs: EvaluatorInputs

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

    def models(self, genomes: ArrayLike) -> "mjx.Model":
        """The padded model of each genome, batched, for `mjx.step`. It carries no payload, and
        its origin is the path's first point."""
        return _build_all(self._setup.shape, self._setup.problem, self._checked(genomes, 2))[0]

    def joint_maps(self, genomes: ArrayLike) -> Float[Array, "population dofs slots"]:
        """For each model, the matrix that takes the design's joint values, padded with zeros, to
        `qpos`, `qvel` or `ctrl`. Joint j is read back at index `matrix[:, j].argmax()`."""
        return _build_all(self._setup.shape, self._setup.problem, self._checked(genomes, 2))[1]

    def decode(self, genome: ArrayLike) -> Design:
        """Return the genome's design. Its `start` is where inverse kinematics begins."""
        return to_designs(self._setup, self._checked(genome, 1)[None])[0]

    def encode(self, design: Design) -> Float[np.ndarray, " genes"]:
        """Return a genome that decodes to the design."""
        task = self._setup.task
        check_design(task.catalogue, task.tool, design, "design")
        return self._setup.codec.genome(self._setup.codec.candidate(design))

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
    evaluator = Evaluator(setup.shape, full_rate=full_rate)
    return Objective(setup, evaluator, evaluator.inputs(setup))
