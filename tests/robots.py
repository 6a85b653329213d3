"""Random designs, and their traced counterparts."""

import jax
import numpy as np

from jcodesign.planning.programs import plan_all_coarsely
from jcodesign.planning.tracking import TrackingJob, track_all
from jcodesign.robot.padded import build
from jcodesign.runtime.batching import map_population
from jcodesign.runtime.compiling import compiler_options, for_platform
from jcodesign.runtime.vector import stacked
from jcodesign.screening.genomes import to_designs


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
    return stacked([setup.codec.candidate(design) for design in designs])


def run(function, *arguments):
    """Compile and call a function as the package does, but store no traced program."""
    jitted = jax.jit(
        lambda *arguments: for_platform("cpu", function, *arguments),
        compiler_options=compiler_options(),
    )
    return jax.device_get(jitted(*arguments))


def on_each(setup, designs, function, *rows):
    """Return `function(robot, arm, seed, *row)` for each design, batched as the search is."""

    def one(problem, entry):
        candidate, *row = entry
        robot = build(setup.shape.layout, problem.stock, candidate.design)
        return function(robot, robot.arm, robot.in_slots(candidate.motion.postures[0]), *row)

    batch = (stack(setup, designs), *map(np.float32, rows))
    return run(lambda problem, batch: map_population(one, problem, batch), setup.problem, batch)


def track(setup, design):
    """Run the MPC alone, unguided, from the design's `start`. Return positions (steps, joints)."""
    [coarse] = plan_all_coarsely(setup, [setup.codec.candidate(design)])
    reference = setup.task.reference
    still = np.tile(design.start, (len(reference.time), 1))
    return track_all(setup, [TrackingJob(coarse.robot.arm, reference, still, False)])[0]
