"""XLA's options for a CPU. They come and go between releases, so they are all kept here."""

import os
import re
import warnings
from functools import cache
from typing import Any

import jax

from jcodesign.errors import SetupWarning

LEVEL = "xla_backend_optimization_level"
CPU_OPTIONS: dict[str, Any] = {
    # The newer emitters run these kernels four times slower, and never finish compiling a chain.
    "xla_cpu_use_fusion_emitters": False,
    # Library kernels for small batched reductions cost more than they save.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # Each core is a device with its own share of the population: kernels are too small to split.
    "xla_cpu_multi_thread_eigen": False,
    # LLVM keeps to 256 bits unless asked, also where there are 512.
    "xla_cpu_prefer_vector_width": 512,
    # Level 3 takes half as long again to compile, for a sixth more speed at most.
    LEVEL: 2,
    # A NaN still reaches the score through sums; carrying it through each clamp costs a tenth.
    "xla_cpu_enable_fast_min_max": True,
    # The first drops the barriers that `lanes.vmap` sets before fusion. The second splits kernels
    # among the cores, although each is busy with its own share.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
    # A core may wait minutes for another that holds a harder design. That is no fault.
    "xla_cpu_collective_call_warn_stuck_seconds": 86400,
    "xla_cpu_collective_call_terminate_timeout_seconds": 86400,
}


def cpu_options() -> dict[str, Any]:
    """Return the options to compile with. An optimisation level in XLA_FLAGS replaces ours."""
    given = re.search(rf"--{LEVEL}=(\d+)", os.environ.get("XLA_FLAGS", ""))
    return _known_options() | ({LEVEL: int(given[1])} if given else {})


@cache
def _known_options() -> dict[str, Any]:
    """Return the options that the installed XLA knows, with a warning for any that it does not."""
    options = dict(CPU_OPTIONS)
    nothing = jax.jit(lambda: None).lower()
    while True:
        try:
            nothing.compile(options)
        except jax.errors.JaxRuntimeError as error:
            unknown = [name for name in options if f"'{name}'" in str(error)]
            if not unknown:
                raise
            del options[unknown[0]]
            message = (
                f"JAX {jax.__version__} does not know the XLA option {unknown[0]}. Compiling and "
                "searching may be slower than with JAX 0.10.2, which knows them all."
            )
            warnings.warn(message, SetupWarning, stacklevel=2)
        else:
            return options
