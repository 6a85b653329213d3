"""`jcodesign benchmark`. The searches and objectives are those that other tests compile."""

import json
from functools import partial
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from motions import CYCLE_TASK, workshop_task

import jcodesign
from jcodesign.benchmark import agreement, reference, throughput
from jcodesign.benchmark.agreement import compare
from jcodesign.cli import benchmark
from jcodesign.cli.main import main
from jcodesign.history import Generation
from jcodesign.screening.cost import INFEASIBLE, Evaluation


def evaluation(feasible=20, infeasible=40):
    """Make up the figures of so many genomes."""
    is_feasible = np.arange(feasible + infeasible) < feasible
    time = np.linspace(10, 20, len(is_feasible))
    violation = np.where(is_feasible, 0.0, time / 4)
    return Evaluation(*[None] * len(Evaluation._fields))._replace(
        cost=np.where(is_feasible, np.log(time), INFEASIBLE + violation),
        feasible=is_feasible,
        violation=violation,
        metrics={"cycle_time": time, "price": 0 * time},
    )


def slower(sound, rows, factor):
    time = sound.metrics["cycle_time"].copy()
    time[rows] *= factor
    return sound._replace(metrics=sound.metrics | {"cycle_time": time})


def rejecting(sound, violation):
    """The same figures from a device that finds at least that violation everywhere."""
    violation = np.maximum(sound.violation, violation)
    return sound._replace(cost=INFEASIBLE + violation, violation=violation, feasible=violation < 0)


@pytest.mark.parametrize(
    ("fault", "holds"),
    [
        (lambda sound: slower(sound, slice(None), 1.0005), True),
        (lambda sound: slower(sound, slice(None), 1.002), False),
        (lambda sound: slower(sound, slice(2), 2.0), True),
        (lambda sound: slower(sound, slice(3), 2.0), False),  # 5% of all, and 15% of the feasible
        (lambda sound: slower(sound, slice(20, None), np.nan), False),
        (lambda sound: sound._replace(cost=sound.cost + 0.01), False),
        (lambda sound: rejecting(sound, 1e-5), True),
        (lambda sound: rejecting(sound, 0.01), False),
        (lambda sound: rejecting(sound, 0.0), False),
    ],
)
def test_rounding_passes_and_a_fault_does_not(fault, holds):
    assert compare(fault(evaluation()), evaluation()).holds == holds


@pytest.mark.unoptimised
def test_the_reference_process_gives_this_one_s_figures_and_not_another_task_s(tmp_path):
    task = workshop_task(tmp_path, overrides={"limits.joints": 3}, text=CYCLE_TASK)
    objective = jcodesign.build_objective(task)
    genome = np.random.default_rng(0).random((1, objective.genome_size), np.float32)
    load = partial(jcodesign.load_task, tmp_path / "workshop.toml", {"limits.joints": 3})
    expected = reference.evaluate_reference(reference.SAME_CODE, load, genome)
    assert compare(objective(genome), expected).holds
    heavier = jcodesign.load_task(tmp_path / "workshop.toml", {"limits.joints": 3, "payload": 5})
    assert not compare(jcodesign.build_objective(heavier)(genome), expected).holds


def test_a_cpu_is_not_compared_with_the_same_code(monkeypatch):
    monkeypatch.setattr(reference, "on_cpu", lambda: True)
    assert reference.choose_reference().backend != "fused"
    monkeypatch.setattr(reference, "on_cpu", lambda: False)
    assert reference.choose_reference().backend == "fused"


def test_the_rate_leaves_out_compiling_and_the_host_s_turns(monkeypatch):
    ends = 60 + np.cumsum([0.1, 0.1, 3.0, 0.1, 0.1])
    rows = [Generation(k, seconds, 0, 0.0, 0.0, 0.0, 0.0) for k, seconds in enumerate(ends)]
    clock = iter([100.0, 100.0 + ends[-1]])
    gpus = [SimpleNamespace(memory_stats=lambda n=n: {"peak_bytes_in_use": n}) for n in (5, 7)]
    monkeypatch.setattr(throughput, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    monkeypatch.setattr(
        throughput, "run_generations", lambda *_: SimpleNamespace(history=rows.copy)
    )
    monkeypatch.setattr(jax, "local_devices", lambda: gpus)
    assert throughput.measure_throughput(None, 500) == pytest.approx((500, 5000, 0.1, 60, 7))


@pytest.fixture
def command(monkeypatch, tmp_path):
    """The command with real searches, on a device that holds 64 candidates and no more."""
    workshop_task(tmp_path)

    def measure(task, population):
        if population > 64:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return throughput.measure_throughput(task, population)

    def objective(genomes):
        assert len(np.unique(genomes, axis=0)) == agreement.GENOMES
        return evaluation()

    monkeypatch.setattr(benchmark, "measure_throughput", measure)
    monkeypatch.setattr(agreement, "SEARCH_POPULATION", 64)
    monkeypatch.setattr(agreement, "SEARCH_GENERATIONS", 10)
    monkeypatch.setattr(jcodesign, "build_objective", lambda _: objective)
    return ["benchmark", str(tmp_path / "workshop.toml"), "--populations", "256,64,128"]


def test_the_table_ends_where_the_memory_does(command, monkeypatch, capsys):
    monkeypatch.setattr(benchmark, "evaluate_reference", lambda *_: evaluation())
    assert main(command) == 0
    _, table, comparison = capsys.readouterr().out.split("\n\n")
    _, measured, too_large = (line.split() for line in table.splitlines())
    assert measured[0] == "64" and " ".join(too_large) == "128 does not fit in the memory"
    assert "20 of 20 feasible genomes agree" in comparison and "They agree." in comparison


def test_devices_that_disagree_fail_and_the_figures_are_still_given(command, monkeypatch, capsys):
    other = slower(evaluation(), slice(10), 1.01)
    monkeypatch.setattr(benchmark, "evaluate_reference", lambda *_: other)
    assert main([*command, "--json"]) == 4
    output, message = capsys.readouterr()
    document = json.loads(output)
    assert [row["population"] for row in document["populations"]] == [64]
    assert document["out_of_memory"] == 128
    assert document["agreement"]["feasible"]["agreeing"] == 10
    assert not document["agreement"]["holds"] and "error: The figures of" in message


def test_a_bad_population_is_refused_before_any_is_measured(capsys):
    assert main(["benchmark", "--populations", "512,9999999"]) == 2
    output, message = capsys.readouterr()
    assert not output and "--populations: population: must be" in message
