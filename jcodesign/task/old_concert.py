"""The first release's CONCERT kit, whose capsules did not hold the real parts."""

import hashlib
import warnings
from pathlib import Path

from jcodesign.errors import InputWarning
from jcodesign.task.task import Task

# The SHA-256 of that kit's catalogue.toml, as a result folder or a checkpoint bundles it.
RELEASED_CONCERT_DIGEST = "c4c0eb2c049d9109beaef9d928962ab03703cb3742626f1010895660a8093810"


def warn_of_old_kit(task: Task, folder: Path) -> None:
    """Say how to check a result again, if it was made with that kit."""
    if hashlib.sha256(task.files.get("catalogue.toml", b"")).hexdigest() == RELEASED_CONCERT_DIGEST:
        message = (
            f"{folder}: was made with the old CONCERT kit, and is judged with it. Real parts stick "
            "out of its capsules: the drill by 96 mm, the elbows by 34 mm, the splitter by 15 mm. "
            'Before you build it, copy the folder, change "catalogue.toml" to "concert" in the '
            "copy's task.toml, and verify the copy."
        )
        warnings.warn(message, InputWarning, stacklevel=1)
