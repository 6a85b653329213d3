"""The figures that the devices are compared with.

They are computed on the CPU, in a process of its own, since JAX picks its devices once.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jcodesign.errors import DeviceError
from jcodesign.objective import build_objective
from jcodesign.runtime.compiling import on_cpu
from jcodesign.runtime.setup import configure
from jcodesign.screening.cost import Evaluation
from jcodesign.task.task import Task


class Reference(NamedTuple):
    """One way to evaluate genomes on the CPU."""

    description: str
    backend: str
    cores: int | None  # None for all


SAME_CODE = Reference("the same screening on the CPU", "fused", None)
# A CPU would always agree with itself, so it is checked against other code.
OTHER_CODE = Reference("screening with MJX's kinematics and dynamics on one CPU core", "mjx", 1)


def choose_reference() -> Reference:
    """Return the reference that suits this process's devices."""
    return OTHER_CODE if on_cpu() else SAME_CODE


def evaluate_reference(
    reference: Reference, load: Callable[[], Task], genomes: Float[np.ndarray, "genomes genes"]
) -> Evaluation:
    """Evaluate genomes in a new process. `load` is pickled, and gives the task there."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "exchange")
        path.write_bytes(pickle.dumps((reference.backend, reference.cores, load, genomes)))
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__, path],
            env=os.environ | {"JAX_PLATFORMS": "cpu"},
            capture_output=True,  # its warnings have all been given here
            text=True,
            check=False,
        )
        if done.returncode:
            last_line = done.stderr.strip().rpartition("\n")[-1]
            raise DeviceError(
                f"The process that checks on the CPU ended with status {done.returncode}, so "
                f"nothing was compared. {last_line or 'It may have run out of memory.'}"
            )
        return pickle.loads(path.read_bytes())


def _answer(path: Path) -> None:
    """Replace the request in that file with its evaluation."""
    backend, cores, load, genomes = pickle.loads(path.read_bytes())
    configure(cores=cores)
    evaluation = build_objective(load(), backend=backend)(genomes)
    path.write_bytes(pickle.dumps(jax.device_get(evaluation)))


if __name__ == "__main__":
    _answer(Path(sys.argv[1]))
