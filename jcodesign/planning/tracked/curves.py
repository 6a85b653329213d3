"""Joint motion between knots."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from jcodesign.geometry.vector import Array, floats, vecmat
from jcodesign.planning.tracked.grid import Knots


class Motion(NamedTuple):
    """Joint positions, velocities and accelerations, at one instant or at each of many."""

    q: Float[Array, "*rows slots"]
    dq: Float[Array, "*rows slots"]
    ddq: Float[Array, "*rows slots"]


def differentiate(knots: Knots, q: Float[Array, "knots slots"]) -> Motion:
    """Rates at the knots. At a stop the acceleration jumps: that of the harder side is given."""
    joined = knots.span[1:, None] > 0
    span = jnp.where(joined, knots.span[1:, None], 1)
    slope = jnp.where(joined, jnp.diff(q, axis=0) / span, 0)
    before, after = (jnp.pad(slope, (pad, (0, 0))) for pad in ((1, 0), (0, 1)))
    early, late = (jnp.pad(span, (pad, (0, 0)), "edge") for pad in ((1, 0), (0, 1)))
    stop = knots.stop[:, None]
    dq = jnp.where(stop, 0, (before * late + after * early) / (early + late))
    # From rest, these are exact for a cubic on an even grid.
    braking = (jnp.pad(dq[:-1], ((1, 0), (0, 0))) - 4 * before) / early
    leaving = (4 * after - jnp.pad(dq[1:], ((0, 1), (0, 0)))) / late
    harder = jnp.where(jnp.abs(braking) > jnp.abs(leaving), braking, leaving)
    return Motion(q, dq, jnp.where(stop, harder, 2 * (after - before) / (early + late)))


def hermite(knots: Knots, motion: Motion, knot: Int[Array, ""], t: Float[Array, ""]) -> Motion:
    """The cubic through the knots' positions and velocities, `t` seconds after that knot."""
    (_, h), (q0, q1), (v0, v1) = (
        jax.lax.dynamic_slice_in_dim(rows, knot, 2) for rows in (knots.span, motion.q, motion.dq)
    )
    q1, h = jnp.where(h > 0, q1, q0), jnp.where(h > 0, h, 1)  # a leg of one knot holds still
    slope = (q1 - q0) / h
    second, third = (3 * slope - 2 * v0 - v1) / h, (v0 + v1 - 2 * slope) / h**2
    return Motion(
        q0 + t * (v0 + t * (second + t * third)),
        v0 + t * (2 * second + 3 * t * third),
        2 * second + 6 * t * third,
    )


_B_SPLINE = floats([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


def b_spline(
    points: Float[Array, "points slots"], spans: Array, duration: Array, time: Array
) -> Motion:
    """The uniform cubic B-spline (equation 10) of the first `spans` + 3 control points.

    It stays within the bounds of the points, and its rates within those of their differences.
    """
    h = duration / spans
    span = jnp.clip(jnp.floor(time / h), 0, spans - 1)
    u = time / h - span
    local = jax.lax.dynamic_slice_in_dim(points, span.astype(jnp.int32), 4)
    one, zero = jnp.ones_like(u), jnp.zeros_like(u)
    powers = ([one, u, u * u, u**3], [zero, one, 2 * u, 3 * u * u], [zero, zero, 2 * one, 6 * u])
    q, dq, ddq = (vecmat(vecmat(jnp.stack(p), _B_SPLINE), local - local[1]) for p in powers)
    return Motion(local[1] + q, dq / h, ddq / h**2)
