"""run.json: how one run ended. It is written last, so a run that has one need not be repeated."""

import json
import math
from dataclasses import replace

from jcodesign.errors import InputError
from jcodesign.io.writing import write_new
from jcodesign.kit.design_file import design_from_json, design_to_json
from jcodesign.studies.record import Run

RUN = "run.json"


def write_run(run: Run) -> None:
    """Write the file into the run's folder, whole or not at all."""
    document = {
        "status": run.status,
        "error": run.error,
        "seconds": run.seconds,
        "population": run.population,
        "metrics": {name: _to_json(value) for name, value in run.metrics.items()},
        "design": run.design and design_to_json(replace(run.design, start=None)),
        "best": [_to_json(value) for value in run.best],
    }
    write_new({run.folder / RUN: json.dumps(document).encode()}, force=True)


def read_run(pending: Run) -> Run:
    """Fill a run in from its file. If that is missing or damaged, the run is still pending."""
    path = pending.folder / RUN
    try:
        document = json.loads(path.read_bytes())
        return replace(
            pending,
            status=document["status"],
            error=document["error"],
            seconds=document["seconds"],
            population=document["population"],
            metrics={name: _from_json(value) for name, value in document["metrics"].items()},
            design=document["design"] and design_from_json(document["design"], str(path)),
            best=tuple(map(_from_json, document["best"])),
        )
    except (OSError, InputError, ValueError, KeyError, TypeError, AttributeError):
        return pending


def _to_json(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _from_json(value: float | None) -> float:
    return math.nan if value is None else float(value)
