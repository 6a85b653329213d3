"""What is measured at one instant of a motion."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jcodesign.geometry.vector import Array, floats, gram, invert, matvec, norm, take
from jcodesign.metrics import METRICS, Sample
from jcodesign.planning.tracked.curves import Motion
from jcodesign.planning.tracked.directions import Directions
from jcodesign.planning.tracked.sampled import SampledReference
from jcodesign.robot.arm import Arm, Posture, body_rates, tool_bias
from jcodesign.robot.collision import Collider, depths
from jcodesign.robot.dynamics import ArmLoads, LoadLimits, inverse_dynamics, statics


class Violations(NamedTuple):
    """A number for each kind of limit, named as in a `Margin`."""

    tracking: Array
    position: Array
    velocity: Array
    acceleration: Array
    torque: Array
    bending: Array
    mount_moment: Array
    self_clearance: Array
    obstacle_clearance: Array


# What screening keeps in reserve for all that a coarse grid misses: shares of the limits, and
# metres of clearance.
SCREENING_MARGINS = Violations(*floats([0.25, 0.0, 0.1, 0.15, 0.01, 0.01, 0.005, 0.002, 0.002]))
NO_MARGINS = Violations(*floats([0.0] * len(SCREENING_MARGINS)))
DEPTH_UNIT = 0.03  # m that count as one unit of violation
LOAD_UNIT = 0.1  # of the limit, likewise
LEAST_HEADROOM = 0.01  # of a load's limit, that is taken to be left for moving
FIGURES = len(NO_MARGINS) + 2 + 2 * len(METRICS)  # of a packed reading
_TRACKING_UNIT = floats([0.01] * 3 + [0.02] * 3)  # m and rad


class Reading(NamedTuple):
    """The figures of an instant, or their means or peaks over each move."""

    violations: Float[Array, "*moves kinds"]  # as `Violations`
    error: Float[Array, "*moves"]  # squared, of the tool's pose
    slowdown: Float[Array, "*moves"]  # by which the move must be stretched for this instant's sake
    moving: Float[Array, "*moves metrics"]  # as METRICS
    slow: Float[Array, "*moves metrics"]  # the same, with only the loads that slowing cannot shed

    def packed(self) -> Float[Array, " figures"]:
        """As one vector, which one kernel sums."""
        return jnp.concatenate([jnp.atleast_1d(part) for part in self])

    @staticmethod
    def unpack(rows: Float[Array, "*moves figures"]) -> "Reading":
        """The inverse of `packed`."""
        cuts = np.cumsum([len(NO_MARGINS), 1, 1, len(METRICS)])
        violations, error, slowdown, moving, slow = jnp.split(rows, cuts, -1)
        return Reading(violations, error[..., 0], slowdown[..., 0], moving, slow)


class Measurer(NamedTuple):
    """Measures one robot. In a self-timed task a limit that slowing down would keep is no
    violation: it sets the reading's `slowdown`."""

    directions: Directions
    self_timed: bool
    arm: Arm
    collider: Collider
    load_limits: LoadLimits
    path_limits: Float[Array, "2"]  # the tool centre's speed and acceleration
    margins: Violations
    constants: Sample  # the fields that no motion changes; the others are zero

    def measure(
        self, posture: Posture, motion: Motion, wanted: SampledReference, gap: Array | None = None
    ) -> Reading:
        """`gap` is given inside a joint move: the seconds to the next instant that is checked."""
        arm, margins, gravity = self.arm, self.margins, self.load_limits.gravity
        (q, dq, ddq), drives, zero = motion, arm.drives, jnp.zeros(())
        moving = inverse_dynamics(arm, posture, dq, ddq, gravity, wanted.load)
        slow = statics(arm, posture, dq, gravity, wanted.load) if self.self_timed else moving
        limits, slots = self.load_limits.of(arm), len(q)
        reserve = jnp.stack(
            [margins.torque] * slots + [margins.bending] * slots + [margins.mount_moment]
        )
        used = slow.magnitudes / limits + reserve
        torque, bending, tipping = jnp.split(
            jnp.maximum(used - 1, 0) / LOAD_UNIT, [slots, 2 * slots]
        )

        error = tracking = velocity = acceleration = slowdown = zero
        if gap is None:
            error, tracking = self._tracking(posture, wanted)
        if self.self_timed:
            viscous = jnp.pad(drives.damping * jnp.abs(dq), (0, slots + 1)) / limits
            slowdown = needed_slowdown(used, moving.magnitudes / limits + reserve, viscous).max()
        else:
            velocity = _over(dq, drives.velocity, margins.velocity)
            acceleration = _over(ddq, drives.acceleration, margins.acceleration)
        sweep = None
        if gap is not None:
            sweep = body_rates(arm, posture, dq)[0] * gap / 2
            slowdown = jnp.maximum(slowdown, self._path_slowdown(posture, motion))
        reserves = jnp.stack([margins.self_clearance, margins.obstacle_clearance])
        contact = depths(self.collider, posture.frames, reserves, sweep) / DEPTH_UNIT
        room = jnp.minimum(q - drives.low, drives.high - q)
        violations = Violations(
            tracking=tracking,
            position=jnp.maximum(-room, 0).sum(),
            velocity=velocity,
            acceleration=acceleration,
            torque=torque.sum(),
            bending=bending.sum(),
            mount_moment=tipping[0],
            self_clearance=contact[0],
            obstacle_clearance=contact[1],
        )
        sample = self.constants._replace(velocity=dq, manipulability=self._manipulability(posture))
        metrics = _metrics(sample, moving)
        slow_metrics = _metrics(sample, slow) if self.self_timed else metrics
        return Reading(jnp.stack(violations), error, slowdown, metrics, slow_metrics)

    def _tracking(self, posture: Posture, wanted: SampledReference) -> tuple[Array, Array]:
        """The squared error (equation 13), and how far it is outside the tube (equation 11)."""
        error = self.directions.error(posture.tool, wanted.target)
        error *= floats([row not in self.directions.free for row in range(6)])
        beyond = jnp.abs(error) - (1 - self.margins.tracking) * wanted.tube
        return jnp.sum(error**2), jnp.sum(jnp.maximum(beyond, 0) / _TRACKING_UNIT)

    def _manipulability(self, posture: Posture) -> Array:
        rows = self.directions.priority
        jacobian = take(self.directions.express(posture.jacobian.T, posture.tool), rows).T
        return invert(gram(jacobian), 1e-6)[1] * (self.arm.main.sum() >= len(rows))

    def _path_slowdown(self, posture: Posture, motion: Motion) -> Array:
        linear, bias = posture.jacobian[:3], tool_bias(self.arm, posture, motion.dq)[:3]
        speed = norm(matvec(linear, motion.dq)) / self.path_limits[0]
        acceleration = norm(matvec(linear, motion.ddq) + bias) / self.path_limits[1]
        return jnp.maximum(speed, jnp.sqrt(acceleration))


def needed_slowdown(slow: Array, moving: Array, viscous: Array | float = 0.0) -> Array:
    """By how much to stretch a move so that a load keeps its limit. All are shares of that limit.

    Stretching by k divides the viscous part by k and the inertial part by k^2.
    """
    headroom = jnp.maximum(1 - slow, LEAST_HEADROOM)
    inertial = jnp.maximum(moving - slow - viscous, 0)
    root = (viscous + jnp.sqrt(viscous**2 + 4 * inertial * headroom + 1e-12)) / (2 * headroom)
    return jnp.where(moving > 1, root, 0)


def metric_values(sample: Sample) -> Float[Array, " metrics"]:
    """Each of METRICS at one instant."""
    return jnp.stack([jnp.float32(metric.value(sample)) for metric in METRICS.values()])


def _metrics(sample: Sample, loads: ArmLoads) -> Array:
    return metric_values(
        sample._replace(torque=loads.torque, bending=loads.bending, deflection=loads.deflection)
    )


def _over(value: Array, limit: Array, reserve: Array) -> Array:
    return jnp.sum(jnp.maximum(jnp.abs(value) / limit - (1 - reserve), 0))
