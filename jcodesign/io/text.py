"""Files as people save them, decoded in one place."""

import codecs
import stat
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path

from jcodesign.errors import InputError, InputWarning

MAX_FILE_BYTES = 256 * 2**20
_WINDOWS_1252 = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}
_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """A whole file, unless it is larger than `max_bytes`."""
    return read_start(path, -1, max_bytes)


def read_start(path: str | Path, count: int, max_bytes: int) -> bytes:
    """The first `count` bytes of a file, unless the file is larger than `max_bytes`."""
    try:
        status = Path(path).stat()
        if not stat.S_ISREG(status.st_mode):
            cause = "is a folder, not a file" if Path(path).is_dir() else "is not a regular file"
        elif status.st_size > max_bytes:
            cause = f"has {status.st_size / 2**20:.1f} MB, and the limit is {max_bytes >> 20} MB"
        else:
            with Path(path).open("rb") as file:
                return file.read(count)
    except FileNotFoundError:
        cause = "no such file"
    except (OSError, ValueError) as error:
        cause = f"cannot be read: {getattr(error, 'strerror', error)}"
    raise InputError(f"{path}: {cause}")


def chunks(path: Path) -> Iterator[bytes]:
    """A file a few megabytes at a time, once `read_start` has found it readable."""
    with path.open("rb") as file:
        yield from iter(lambda: file.read(2**22), b"")


def read_text(path: str | Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """The text of a file in any common encoding, with no byte-order mark and plain newlines."""
    data = read_bytes(path, max_bytes)
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: is damaged: not {encoding} at byte {error.start}") from None
        # Byte by byte, since a file that was edited on two systems can hold both.
        text = data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)
        if "\0" not in text:
            message = f"{path}: not UTF-8, so read as Windows-1252. Save it as UTF-8 to be sure."
            warnings.warn(message, InputWarning, stacklevel=2)
    if "\0" in text:
        raise InputError(f"{path}: is not a text file. Save it as plain text, in UTF-8.")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # old Windows tools end a file with Ctrl-Z
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte of mostly Latin text.
    even, odd = data[0:2000:2], data[1:2000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 > 5 * low.count(0):
            return encoding
    return None


def resolve(folder: Path, written: str) -> Path:
    """The file that a document in `folder` names, though it was written on another system.

    Windows separates with backslashes and ignores case; macOS spells accents in two characters.
    """
    path = folder
    for part in Path(written.strip().replace("\\", "/")).parts:
        try:
            entries = [] if (path / part).exists() else list(path.iterdir())
        except (OSError, ValueError):
            entries = []
        alike = [entry for entry in entries if _folded(entry.name) == _folded(part)]
        path = alike[0] if len(alike) == 1 else path / part
    return path


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
