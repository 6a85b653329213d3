"""The entry point: parse, run one command, and turn bad input into one message."""

import io
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from jcodesign.cli.parser import build_parser
from jcodesign.errors import InputError, InputWarning, SetupWarning

BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name that the terminal cannot show is no fault
            stream.reconfigure(errors="backslashreplace")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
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


def _fail(message: str, status: int) -> int:
    print(message, file=sys.stderr)
    if cluster := sys.modules.get(
        "jcodesign.runtime.internals.cluster"
    ):  # importing JAX takes a second
        cluster.abandon(status)
    return status


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    if issubclass(category, InputWarning | SetupWarning):  # a dependency may have reset the filters
        print(f"warning: {message}", file=sys.stderr)
