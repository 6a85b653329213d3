"""A worker process. It reads pickled jobs from its standard input, and answers each on its output.

It is started afresh and not forked, because JAX does not survive a fork.
"""

import os
import pickle
import queue
import sys
import threading
import warnings
from typing import NamedTuple

from jcodesign.errors import InputWarning, MissingGpuWarning, SetupWarning
from jcodesign.runtime.setup import configure
from jcodesign.studies.job import carry_out


class Devices(NamedTuple):
    """The first message to a worker: how to configure JAX."""

    cores: int
    gpus: list[int] | None
    cache: str


def serve() -> None:
    """Carry out jobs until the input is closed."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a user's metric prints must not get among the answers
    devices = pickle.load(sys.stdin.buffer)
    warnings.simplefilter("error", MissingGpuWarning)  # or its runs would be on the CPU
    configure(cores=devices.cores, gpus=devices.gpus, cache=devices.cache)
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(jobs,), daemon=True).start()
    while True:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            run = carry_out(pickle.loads(jobs.get()))
        for_user = [w.message for w in caught if w.category in (InputWarning, SetupWarning)]
        pickle.dump((run, for_user), answers)
        answers.flush()


def _listen(jobs: queue.SimpleQueue[bytes]) -> None:
    """Pass jobs on. The input closes however the study ends, so no worker outlives it."""
    try:
        while True:
            jobs.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)
