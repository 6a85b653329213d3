"""When the tool is where, along strokes that each run from rest to rest."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.integrate import cumulative_simpson
from scipy.interpolate import BSpline, CubicHermiteSpline, CubicSpline
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from jcodesign.errors import InputError
from jcodesign.task.moves import MAX_STEPS

LEVER = 0.4  # m: to an arm's joints, a turn of 1 rad is about as much as this travel
ARM_CURVATURE = 2.0  # 1/m: even on a straight line, speed costs the joints acceleration
BEND = 0.03  # m before and after a bend, over which the tool keeps the bend's speed
EASY_SPEED = 0.1  # m/s, where no duration is given
EASY_ACCELERATION = 0.03  # m/s^2
BLENDS = (0.3, 0.1, 0.02)  # of a ramp, spent on changing acceleration; less only to meet a limit
RAMP = 0.4  # m: the longest stroke that counts as one ramp
FEWEST_STEPS = 4  # of a stroke
ROUNDING = 1.005  # on limits, which are measured by differences


class ToolMotion(NamedTuple):
    """The tool's poses at an even time step: the fields of the same names in `Reference`."""

    time: Float[np.ndarray, " steps"]
    position: Float[np.ndarray, "steps 3"]
    quaternion: Float[np.ndarray, "steps 4"]
    anchors: Int[np.ndarray, " anchors"]
    stops: Int[np.ndarray, " stops"]


class PoseCurve:
    """A smooth curve of poses (x, y, z, qw, qx, qy, qz), measured in travel and turn together."""

    def __init__(self, curve: BSpline) -> None:
        first, last = curve.t[curve.k], curve.t[-curve.k - 1]
        sites = np.linspace(first, last, max(2 * len(curve.t), 64))
        scale = np.repeat([1, 2 * LEVER], [3, 4])  # a quaternion moves half as far as it turns
        velocity, bend = curve(sites, 1) * scale, curve(sites, 2) * scale
        rate = np.maximum(np.linalg.norm(velocity, axis=1), 1e-9)
        tangent = velocity / rate[:, None]
        across = bend - tangent * np.sum(bend * tangent, axis=1, keepdims=True)
        self.curve = curve
        self.distance = cumulative_simpson(rate, x=sites, initial=0)
        self.distance = np.maximum.accumulate(self.distance) + 1e-12 * np.arange(len(sites))
        self.site = CubicSpline(self.distance, sites)
        # Without widening, the tool would sprint at each inflection between two bends.
        width = 1 + 2 * int(min(BEND / self.distance[-1], 0.5) * len(sites))
        widened = maximum_filter1d(np.linalg.norm(across, axis=1) / rate**2, width)
        self.curvature = uniform_filter1d(widened, width // 2 + 1) + ARM_CURVATURE
        self.travel = np.maximum(np.linalg.norm(tangent[:, :3], axis=1), 1e-9)  # its share

    def duration(self, pace: "RateLimits") -> float:
        """In seconds, from rest to rest."""
        return self._fastest(pace)[0][-1] * (1 + self._blend(pace))

    def poses(self, pace: "RateLimits", steps: int) -> Float[np.ndarray, "_ 7"]:
        """At `steps + 1` even times: the fastest motion, stretched, then averaged over a window.

        Averaging makes the acceleration continuous, and raises neither it nor the top speed.
        """
        times, speeds = self._fastest(pace)
        window = max(round(steps * self._blend(pace) / (1 + self._blend(pace))), 1)
        progress = CubicHermiteSpline(times, self.distance, speeds)
        advances = np.diff(progress(np.linspace(0, times[-1], steps - window + 2)))
        kernel = np.hanning(window + 2)[1:-1]
        distance = np.append(0, np.convolve(advances, kernel / kernel.sum()).cumsum())
        return self.curve(self.site(distance))

    def _blend(self, pace: "RateLimits") -> float:
        return pace.blend * min(1.0, float(np.sqrt(RAMP / self.distance[-1])))

    def _fastest(
        self, pace: "RateLimits"
    ) -> tuple[Float[np.ndarray, " sites"], Float[np.ndarray, " sites"]]:
        """The time and the speed at each site, braking in time for each bend and for the end."""
        top = np.minimum(pace.max_speed / self.travel, pace.cruise)
        squared = np.minimum(pace.acceleration / self.curvature, top**2)
        squared[[0, -1]] = 0
        gain = 2 * pace.acceleration * self.distance
        forward = gain + np.minimum.accumulate(squared - gain)
        backward = np.minimum.accumulate((squared + gain)[::-1])[::-1] - gain
        speeds = np.sqrt(np.maximum(np.minimum(forward, backward), 0))
        means = np.maximum(speeds[1:] + speeds[:-1], 1e-12) / 2
        return np.append(0, np.cumsum(np.diff(self.distance) / means)), speeds


class Pause(NamedTuple):
    """The tool waits at a pose. It is timed as a PoseCurve is."""

    pose: Float[np.ndarray, "7"]
    seconds: float

    def duration(self, pace: "RateLimits") -> float:
        """In seconds, at any rate."""
        return self.seconds

    def poses(self, pace: "RateLimits", steps: int) -> Float[np.ndarray, "_ 7"]:
        """At `steps + 1` even times."""
        return np.tile(self.pose, (steps + 1, 1))


class RateLimits(NamedTuple):
    """The rates that all curves of a path share, which keeps the highest acceleration low."""

    acceleration: float  # m/s^2 of travel and turn together
    cruise: float  # m/s of travel and turn together
    max_speed: float  # m/s of travel
    blend: float


def timed_motion(
    strokes: Sequence[PoseCurve | Pause],
    duration: float | None,
    dt: float,
    max_speed: float,
    max_acceleration: float,
    where: str,
) -> ToolMotion:
    """Fill `duration` as gently as possible or, without one, go at an easy pace."""
    if duration is None:
        pace = RateLimits(
            min(EASY_ACCELERATION, max_acceleration), EASY_SPEED, max_speed, BLENDS[0]
        )
        return _within_limits(strokes, pace, dt, max_acceleration, where)

    steps = int(duration / dt + 1e-6)
    for blend in BLENDS:
        pace = RateLimits(np.nan, np.inf, max_speed, blend)
        pace = _gentlest(pace, lambda p: sum(s.duration(p) for s in strokes) <= steps * dt)
        seconds = np.array([stroke.duration(pace) for stroke in strokes])
        counts = np.diff(np.round(np.append(0, seconds.cumsum()) * steps / seconds.sum()))
        while (short := FEWEST_STEPS - counts.min()) > 0 and counts.max() > FEWEST_STEPS + short:
            counts[[counts.argmin(), counts.argmax()]] += [short, -short]
        if counts.min() >= FEWEST_STEPS:
            motion = joined(
                [s.poses(pace, int(n)) for s, n in zip(strokes, counts, strict=True)], dt
            )
            if keeps_limits(motion, max_speed, max_acceleration):
                return motion
    brisk = RateLimits(min(max_acceleration, 10.0), np.inf, max_speed, BLENDS[1])
    needed = _within_limits(strokes, brisk, dt, max_acceleration, where).time[-1]
    limits = {"max_speed": max_speed, "max_acceleration": max_acceleration}
    binding = "".join(f" and path.{key} = {top:g}" for key, top in limits.items() if top < np.inf)
    raise InputError(
        f"{where}: {duration:g} s is too short for the path, with its stops{binding}. "
        f"Allow about {np.ceil(1.05 * needed):g} s."
    )


def joined(runs: Sequence[Float[np.ndarray, "_ 7"]], dt: float) -> ToolMotion:
    """Runs of poses at an even step. Each starts at rest, where the one before it ended."""
    poses = np.vstack([runs[0][:1], *(run[1:] for run in runs)])
    quaternion = poses[:, 3:] / np.linalg.norm(poses[:, 3:], axis=1, keepdims=True)
    stops = np.cumsum([0, *(len(run) - 1 for run in runs)])
    return ToolMotion(np.arange(len(poses)) * dt, poses[:, :3], quaternion, stops, stops)


def peak(motion: ToolMotion, order: int, lever: float = 0.0) -> float:
    """The highest speed (order 1) or acceleration (2), from rest to rest. `lever` counts turns."""
    poses = np.hstack([motion.position, 2 * lever * motion.quaternion])
    changes = np.diff(np.pad(poses, ((1, 1), (0, 0)), "edge"), order, axis=0)
    return np.linalg.norm(changes, axis=1).max() / motion.time[1] ** order


def keeps_limits(motion: ToolMotion, max_speed: float, max_acceleration: float) -> bool:
    """Whether the tool centre keeps the path's limits."""
    return max(peak(motion, 1) / max_speed, peak(motion, 2) / max_acceleration) <= ROUNDING


def check_steps(seconds: float, dt: float, where: str) -> None:
    """Refuse a path that takes more steps than a reference may have."""
    if not seconds / dt < MAX_STEPS:
        raise InputError(
            f"{where}: the path takes {seconds:.0f} s, over the limit of {MAX_STEPS:,} steps of "
            f"{dt:g} s. Check the units of lengths and times, or split the path."
        )


def _gentlest(pace: RateLimits, in_time: Callable[[RateLimits], bool]) -> RateLimits:
    """The least acceleration that is in time, by bisection of its logarithm."""
    low, high = 1e-9, 1e3
    for _ in range(20):
        middle = np.sqrt(low * high)
        low, high = (low, middle) if in_time(pace._replace(acceleration=middle)) else (middle, high)
    return pace._replace(acceleration=high)


def _within_limits(
    strokes: Sequence[PoseCurve | Pause],
    pace: RateLimits,
    dt: float,
    max_acceleration: float,
    where: str,
) -> ToolMotion:
    """At this pace, or slower: on a bend, speeding up and turning add to more than either."""
    max_speed = pace.max_speed
    while True:
        seconds = np.array([stroke.duration(pace) for stroke in strokes])
        counts = np.maximum(np.ceil(seconds / dt), FEWEST_STEPS)
        check_steps(counts.sum() * dt, dt, where)
        motion = joined([s.poses(pace, int(n)) for s, n in zip(strokes, counts, strict=True)], dt)
        if keeps_limits(motion, max_speed, max_acceleration):
            return motion
        pace = pace._replace(acceleration=0.8 * pace.acceleration, max_speed=0.98 * pace.max_speed)
