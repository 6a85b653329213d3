"""The best genomes found: for each joint count and kind of arm, and along the trade-off."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, PRNGKeyArray

from jcodesign.evaluation.cost import INFEASIBLE, WORST, Evaluation
from jcodesign.geometry.vector import Array, floats
from jcodesign.robot.encoding import Encoding

BANDS = 64  # cells along the trade-off
BAND_WIDTHS = (0.04, 0.2)  # in the logarithm of each further objective, if there is one, or two
NEAR_MISSES = 3  # infeasible genomes that count as elites while nothing is feasible
UNBOUNDED = 1e30


class Elite(NamedTuple):
    """A genome in the archive, and what its evaluation found."""

    genome: Float[Array, "*cells genes"]
    cost: Float[Array, "*cells"]
    merit: Float[Array, "*cells"]
    objective: Float[Array, "*cells"]  # the first metric to minimise, or the score
    traits: Float[Array, "*cells 3"]  # the joint count, and the second and third objective or 0

    @property
    def feasible(self) -> Bool[Array, "*cells"]:
        """As far as the evaluator can tell."""
        return self.cost < INFEASIBLE


def traits(evaluation: Evaluation) -> Float[Array, "population 3"]:
    """What a user trades the first objective against."""
    return jnp.column_stack([evaluation.joints, evaluation.objectives[:, 1:]])


class Archive(NamedTuple):
    """Each cell keeps its cheapest genome. Cell 2 j holds single arms with j joints, and 2 j + 1
    those with an assist branch. The last BANDS hold feasible arms by their further objectives."""

    cells: Elite

    @staticmethod
    def empty(encoding: Encoding) -> "Archive":
        """With no genome in any cell."""
        count = 2 * (encoding.stock.slots + 1) + BANDS
        genomes, zeros = np.full((count, encoding.size), 0.5), np.zeros(count)
        cells = (genomes, zeros + 2 * WORST, zeros, zeros, np.zeros((count, 3)))
        return Archive(Elite._make(map(floats, cells)))

    def add(self, genomes: Float[Array, "population genes"], evaluation: Evaluation) -> "Archive":
        """With each genome that beats the one in its cell."""
        cells, own = np.arange(len(self.cells.cost))[:, None], traits(evaluation)
        second, third = jnp.log(jnp.maximum(own[:, 1:], 1e-9)).T
        side = int(BANDS**0.5)
        square = second // BAND_WIDTHS[1] % side * side + third // BAND_WIDTHS[1] % side
        band = jnp.where(own[:, 2] > 0, square, second // BAND_WIDTHS[0] % BANDS)
        belongs = cells == 2 * evaluation.joints + evaluation.assisted
        belongs |= (
            (cells == len(cells) - BANDS + band) & evaluation.feasible & (own[:, 1:] > 0).any(1)
        )
        costs = jnp.where(belongs, evaluation.cost, jnp.inf)
        best, better = costs.argmin(-1), costs.min(-1) < self.cells.cost
        offered = Elite(
            genomes, evaluation.cost, evaluation.merit, evaluation.objectives[:, 0], own
        )
        chosen = (
            jnp.where(better, jnp.asarray(new)[best].T, old.T).T
            for new, old in zip(offered, self.cells, strict=True)
        )
        return Archive(Elite(*chosen))

    def leader(self) -> Elite:
        """The cheapest of all."""
        return self._cell(self.cells.cost.argmin())

    def best_merit(self, caps: Float[Array, "3"]) -> Float[Array, ""]:
        """Of the feasible genomes whose traits are within the caps; minus infinity if none is."""
        within = self.cells.feasible & (self.cells.traits <= caps).all(-1)
        return jnp.where(within, self.cells.merit, -jnp.inf).max()

    def sample(self, key: PRNGKeyArray) -> Elite:
        """One of the elites. The end of the trade-off is as likely as a third of the rest."""
        chosen = self._are_elite()
        trait = jnp.where(
            self.cells.traits[:, 1] > 0, self.cells.traits[:, 1], self.cells.traits[:, 0]
        )
        end = jnp.where(chosen, trait, jnp.inf).argmin() == np.arange(len(chosen))
        return self._cell(jax.random.categorical(key, jnp.log(chosen + end * chosen.sum() / 3)))

    def elites(self) -> list[Elite]:
        """On the host, the cheapest first: the trade-off, and the best of each joint count."""
        cells = jax.device_get(self.cells)
        wanted = np.arange(len(cells.cost)) < len(cells.cost) - BANDS
        wanted = (wanted & (cells.cost <= WORST) & (cells.traits[:, 0] > 0)) | _undominated(cells)
        found = {cells.genome[k].tobytes(): k for k in np.flatnonzero(wanted)}
        return [
            Elite(*(rows[k] for rows in cells)) for k in sorted(found.values(), key=cells.cost.item)
        ]

    def without(self, genome: Float[np.ndarray, " genes"], fallback: "Archive") -> "Archive":
        """On the host: the genome's cells take the fallback's content."""
        return self._mixed(genome, fallback, self)

    def only(self, genome: Float[np.ndarray, " genes"], fallback: "Archive") -> "Archive":
        """On the host: the fallback, with the genome in the cells that it has here."""
        return self._mixed(genome, self, fallback)

    def _mixed(self, genome: np.ndarray, there: "Archive", elsewhere: "Archive") -> "Archive":
        holds = (np.asarray(self.cells.genome) == genome).all(-1)
        pairs = zip(there.cells, elsewhere.cells, strict=True)
        return Archive(Elite(*(np.where(holds, a.T, b.T).T for a, b in pairs)))

    def _cell(self, index: Array) -> Elite:
        return Elite(*(jnp.asarray(rows)[index] for rows in self.cells))

    def _are_elite(self) -> Array:
        cells = self.cells
        near = (cells.cost < cells.cost[:, None]).sum(-1) < NEAR_MISSES
        filled = (cells.cost <= WORST) | (cells.cost.min() > WORST)
        return jnp.where(cells.feasible.any(), _undominated(cells), near & filled)


def _undominated(cells: Elite) -> Array:
    """Feasible, and beaten by no other in both cost and traits. The joint count is a trait only
    for a task with one objective."""
    single = (cells.traits[:, 1:] == 0).all()
    own = cells.traits * (single | (np.arange(3) > 0))
    beats = (cells.cost < cells.cost[:, None]) & (own <= own[:, None]).all(-1)
    return cells.feasible & ~beats.any(-1)
