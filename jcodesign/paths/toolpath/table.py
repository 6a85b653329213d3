"""The rows of a tool path's table, checked."""

import warnings
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from jcodesign.errors import InputError, InputWarning
from jcodesign.files.table import read_table
from jcodesign.geometry.mesh_file import UNITS

POSITION, QUATERNION, RPY = ("x", "y", "z"), ("qw", "qx", "qy", "qz"), ("roll", "pitch", "yaw")
COLUMNS = ("time", *POSITION, *QUATERNION, *RPY)
UNIT_LENGTH = 0.02  # a quaternion's length may be this far from 1, as when it has two decimals
FULL_TURN = 2 * np.pi + 0.02  # rad
JUMP = 1.0  # rad: an angle that has wound past a full turn does so in smaller steps
WIDEST = 20.0  # m across; more is surely millimetres
NARROWEST = 0.002  # m across; less is likely metres declared as millimetres
MAX_ROWS = 200_000


def read_poses(path: Path, units: str) -> tuple[np.ndarray, np.ndarray | None]:
    """Rows of x, y, z in metres and a quaternion with no jumps of sign; and their times, if any."""
    table = read_table(path, COLUMNS)
    angles = RPY if table.keys() & RPY and not table.keys() >= set(QUATERNION) else QUATERNION
    if missing := [name for name in (*POSITION, *angles) if name not in table]:
        raise InputError(
            f"{path}: has no column {', '.join(missing)}. A tool path has x, y, z, then either "
            "qw, qx, qy, qz or roll, pitch, yaw, and perhaps time."
        )
    if not 2 <= len(table["x"]) <= MAX_ROWS:
        raise InputError(f"{path}: needs 2 to {MAX_ROWS:,} rows, and has {len(table['x']):,}")
    for name, column in table.items():
        if np.abs(column).max() > 1e12:
            raise InputError(f"{path}: column {name}: {np.abs(column).max():g} is far too large")

    position = np.column_stack([table[name] for name in POSITION]) * UNITS[units]
    across = np.ptp(position, axis=0).max()
    found = f'{path}: with units = "{units}", the path is {across:.4g} m across.'
    if across > WIDEST:
        raise InputError(f'{found} If it was saved in millimetres, set units = "mm".')
    if 0 < across < NARROWEST and units != "m":
        warnings.warn(f'{found} If it was saved in metres, set units = "m".', InputWarning, 2)

    values = np.column_stack([table[name] for name in angles])
    quaternion = _from_rpy(values, path) if angles == RPY else _normalised(values, path)
    flips = np.sum(quaternion[1:] * quaternion[:-1], axis=1) < 0
    quaternion[1:] *= np.where(flips, -1, 1).cumprod()[:, None]
    if (times := table.get("time")) is not None:
        _check_times(times, position, quaternion, path)
    return np.hstack([position, quaternion]), times


def _normalised(quaternion: np.ndarray, path: Path) -> np.ndarray:
    length = np.linalg.norm(quaternion, axis=1)
    for row in np.flatnonzero(np.abs(length - 1) > UNIT_LENGTH)[:1]:
        raise InputError(
            f"{path}: row {row + 1}: the quaternion qw, qx, qy, qz has length {length[row]:.4g}, "
            "and must have unit length"
        )
    return quaternion / length[:, None]


def _from_rpy(rpy: np.ndarray, path: Path) -> np.ndarray:
    jumps = np.abs(np.diff(rpy, axis=0, prepend=0)) >= JUMP
    for row, column in np.argwhere((np.abs(rpy) > FULL_TURN) & jumps)[:1]:
        raise InputError(
            f"{path}: row {row + 1}: {RPY[column]} is {rpy[row, column]:g}, over a full turn. "
            "Angles are in radians, not degrees."
        )
    return Rotation.from_euler("xyz", rpy).as_quat(scalar_first=True)


def _check_times(
    times: np.ndarray, position: np.ndarray, quaternion: np.ndarray, path: Path
) -> None:
    """They must increase, except where a row is simply repeated."""
    if times[0] < 0 or times[-1] == times[0] == times.max():
        raise InputError(f"{path}: column time: must start at 0 s or later, and increase")
    moves = np.diff(np.hstack([position, quaternion]), axis=0).any(1)
    for row in np.flatnonzero((np.diff(times) < 0) | ((np.diff(times) == 0) & moves))[:1]:
        raise InputError(
            f"{path}: row {row + 2}: time {times[row + 1]:g} s is not after {times[row]:g} s, "
            "in the row before it. Times must increase."
        )
