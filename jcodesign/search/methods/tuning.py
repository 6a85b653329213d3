"""CMA-ES on the continuous part of one genome: its mount, its postures and its swerves.

These are coupled: moving the mount pays only if the postures move with it. CMA-ES learns a
covariance in a time that grows with the square of the dimension, so it works in a subspace of fixed
size: the mount's six axes, and random directions in each station's posture and swerves.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from jcodesign.evaluation.problem import Problem
from jcodesign.geometry.vector import Array, floats, norm
from jcodesign.robot.encoding import Encoding, Genes
from jcodesign.search.methods import cmaes

DIRECTIONS = 14  # beside the mount's
FIRST_STEP = 0.01


class Tuning(NamedTuple):
    """A distribution over `centre + point @ basis`."""

    centre: Float[Array, " genes"]
    basis: Float[Array, "dimensions genes"]
    distribution: cmaes.Distribution
    points: Float[Array, "samples dimensions"]  # that were last drawn

    @staticmethod
    def idle(genome: Float[Array, " genes"], samples: int) -> "Tuning":
        """With no subspace yet."""
        dimensions = 6 + DIRECTIONS
        distribution = cmaes.begin(samples, jnp.zeros(dimensions), FIRST_STEP)
        basis, points = jnp.zeros((dimensions, len(genome))), jnp.zeros((samples, dimensions))
        return Tuning(genome, basis, distribution, points)

    def about(
        self,
        encoding: Encoding,
        problem: Problem,
        key: PRNGKeyArray,
        centre: Float[Array, " genes"],
    ) -> "Tuning":
        """Afresh, about that genome and in a new subspace."""
        return Tuning.idle(centre, len(self.points))._replace(
            basis=_basis(encoding, problem, key, centre)
        )

    def genomes(self) -> Float[Array, "samples genes"]:
        """The points, as genomes."""
        return self.centre + self.points @ self.basis

    def updated(self, fitness: Float[Array, " samples"]) -> "Tuning":
        """Toward the points of least fitness."""
        return self._replace(distribution=cmaes.update(self.distribution, self.points, fitness))


def _basis(encoding: Encoding, problem: Problem, key: PRNGKeyArray, centre: Array) -> Array:
    """A swerve that is zero stays so."""
    genes, rows = encoding.split(centre), np.arange(DIRECTIONS)
    stations = problem.itinerary.visited.sum() if encoding.joint_moves else 1
    shift_key, noise_key = jax.random.split(key)
    station = (rows + jax.random.randint(shift_key, (), 0, stations)) % stations
    noise = jax.random.normal(noise_key, (DIRECTIONS, genes.postures.shape[1]))
    nothing = Genes(*map(jnp.zeros_like, genes))

    def direction(station: Array, lap: Array, noise: Array) -> Array:
        here = (np.arange(len(genes.postures)) == station)[:, None]
        posture = nothing._replace(postures=here * noise).genome()
        if encoding.joint_moves:
            swerve = nothing._replace(
                swerves=here[..., None] * (genes.swerves - 0.5) * noise
            ).genome()
            posture = jnp.where((lap % 2 == 1) & (norm(swerve) > 1e-4), swerve, posture)
        return posture / norm(posture)

    mount = jax.vmap(lambda axis: nothing._replace(mount=axis).genome())(floats(np.eye(6)))
    return jnp.vstack([mount, jax.vmap(direction)(station, rows // stations, noise)])
