"""`jcodesign benchmark`: how fast this machine's devices search, and whether they are right."""

import argparse
import json
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax

import jcodesign
from jcodesign.benchmark import agreement
from jcodesign.benchmark.agreement import Agreement, Group
from jcodesign.benchmark.reference import Reference, choose_reference, evaluate_reference
from jcodesign.benchmark.throughput import Throughput, measure_throughput
from jcodesign.errors import DeviceError, located
from jcodesign.io.phrases import number
from jcodesign.runtime.compiling import on_cpu
from jcodesign.runtime.devices import describe
from jcodesign.runtime.failures import is_out_of_memory
from jcodesign.search.settings import resolve
from jcodesign.task.task import Task
from jcodesign.task.task_file import load_task

CPU_POPULATIONS = (128, 512, 2048)
ACCELERATOR_POPULATIONS = (512, 2048, 8192, 32768)
COLUMNS = ("population", "candidates a second", "ms a generation", "compiling, s", "peak GB")


class Table(NamedTuple):
    """The populations that were measured, and the first that did not fit, if there was one."""

    rows: list[Throughput]
    out_of_memory: int | None


def run(args: argparse.Namespace) -> int:
    """Print the figures. If the devices do not agree with the CPU, that is their failure."""
    load = partial(load_task, args.task, args.set)
    task = load()
    jcodesign.configure(gpus=args.gpus)
    usual = CPU_POPULATIONS if on_cpu() else ACCELERATOR_POPULATIONS
    populations = sorted(set(args.populations or usual))
    with located("--populations"):
        for population in populations:
            resolve(task, {"population": population})

    # A line is shown as soon as it is known, since each may take minutes.
    show = partial(print, file=sys.stderr if args.json else sys.stdout, flush=True)
    print(
        "Each population and the comparison are compiled first. Allow some minutes.",
        file=sys.stderr,
    )
    show(f"{task.name} on {describe()}, with JAX {jax.__version__}\n")
    table = _measure(task, populations, show)

    reference = choose_reference()
    show(f"\nAgainst {reference.description}:")
    genomes = agreement.sample_genomes(task)
    found = jcodesign.build_objective(task)(genomes)
    outcome = agreement.compare(found, evaluate_reference(reference, load, genomes))
    show(_agreement_text(outcome))
    if args.json:
        print(json.dumps(_document(task, table, reference, outcome), indent=2))
    if not outcome.holds:
        raise DeviceError(
            f"The figures of {describe()} differ from those of {reference.description}, so a "
            "search here may miss good designs. The verdict on a result is still C MuJoCo's. "
            "Unset XLA_FLAGS if it is set, and try another version of JAX or of the driver."
        )
    return 0


def _measure(task: Task, populations: Sequence[int], show: Callable[[str], None]) -> Table:
    show(_line(COLUMNS))
    rows = []
    for population in populations:
        try:
            rows.append(measure_throughput(task, population))
        except Exception as error:  # XLA's has no class of its own
            if not is_out_of_memory(error):
                raise
            show(f"{_line([f'{population:,}'])}  does not fit in the memory")
            return Table(rows, out_of_memory=population)
        show(_line(_cells(rows[-1])))
    return Table(rows, out_of_memory=None)


def _cells(row: Throughput) -> list[str]:
    return [
        f"{row.population:,}",
        f"{row.candidates_per_second:,.0f}",
        number(1000 * row.generation_seconds),
        f"{row.compile_seconds:.1f}",
        "-" if row.peak_memory is None else f"{row.peak_memory / 1e9:.2f}",
    ]


def _line(cells: Sequence[str]) -> str:
    return "  ".join(cell.rjust(len(head)) for cell, head in zip(cells, COLUMNS, strict=False))


def _agreement_text(outcome: Agreement) -> str:
    rule = (
        f"A genome agrees if its cost, violation and metrics are within {agreement.TOLERANCE:.1%}, "
        f"and {agreement.LEAST_SHARE:.0%} of each kind must."
    )
    lines = [
        _group_text("feasible", outcome.feasible),
        _group_text("infeasible", outcome.infeasible),
        rule,
        "They agree." if outcome.holds else "They DO NOT agree.",
    ]
    return "\n".join(f"  {line}" for line in lines)


def _group_text(kind: str, group: Group) -> str:
    if not group.genomes:
        return f"No {kind} genome was found, so none was compared."
    return (
        f"{group.agreeing} of {group.genomes} {kind} genomes agree. "
        f"The median difference is {group.median_difference:.1e}."
    )


def _document(task: Task, table: Table, reference: Reference, outcome: Agreement) -> dict[str, Any]:
    return {
        "task": task.name,
        "device": describe(),
        "jax": jax.__version__,
        "populations": [row._asdict() for row in table.rows],
        "out_of_memory": table.out_of_memory,
        "agreement": {
            "holds": outcome.holds,
            "reference": reference.description,
            "tolerance": agreement.TOLERANCE,
            "least_share": agreement.LEAST_SHARE,
            "feasible": outcome.feasible._asdict(),
            "infeasible": outcome.infeasible._asdict(),
        },
    }
