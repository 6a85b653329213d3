"""`jcodesign verify`: judge a result folder afresh and print every margin."""

import argparse
import json
from collections.abc import Sequence
from dataclasses import asdict

from jcodesign.result import load_result
from jcodesign.results.document import design_document, strict
from jcodesign.verification.simulate import simulate
from jcodesign.verification.verdict import Margin


def run(args: argparse.Namespace) -> int:
    result = load_result(args.result)
    simulation = simulate(result.task, result.design, result.trajectory) if args.simulate else None
    if args.json:
        document = design_document(result)
        if simulation:
            margins = [asdict(margin) for margin in simulation.margins]
            document["simulation"] = strict({"passed": simulation.passed, "margins": margins})
        print(json.dumps(document, indent=2))
    else:
        print(_table(result.verdict.margins), end="\n\n")
        if simulation:
            print("Under physics and feedback:", _table(simulation.margins), sep="\n", end="\n\n")
        print(", ".join(f"{name} {value:.4g}" for name, value in result.metrics.items()))
        print(_conclusion("Feasible", "Not feasible", result.verdict.margins))
        if simulation:
            print(_conclusion("Simulation passed", "Simulation failed", simulation.margins))
    return 0 if result.feasible and (simulation is None or simulation.passed) else 1


def _table(margins: Sequence[Margin]) -> str:
    rows = [("", "slack", "kind", "value", "limit", "unit", "time (s)", "where")]
    rows += [
        (
            "ok" if margin.slack >= 0 else "BROKEN",
            f"{margin.slack:.1%}",
            margin.kind.replace("_", " "),
            f"{margin.value:.4g}",
            f"{margin.limit:.4g}",
            margin.unit,
            f"{margin.time:.2f}",
            margin.where,
        )
        for margin in margins
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            f"{cell:{side}{width}}"
            for cell, side, width in zip(row, "<><>><><", widths, strict=True)
        ).rstrip()
        for row in rows
    )


def _conclusion(passed: str, failed: str, margins: Sequence[Margin]) -> str:
    broken = [margin for margin in margins if not margin.slack >= 0]
    if not broken:
        return f"{passed}: all {len(margins)} limits hold."
    worst = broken[0]
    value, limit = (f"{number:.4g} {worst.unit}".strip() for number in (worst.value, worst.limit))
    return (
        f"{failed}: {len(broken)} of {len(margins)} limits broken. The worst is "
        f"{worst.kind.replace('_', ' ')}, {worst.where}: {value} against a limit of {limit}, "
        f"at {worst.time:.2f} s."
    )
