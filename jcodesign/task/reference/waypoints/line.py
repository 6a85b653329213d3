"""Progress along a straight line, from rest to rest."""

import numpy as np
from scipy.interpolate import PPoly

# The share of a ramp over which its acceleration fades out. The first is smooth, and peaks at 4.4
# times length / time^2, where a cubic needs 6. The last is the bang-bang profile, which needs 4.
FADES = (0.5, 0.25, 0.1, 1e-3)
RESERVES = (0.99, 1.0)  # of each limit


def line_progress(max_speed: float, max_acceleration: float) -> PPoly | None:
    """From 0 to 1 in unit time, within limits given in those units. None if they forbid it."""
    for reserve in RESERVES:
        for fade in FADES:
            # Ramping up for `ramp`, cruising and ramping down covers speed * (1 - loss * ramp).
            loss = 2 - (1 - fade**2 / 3) / (1 - fade / 2)
            ramp = min(0.5, (1 - 1 / (reserve * max_speed)) / loss)
            if ramp > 1e-6:
                peak = 1 / ((1 - loss * ramp) * ramp * (1 - fade / 2))
                if peak <= reserve * max_acceleration:
                    return _profile(peak, ramp, fade)
    return None


def _profile(peak: float, ramp: float, fade: float) -> PPoly:
    steady, jerk = ramp * (1 - fade), peak / (ramp * fade)
    breaks = [0, steady, ramp, 1 - ramp, 1 - steady, 1]
    acceleration = PPoly(np.array([[0, -jerk, 0, -jerk, 0], [peak, peak, 0, 0, -peak]]), breaks)
    return acceleration.antiderivative(2)
