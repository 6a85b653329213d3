"""`Objective`, on the gantry, whose motion is known in closed form."""

import numpy as np
import pytest
from motions import DATA

import jcodesign

QUICK = {"population": 64, "generations": 32}  # as in the tests of refinement, which compile it


@pytest.fixture(scope="module")
def task():
    return jcodesign.load_task(DATA / "gantry.toml")


@pytest.fixture(scope="module")
def winner(task):
    return jcodesign.optimize(task, **QUICK)


@pytest.fixture(scope="module")
def objective(task):
    return jcodesign.build_objective(task)


@pytest.fixture(scope="module")
def genomes(winner, objective):
    """The winner's modules with other mounts and bent moves, and then random genomes."""
    random = np.random.default_rng(0)
    genomes = np.float32(random.random((16, objective.genome_size)))
    genomes[:8] = winner.genome
    genomes[:8, objective.genes["ports"]] += 0.01  # so that they are not taken for a result's
    genomes[:8, objective.genes["mount"]] = genomes[8:, objective.genes["mount"]]
    genomes[:8, objective.genes["via_offsets"]] += 0.005 * random.normal(size=(8, 1))
    return genomes


def test_the_genes_cover_the_genome_and_the_mount_s_move_only_the_mount(objective, genomes):
    covered = [k for part in objective.genes.values() for k in range(part.start, part.stop)]
    assert covered == list(range(objective.genome_size))
    first, second = map(objective.decode, genomes[:2])
    assert first.modules == second.modules and first.mount != second.mount


def test_a_genome_is_verified_on_the_clock_that_the_objective_gave_it(objective, genomes):
    seen = objective(genomes)
    feasible = np.flatnonzero(seen.feasible)
    assert len(feasible) >= 3
    for row in feasible[:3]:
        verified = objective.verify(genomes[row])
        assert verified.feasible and not verified.remarks
        assert verified.design.mount == objective.decode(genomes[row]).mount
        wanted = float(seen.metrics["cycle_time"][row])
        assert verified.metrics["cycle_time"] == pytest.approx(wanted, rel=0.01)


def test_a_winner_s_genome_gives_the_winner_back(objective, winner, tmp_path):
    winner.save(tmp_path)
    for genome in (winner.genome, jcodesign.load_result(tmp_path).genome.tolist()):
        again = objective.verify(genome)
        assert again.feasible and again.design.modules == winner.design.modules
        assert again.design.mount.rpy == pytest.approx(winner.design.mount.rpy, abs=1e-5)
        assert again.metrics["cycle_time"] == pytest.approx(winner.metrics["cycle_time"], rel=0.01)


@pytest.mark.unoptimised
def test_a_genome_is_feasible_if_and_only_if_no_slack_is_negative(objective, genomes):
    slacks = objective.constraints(genomes)
    holds = np.min(list(slacks.values()), axis=0) >= 0
    assert holds.tolist() == objective(genomes).feasible.tolist()
    assert holds.any() and not holds.all()


@pytest.mark.unoptimised
def test_a_rollout_goes_there_and_back_with_the_slides_own_motion(objective, genomes):
    seen, rollout = objective(genomes), objective.rollout(genomes, steps=400)
    row = int(np.argmax(seen.feasible))
    time, position, torque, tool = (np.asarray(each[row]) for each in rollout)
    assert time[-1] == pytest.approx(float(seen.metrics["cycle_time"][row]), rel=1e-4)
    np.testing.assert_allclose(tool[[0, -1]], [[-0.6, 0, 0.5]] * 2, atol=1e-3)
    assert tool[:, 0].max() == pytest.approx(0.6, abs=1e-3)
    # The slides are at right angles, so the tool goes as far as the joints do.
    ways = [np.linalg.norm(np.diff(each, axis=0), axis=1) for each in (position, tool)]
    np.testing.assert_allclose(*ways, atol=1e-5)
    # The last slide is level, so its force goes with its acceleration.
    acceleration = np.gradient(np.gradient(position[:, 2], time), time)
    assert np.corrcoef(acceleration, torque[:, 2])[0, 1] > 0.95


def test_a_genome_and_a_design_are_not_taken_for_each_other(objective, task, winner):
    with pytest.raises(jcodesign.InputError, match=r"objective\.verify"):
        jcodesign.evaluate(task, winner.genome)
    with pytest.raises(jcodesign.InputError, match=r"objective\.encode"):
        objective.verify(winner.design)
    with pytest.raises(jcodesign.InputError, match="not a finite number"):
        objective.verify(np.nan * winner.genome)
