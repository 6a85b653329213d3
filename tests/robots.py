"""Random designs, and their traced counterparts."""

import jax
import numpy as np
from stages import stack

from jcodesign.evaluation.objective import to_designs
from jcodesign.robot.arm import read_arm
from jcodesign.robot.padded import build
from jcodesign.runtime.devices import compiled, map_population


def random_designs(setup, count, seed=0, fewest_joints=1):
    genomes = np.random.default_rng(seed).random((40 * count, setup.codec.genome_size))
    designs = to_designs(setup, genomes)
    modules = setup.task.catalogue.modules

    def main_joints(design):
        return len(design.start) - sum(len(modules[name].joints) for name in design.assist)

    designs = [design for design in designs if main_joints(design) >= fewest_joints]
    assert len(designs) >= count
    return designs[:count]


def on_each(setup, designs, function, *rows):
    """`function(robot, arm, *row)` for each design, compiled and batched as the search is."""

    def one(_, entry):
        robot = build(setup.shape.stock, entry[0])
        return function(robot, read_arm(robot), *entry[1:])

    run = compiled(lambda _, batch: map_population(one, None, batch))
    return jax.device_get(run(None, (stack(setup, designs), *map(np.float32, rows))))
