"""Writing files without losing any of the user's, and without leaving one half written."""

import contextlib
import itertools
import os
import secrets
import warnings
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from jcodesign.errors import InputError, InputWarning


def write_new(contents: dict[Path, bytes], force: bool) -> None:
    """Write all of the files whole, or none of them.

    Nothing is written if any of the files exists with other content, unless `force`.
    """
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            unchanged = path.is_file() and path.read_bytes() == content
            if os.path.lexists(path) and not (unchanged or force):
                raise InputError(f"{path}: already exists. Choose another place, or add --force.")
        for path, content in contents.items():
            drafts[path] = _draft_beside(path)
            write_durably(drafts[path], content)
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from None
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):  # it was moved into place, or never made
                draft.unlink()


def write_durably(path: Path, content: bytes) -> None:
    """Write a file and its folders, and wait until it is on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # or a power cut could leave a renamed file empty


def set_aside(path: Path, reason: str) -> None:
    """Rename a file whose name is needed, as `task.toml` to `task.kept-1.toml`, and say why."""
    candidates = (path.with_stem(f"{path.stem}.kept-{number}") for number in itertools.count(1))
    try:
        kept = path.rename(next(other for other in candidates if not os.path.lexists(other)))
    except OSError as error:
        raise InputError(
            f"{path}: is in the way, and cannot be renamed: {error.strerror}"
        ) from None
    warnings.warn(f"{path}: {reason}, so it is kept as {kept.name}", InputWarning, stacklevel=1)


@contextlib.contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Keep other processes from claiming a file, which need not exist, while the block runs.

    The system ends the claim if the process is killed. A claim may be nested in one process.
    """
    marker = path.absolute().with_name(f".{path.name}.lock")
    made = [folder for folder in marker.parents if not os.path.lexists(folder)]
    lock = FileLock(marker, blocking=False, is_singleton=True)
    try:
        marker.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{path.parent}: another run is writing its {path.name} here. Wait for it to end, or "
            "choose another folder with --out."
        ) from None
    except OSError as error:
        raise InputError(f"{path.parent}: cannot write: {error.strerror}") from None
    try:
        yield
    finally:
        if lock.lock_counter == 1:
            with contextlib.suppress(OSError):  # a folder that now holds something stays
                marker.unlink()
                for folder in made:
                    folder.rmdir()
        lock.release()


def _draft_beside(path: Path) -> Path:
    return path.with_name(f".draft-{secrets.token_hex(8)}")
