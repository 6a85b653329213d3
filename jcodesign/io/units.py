"""The units that files may state, each in its SI unit."""

import math

LENGTH_UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}
ANGLE_UNITS = {"rad": 1.0, "deg": math.pi / 180}
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
_SPELLINGS = {
    "m": "meter metre",
    "cm": "centimeter centimetre",
    "mm": "millimeter millimetre",
    "in": 'inch inche "',
    "rad": "radian",
    "deg": "degree \u00b0 \u00ba",
    "s": "sec second",
    "ms": "msec millisecond milli",
    "us": "\u00b5s \u03bcs usec microsecond",
    "ns": "nsec nanosecond",
    "min": "minute",
}
_SYMBOLS = {symbol: symbol for symbol in _SPELLINGS} | {
    word + plural: symbol
    for symbol, words in _SPELLINGS.items()
    for word in words.split()
    for plural in ("", "s")
}


def unit_symbol(written: str) -> str | None:
    """The symbol "mm" for `[MM]` or `millimetres`, and so on. None if it is no known unit."""
    return _SYMBOLS.get(written.lower().strip(" ()[].").removeprefix("in "))
