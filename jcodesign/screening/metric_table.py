"""A task's metrics for the traced code: a vector of the built-in ones, and then the user's own."""

import hashlib
import math
from dataclasses import dataclass, field
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jcodesign.errors import InputError
from jcodesign.metrics import METRICS, Metric, Sample
from jcodesign.own_metrics import OwnSample, value_at
from jcodesign.robot.arm import Arm, Kinematics
from jcodesign.robot.dynamics import unloaded
from jcodesign.runtime.vector import Array, floats
from jcodesign.task.task import Task

LOWEST = -1e15  # the peak of a user's metric over no instants. Such a metric may be negative.
SMALLEST_SIZE = 1e-7  # values that are nearer to zero count as this, so that they have a logarithm
_LOG_SMALLEST = math.log(SMALLEST_SIZE)


@dataclass(frozen=True)
class MetricTable:
    """The static part of the metrics. Tables whose functions compute the same are equal."""

    own: tuple[Metric, ...] = field(default=(), compare=False, repr=False)
    digest: str = ""  # of the programs that the user's functions trace to

    @staticmethod
    def of(task: Task) -> "MetricTable":
        """Make the table of a task. Raise InputError if a metric that it needs has no code."""
        for metric in task.own_metrics:
            if metric.value is None and task.uses_metric(metric.name):
                raise InputError(
                    f"{task.source}: metric: '{metric.name}' is a metric of your own, and its code "
                    "is not in the file. Load it in Python, with metrics=[...]."
                )
        texts = [_program_text(metric, task.most_joints) for metric in task.own_metrics]
        return MetricTable(task.own_metrics, hashlib.sha256(repr(texts).encode()).hexdigest())

    def __len__(self) -> int:
        return len(METRICS) + len(self.own)

    @property
    def is_own(self) -> Bool[np.ndarray, " metrics"]:
        """Whether each metric is the user's."""
        return np.arange(len(self)) >= len(METRICS)

    @property
    def lowest(self) -> Float[np.ndarray, " metrics"]:
        """The peak of each metric over no instants."""
        return floats(LOWEST * self.is_own)

    def reduced_as(self, *ways: str) -> Bool[np.ndarray, " metrics"]:
        """Tell whether each metric is reduced over time in one of those ways."""
        return np.array([metric.over_time in ways for metric in self._metrics])

    def named(self, *names: str) -> Bool[np.ndarray, " metrics"]:
        """Tell whether each metric has one of those names."""
        return np.array([metric.name in names for metric in self._metrics])

    def by_name(self, values: Float[Array, " metrics"]) -> dict[str, Array]:
        """Name the values. A metric whose code is missing is left out."""
        pairs = zip(self._metrics, values, strict=True)
        return {metric.name: value for metric, value in pairs if metric.value}

    def at_instant(self, sample: Sample, own_sample: OwnSample) -> Float[Array, " metrics"]:
        """Return each metric at one instant."""
        own = [_with_finite_slopes(metric, own_sample) for metric in self.own]
        return jnp.stack(_built_in(sample) + own)

    def at_end(self, arm: Arm, time: Array | float) -> Float[Array, " metrics"]:
        """Return the metrics that need no instant, for a motion that takes so long."""
        values = _built_in(unloaded(arm)._replace(time=time))
        return jnp.stack(values + [jnp.float32(LOWEST)] * len(self.own))

    @property
    def _metrics(self) -> tuple[Metric, ...]:
        return (*METRICS.values(), *self.own)


def own_sample(arm: Arm, placed: Kinematics, sample: Sample, origin: Array) -> OwnSample:
    """Return what a user's metric is given. Traced positions count from `origin`."""
    return OwnSample(
        position=sample.position * arm.filled,
        velocity=sample.velocity * arm.filled,
        acceleration=sample.acceleration * arm.filled,
        torque=sample.torque,
        tool_position=placed.tool[:, 3] + origin,
        tool_rotation=placed.tool[:, :3],
        jacobian=placed.jacobian,
    )


def share_used(values: Array, bounds: Array) -> Array:
    """Return the share of each upper bound that is in use. It is 1 at the bound, whatever its sign.

    A bound of zero counts in the metric's own unit.
    """
    size = jnp.where(bounds == 0, 1, jnp.abs(bounds))
    return values / size + (1 - jnp.sign(bounds))


# Designs are compared by ratios, and a value to minimise may be negative. Its loss is a positive
# number in the same order: a positive value itself, and a multiple of the inverse of any other.


def loss(values: Array, xp: ModuleType = jnp) -> Array:
    """Return the loss of values to minimise. `xp` is NumPy on the host."""
    size = xp.abs(values) + SMALLEST_SIZE
    return xp.where(values >= 0, size, SMALLEST_SIZE**2 / size)


def log_loss(values: Array) -> Array:
    """Return the logarithm of the loss, in a form whose gradient does not underflow."""
    logarithm = jnp.log(jnp.abs(values) + SMALLEST_SIZE)
    return jnp.where(values >= 0, logarithm, 2 * _LOG_SMALLEST - logarithm)


def from_log_loss(logarithms: Array, xp: ModuleType = jnp) -> Array:
    """Return the values whose losses have those logarithms."""
    positive = logarithms >= _LOG_SMALLEST
    size = xp.exp(xp.where(positive, logarithms, 2 * _LOG_SMALLEST - logarithms))
    return xp.where(positive, size, -size)


def _built_in(sample: Sample) -> list[Array]:
    return [jnp.float32(metric.value(sample)) for metric in METRICS.values() if metric.value]


def _with_finite_slopes(metric: Metric, sample: OwnSample) -> Array:
    """Return a user's metric. A slope that is no number counts as 0, as that of a norm at rest."""
    if metric.value is None:
        return jnp.zeros(())

    @jax.custom_jvp
    def value(sample: OwnSample) -> Array:
        return value_at(metric, sample)

    @value.defjvp
    def change(samples: tuple[OwnSample], tangents: tuple[OwnSample]) -> tuple[Array, Array]:
        found, slopes = jax.value_and_grad(lambda sample: value_at(metric, sample))(*samples)
        terms = [
            jnp.sum(jnp.where(jnp.isfinite(slope), slope, 0) * tangent)
            for slope, tangent in zip(slopes, *tangents, strict=True)
        ]
        return found, sum(terms)

    return value(sample)


def _program_text(metric: Metric, slots: int) -> str:
    """Return all that a program takes from a user's metric, with the constants that it reads."""
    shapes = [(slots,)] * 4 + [(3,), (3, 3), (6, slots)]
    sample = OwnSample._make(jax.ShapeDtypeStruct(shape, np.float32) for shape in shapes)
    function = jax.value_and_grad(lambda sample: _with_finite_slopes(metric, sample))
    with jax.enable_x64(False):
        return f"{metric.name} {metric.over_time} {jax.jit(function).lower(sample).as_text()}"
