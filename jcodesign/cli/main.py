"""The entry point: parse, run one command, and turn each kind of failure into its exit status."""

import io
import logging
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from jcodesign.cli.parser import build_parser
from jcodesign.errors import DeviceError, InputError, InputWarning, MissingGpuWarning, SetupWarning
from jcodesign.runtime.failures import as_device_error, is_from_exchange

# A command itself returns 0, or 1 for "not feasible". A cluster that loses a process ends with 3.
BAD_INPUT = 2
DEVICE_FAILED = 4
CRASHED = 5
INTERRUPTED = 130
PIPE_CLOSED = 141
CLUSTER = "jcodesign.runtime.internals.cluster"  # never imported here: JAX takes a second


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name that the terminal cannot show is no fault
            stream.reconfigure(errors="backslashreplace")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    # The one warning of JAX's that users need, of an idle GPU, is given by `runtime/gpus.py`.
    logging.getLogger("jax").setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("default", InputWarning)
            warnings.simplefilter("default", SetupWarning)
            warnings.showwarning = _show_warning
            args = build_parser().parse_args(argv)
            name = "import_" if args.command == "import" else args.command
            status = import_module(f"jcodesign.cli.{name}").run(args)
            sys.stdout.flush()
            return status
    except InputError as error:
        return _fail(f"error: {error}", BAD_INPUT)
    except KeyboardInterrupt:
        return _fail("\nInterrupted.", INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except Exception as error:  # left to Python, it would end with the status of "not feasible"
        if CLUSTER in sys.modules and is_from_exchange(error):
            raise  # the cluster's own hook reports a lost process
        if failure := as_device_error(error):
            return _fail(f"error: {failure}", DEVICE_FAILED)
        traceback.print_exc()
        return _fail("error: an unexpected fault, which says nothing of the design.", CRASHED)


def _fail(message: str, status: int) -> int:
    print(message, file=sys.stderr)
    if cluster := sys.modules.get(CLUSTER):
        cluster.abandon(status)
    return status


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    if issubclass(category, MissingGpuWarning):
        raise DeviceError(str(message))
    if issubclass(category, InputWarning | SetupWarning):  # a dependency may have reset the filters
        print(f"warning: {message}", file=sys.stderr)
