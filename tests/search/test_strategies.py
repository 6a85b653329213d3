"""evosax's strategies as the method."""

import signal
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from motions import DATA

import jcodesign
from jcodesign.screening.evaluators import Evaluator
from jcodesign.screening.problem import set_up
from jcodesign.search.signals import Terminated
from jcodesign.search.strategies import Strategy


@pytest.fixture(scope="module")
def task():
    return jcodesign.load_task(DATA / "gantry.toml")


def test_a_strategy_finds_a_design_and_resumes_to_the_same_one(task, tmp_path, monkeypatch):
    def interrupt(self, row, expected):
        if row.generation == 10:
            signal.raise_signal(signal.SIGTERM)

    asked = {"method": "Sep_CMA_ES", "population": 32, "generations": 40, "without": ["refinement"]}
    whole = jcodesign.optimize(task, **asked)
    assert whole.feasible and whole.settings["method"] == "Sep_CMA_ES"
    assert whole.history[0].sigma == pytest.approx(0.25, rel=0.2)
    assert whole.history[-1].feasible_fraction > whole.history[0].feasible_fraction + 0.2

    path = tmp_path / "checkpoint.npz"
    monkeypatch.setattr("jcodesign.search.progress.Bar.update", interrupt)
    with pytest.raises(Terminated):
        jcodesign.optimize(task, **asked, checkpoint=path)
    resumed = jcodesign.optimize(task, checkpoint=path, resume=True)
    assert resumed.is_same_arm(whole)
    assert [row.sigma for row in resumed.history] == [row.sigma for row in whole.history]


# One that is given a step and an optimiser, and one with several populations.
@pytest.mark.parametrize("name", ["Open_ES", "SV_CMA_ES"])
def test_a_strategy_reaches_the_bottom_of_a_bowl(task, name):
    setup = set_up(task)
    strategy = Strategy(name, Evaluator(setup.shape), population=32, runs=1)
    context = SimpleNamespace(archive=SimpleNamespace(add=lambda *_: None))

    def generation(state, key):
        genomes, _, state = strategy.ask(key, context, state)
        found = SimpleNamespace(cost=((genomes - 0.4) ** 2).sum(-1))
        outcome = SimpleNamespace(asked=genomes, settled=genomes, evaluation=found)
        return strategy.tell(key, context, state, outcome)[0], found.cost.min()

    @jax.jit
    def costs(key):
        no_guess = np.full(setup.shape.encoding.size, np.nan, np.float32)
        state = strategy.init(key, setup.problem, no_guess)
        return jax.lax.scan(generation, state, jax.random.split(key, 300))[1]

    first, *_, last = costs(jax.random.key(0)).tolist()
    assert last < 0.1 * first


def test_a_misspelt_strategy_is_named(task):
    with pytest.raises(jcodesign.InputError, match="Sep_CMA_ES"):
        jcodesign.optimize(task, method="SepCMAES")
