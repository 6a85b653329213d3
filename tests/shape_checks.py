"""Checks the shapes in the annotations whenever a test calls the package. mypy checks the rest."""

from typing import get_args

from beartype import beartype
from jaxtyping import AbstractArray


def _has_shape(hint):
    if isinstance(hint, type) and issubclass(hint, AbstractArray):
        return True
    return any(map(_has_shape, get_args(hint)))


def check(function):
    hints = function.__annotations__
    function.__annotations__ = {name: hint for name, hint in hints.items() if _has_shape(hint)}
    return beartype(function)
