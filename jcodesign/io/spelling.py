"""What to say of a name that is not known."""

from collections.abc import Iterable
from difflib import get_close_matches

MAX_LISTED = 24


def suggestion(word: str, known: Iterable[str]) -> str:
    """The nearest known name, if one is near, and the list to choose from."""
    names = list(known)
    folded = {name.lower(): name for name in names}
    listed = ", ".join(names[:MAX_LISTED]) + (", ..." if len(names) > MAX_LISTED else "")
    near = get_close_matches(word.lower()[:100], folded, n=1)
    guess = f"Did you mean '{folded[near[0]]}'? " if near else ""
    return f"{guess}Known: {listed or 'none'}."
