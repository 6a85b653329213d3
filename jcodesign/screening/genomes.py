"""The programs that evaluate, decode and build a batch of genomes."""

from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jcodesign.kit.design import Design
from jcodesign.robot.encoding import Candidate
from jcodesign.robot.padded import build
from jcodesign.runtime.compiling import compiled
from jcodesign.runtime.vector import Array, row_of
from jcodesign.screening.cost import Evaluation
from jcodesign.screening.evaluators import Evaluator, EvaluatorInputs
from jcodesign.screening.problem import Problem, ProgramShape, Setup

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
def build_models(shape: ProgramShape, problem: Problem, genomes: Array) -> tuple[Any, Array]:
    """Return each genome's MJX model, and the matrix that takes its joints to the model's."""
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
