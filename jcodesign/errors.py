"""The errors and the warnings that users are meant to see."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the file, the key and the cause, and needs no traceback."""


class DeviceError(RuntimeError):
    """A device, or its memory, failed. The message gives the cause and what to try."""


class InputWarning(UserWarning):
    """Input that was accepted after a repair or a guess, which the message names."""


class SetupWarning(UserWarning):
    """Something about this machine or its libraries that makes a run slower than it should be."""


class MissingGpuWarning(SetupWarning):
    """A GPU was asked for, and JAX cannot use it. On the command line this is an error."""


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put the file or key before the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
