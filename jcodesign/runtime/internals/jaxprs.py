"""Walking a jaxpr, which `lanes.py` and `scalars.py` each evaluate in their own way."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.extend import core

Value = TypeVar("Value")

# These primitives take operands that broadcast against each other.
ELEMENTWISE = {"add", "add_any", "sub", "mul", "div", "neg", "abs", "sign", "max", "min", "clamp"}
ELEMENTWISE |= {"sqrt", "rsqrt", "square", "integer_pow", "exp", "log", "log1p", "atan2", "floor"}
ELEMENTWISE |= {"eq", "ne", "lt", "le", "gt", "ge", "and", "or", "not", "select_n", "is_finite"}
ELEMENTWISE |= {"convert_element_type", "stop_gradient"}


def walk(
    program: core.ClosedJaxpr,
    inputs: Sequence[Value],
    constant: Callable[[Any], Value],
    apply: Callable[[core.JaxprEqn, list[Value]], list[Value]],
) -> list[Value]:
    """Evaluate a program's equations in turn with `apply`, and return its outputs.

    `constant` turns each of the program's own arrays and literals into a value.
    """
    jaxpr = program.jaxpr
    known = dict(zip(jaxpr.constvars, map(constant, program.consts), strict=True))
    known.update(zip(jaxpr.invars, inputs, strict=True))

    def read(atom: Any) -> Value:
        if isinstance(atom, core.Literal):
            return constant(np.asarray(atom.val, atom.aval.dtype))  # type: ignore[attr-defined]
        return known[atom]

    for equation in jaxpr.eqns:
        outputs = apply(equation, [read(atom) for atom in equation.invars])
        known.update(zip(equation.outvars, outputs, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def bind(equation: core.JaxprEqn, *arrays: Any, **changes: Any) -> list[jax.Array]:
    """Apply the equation's primitive to those operands, with some of its parameters changed."""
    primitive = equation.primitive
    outputs = primitive.bind(*arrays, **primitive.get_bind_params(equation.params | changes))
    return list(outputs) if primitive.multiple_results else [outputs]


def closed(jaxpr: Any) -> core.ClosedJaxpr:
    """Close a jaxpr that has no constants."""
    return jaxpr if isinstance(jaxpr, core.ClosedJaxpr) else core.ClosedJaxpr(jaxpr, ())
