"""Joint motion between knots."""

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from jcodesign.control.grid import Knots
from jcodesign.robot.arm import Motion
from jcodesign.runtime.vector import Array, floats, vecmat

_BEFORE = ((1, 0), (0, 0))  # pads one row before the others
_AFTER = ((0, 1), (0, 0))
# The cubic B-spline's basis: a row for each power of the phase, a column for each control point.
_B_SPLINE = floats([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


def differentiate(knots: Knots, q: Float[Array, "knots slots"]) -> Motion:
    """Find the rates at the knots. At a stop the acceleration jumps, and the harder side counts."""
    joined = knots.span[1:, None] > 0  # whether two neighbours are of the same segment
    span = jnp.where(joined, knots.span[1:, None], 1)
    slope = jnp.where(joined, jnp.diff(q, axis=0) / span, 0)
    slope_before, slope_after = jnp.pad(slope, _BEFORE), jnp.pad(slope, _AFTER)
    span_before, span_after = jnp.pad(span, _BEFORE, "edge"), jnp.pad(span, _AFTER, "edge")
    both_spans = span_before + span_after
    stop = knots.stop[:, None]
    dq = jnp.where(stop, 0, (slope_before * span_after + slope_after * span_before) / both_spans)
    # From rest, these are exact for a cubic on an even grid.
    braking = (jnp.pad(dq[:-1], _BEFORE) - 4 * slope_before) / span_before
    leaving = (4 * slope_after - jnp.pad(dq[1:], _AFTER)) / span_after
    harder = jnp.where(jnp.abs(braking) > jnp.abs(leaving), braking, leaving)
    passing = 2 * (slope_after - slope_before) / both_spans
    return Motion(q=q, dq=dq, ddq=jnp.where(stop, harder, passing))


def hermite(knots: Knots, motion: Motion, knot: Int[Array, ""], t: Float[Array, ""]) -> Motion:
    """Evaluate the cubic through the knots' positions and velocities, `t` s after that knot."""
    _, h = jax.lax.dynamic_slice_in_dim(knots.span, knot, 2)
    q0, q1 = jax.lax.dynamic_slice_in_dim(motion.q, knot, 2)
    v0, v1 = jax.lax.dynamic_slice_in_dim(motion.dq, knot, 2)
    # A segment of one knot holds still.
    q1 = jnp.where(h > 0, q1, q0)
    h = jnp.where(h > 0, h, 1)
    slope = (q1 - q0) / h
    # These are the coefficients of t^2 and t^3.
    second = (3 * slope - 2 * v0 - v1) / h
    third = (v0 + v1 - 2 * slope) / h**2
    return Motion(
        q=q0 + t * (v0 + t * (second + t * third)),
        dq=v0 + t * (2 * second + 3 * t * third),
        ddq=2 * second + 6 * t * third,
    )


def b_spline(
    points: Float[Array, "points slots"], spans: Array, duration: Array, time: Array
) -> Motion:
    """Evaluate the uniform cubic B-spline (equation 10) of the first `spans` + 3 control points.

    It stays within the bounds of the points, and its rates within those of their differences.
    """
    interval = duration / spans
    span = jnp.clip(jnp.floor(time / interval), 0, spans - 1)
    u = time / interval - span  # the phase within that span
    local = jax.lax.dynamic_slice_in_dim(points, span.astype(jnp.int32), 4)
    one, zero = jnp.ones_like(u), jnp.zeros_like(u)
    powers = [one, u, u * u, u**3]
    first_derivatives = [zero, one, 2 * u, 3 * u * u]
    second_derivatives = [zero, zero, 2 * one, 6 * u]

    def blend(terms: list[Array]) -> Array:
        weights = vecmat(jnp.stack(terms), _B_SPLINE)
        # The points count from one of them, so that equal points give rates of exactly zero.
        return vecmat(weights, local - local[1])

    offset = blend(powers)
    slope = blend(first_derivatives)
    curvature = blend(second_derivatives)
    return Motion(q=local[1] + offset, dq=slope / interval, ddq=curvature / interval**2)
