"""Random designs, and their traced counterparts."""

import jax
import numpy as np

from jcodesign.evaluation.objective import to_designs
from jcodesign.finalists.programs import TrackingJob, track_all
from jcodesign.robot.arm import read_arm
from jcodesign.robot.padded import build
from jcodesign.runtime.devices import compiled, map_population, vectorise


def random_designs(setup, count, seed=0, fewest_joints=1):
    genomes = np.random.default_rng(seed).random((40 * count, setup.codec.encoding.size))
    designs = to_designs(setup, genomes)
    modules = setup.task.catalogue.modules

    def main_joints(design):
        return len(design.start) - sum(len(modules[name].joints) for name in design.assist)

    designs = [design for design in designs if main_joints(design) >= fewest_joints]
    assert len(designs) >= count
    return designs[:count]


def stack(setup, designs):
    return jax.tree.map(lambda *rows: np.stack(rows), *map(setup.codec.candidate, designs))


def on_each(setup, designs, function, *rows):
    """`function(robot, arm, seed, *row)` for each design, compiled and batched as the search is."""

    def one(_, entry):
        robot = build(setup.codec.stock, entry[0])
        return function(robot, read_arm(robot), robot.in_slots(entry[0].postures[0]), *entry[1:])

    run = compiled(lambda _, batch: map_population(one, None, batch))
    return jax.device_get(run(None, (stack(setup, designs), *map(np.float32, rows))))


@compiled
def _arms(shape, candidates):
    return vectorise(lambda one: read_arm(build(shape.encoding.stock, one)))(candidates)


def track(setup, design):
    """The MPC alone, unguided, from the design's `start`: positions (steps, joints)."""
    arms = jax.device_get(_arms(setup.shape, stack(setup, [design] * 4)))
    reference = setup.task.reference
    still = np.tile(design.start, (len(reference.time), 1))
    job = TrackingJob(jax.tree.map(lambda rows: rows[0], arms), reference, still, False)
    return track_all(setup, [job])[0]
