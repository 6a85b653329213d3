"""The cost of genomes, as a function for any optimiser."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from chex import Array

from jcodesign.errors import InputError
from jcodesign.evaluation.cost import Evaluation
from jcodesign.evaluation.pipeline import Manner, roll_out, screen
from jcodesign.evaluation.problem import FullRate, Problem, Setup, Shape, branch_rules, set_up
from jcodesign.kit.design import Design
from jcodesign.kit.rules import check_design
from jcodesign.robot.encoding import Candidate, decode, with_start
from jcodesign.robot.padded import build
from jcodesign.runtime.devices import compiler_options, program, spread
from jcodesign.task.task import Task

PUBLISHED = Manner(guided=np.False_, balancing=np.True_)
_DECODED_AT_ONCE = 32  # one size, so one compilation


def score_genome(
    shape: Shape, inputs: tuple[Problem, FullRate | None], genome: Array
) -> tuple[Evaluation, Array]:
    """Screened or, given the full rate, as published. Screening also settles the genome's start
    keys on the posture that it found."""
    problem, full = inputs
    candidate = decode(shape.stock, problem.bounds, genome, problem.rules.single)
    if full is not None:
        return roll_out(shape, problem, full, candidate, PUBLISHED)[0], genome
    evaluation, start = screen(shape, problem, candidate)
    return evaluation, with_start(shape.stock, genome, start)


@program
def score_genomes(shape: Shape, inputs: tuple, genomes: Array) -> tuple[Evaluation, Array]:
    return spread(lambda inputs, genome: score_genome(shape, inputs, genome), inputs, genomes)


@program
def _decode_all(shape: Shape, problem: Problem, genomes: Array) -> Candidate:
    return jax.vmap(lambda g: decode(shape.stock, problem.bounds, g, problem.rules.single))(genomes)


@program
def _build_all(shape: Shape, problem: Problem, genomes: Array) -> Any:
    candidates = _decode_all(shape, problem, genomes)
    return jax.vmap(lambda candidate: build(shape.stock, candidate).model)(candidates)


def to_designs(setup: Setup, genomes: Array) -> list[Design]:
    designs = []
    for first in range(0, len(genomes), _DECODED_AT_ONCE):
        batch = np.asarray(genomes[first : first + _DECODED_AT_ONCE], np.float32)
        filled = np.resize(batch, (_DECODED_AT_ONCE, batch.shape[1]))
        leaves, structure = jax.tree.flatten(_decode_all(setup.shape, setup.problem, filled))
        rows = zip(*(np.asarray(leaf)[: len(batch)] for leaf in leaves), strict=True)
        designs += [setup.codec.design(jax.tree.unflatten(structure, row)) for row in rows]
    return designs


@dataclass(frozen=True, eq=False)
class Objective:
    """Made by `build_objective`. Call it with genomes (population, genome_size)."""

    _setup: Setup
    _full_rate: bool

    @property
    def genome_size(self) -> int:
        return self._setup.codec.genome_size

    @property
    def compiler_options(self) -> dict[str, Any]:
        """For your own `jax.jit`, if you call the objective inside one."""
        return compiler_options()

    def __call__(self, genomes: Array) -> Evaluation:
        setup = self._setup
        inputs = (setup.problem, setup.full_rate if self._full_rate else None)
        return score_genomes(setup.shape, inputs, self._checked(genomes, 2))[0]

    def models(self, genomes: Array) -> Any:
        """The padded `mjx.Model` of each genome, batched; placed about the path's first point."""
        return _build_all(self._setup.shape, self._setup.problem, self._checked(genomes, 2))

    def decode(self, genome: Array) -> Design:
        """Its `start` is where inverse kinematics begins."""
        return to_designs(self._setup, self._checked(genome, 1)[None])[0]

    def encode(self, design: Design) -> np.ndarray:
        task = self._setup.task
        check_design(task.catalogue, task.tool, design, "design")
        return self._setup.codec.genome(design)

    def _checked(self, genomes: Array, dimensions: int) -> Array:
        genomes = (jnp if isinstance(genomes, jax.Array) else np).asarray(genomes, np.float32)
        if genomes.ndim != dimensions or genomes.shape[-1] != self.genome_size or not genomes.size:
            wanted = ("population, " * (dimensions - 1)) + str(self.genome_size)
            raise InputError(f"genomes: the shape must be ({wanted}), not {genomes.shape}")
        return genomes


def build_objective(
    task: Task, *, full_rate: bool = False, solver: str = "structured", branches: str = "auto"
) -> Objective:
    """The cost that the search screens with or, with `full_rate`, that of the published planner
    settings at every step of the path."""
    return Objective(set_up(task, solver, branch_rules(task, branches)), full_rate)
