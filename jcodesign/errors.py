"""The error and the warnings that users are meant to see."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the file, the key and the cause, and needs no traceback."""


class InputWarning(UserWarning):
    """Input that was accepted after a repair or a guess, which the message names."""


class SetupWarning(UserWarning):
    """Something about this machine or its libraries that makes a run slower than it should be."""


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put the file or key before the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
