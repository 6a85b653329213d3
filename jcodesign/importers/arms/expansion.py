"""Expanding xacro. A xacro file is a program, so it runs in a process of its own, within bounds."""

import json
import re
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.dom import minidom

from jcodesign.errors import InputError
from jcodesign.importers.arms.packages import Packages
from jcodesign.io.text import read_text

MAX_SECONDS = 20.0
MAX_MEMORY = 2**30  # bytes, where the system can enforce it
MAX_XML_BYTES = 16 * 2**20


def expand_xacro(packages: Packages, arguments: Mapping[str, str]) -> str:
    """The URDF that the xacro file `packages.model` gives with those arguments."""
    job = [str(packages.model), [str(folder) for folder in packages.folders], dict(arguments)]
    try:
        run = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=json.dumps(job).encode(),
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            timeout=MAX_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise InputError(
            f"xacro was stopped after {MAX_SECONDS:g} s. Look for a macro that repeats without end."
        ) from None
    try:
        answer = json.loads(run.stdout)
    except ValueError:
        answer = {"error": f"it ended with the status {run.returncode}, perhaps out of memory"}
    if "error" in answer:
        raise InputError(f"xacro cannot expand it: {answer['error']}")
    return str(answer["urdf"])


def xml_source(path: Path) -> str:
    """An XML file's text, without the declaration, whose encoding is often not the file's."""
    return re.sub(r"^\s*<\?xml.*?\?>", "", read_text(path, MAX_XML_BYTES), count=1)


def _expand(packages: Packages, arguments: dict[str, str]) -> str:
    import xacro
    from xacro import substitution_args

    def find(name: str) -> str:
        if folder := packages.find(name):
            return folder.as_posix()
        raise InputError(f"the package '{name}' was not found. Name its folder with --package.")

    def parse(text: Any, filename: str = "") -> minidom.Document:
        return minidom.parseString(xml_source(Path(filename)) if text is None else text)

    # xacro would ask ROS for packages, and read its files in the system's encoding.
    substitution_args._eval_find, xacro.parse = find, parse
    substitution_args._eval_dict["find"] = find
    urdf = xacro.process_file(str(packages.model.absolute()), mappings=arguments).toxml()
    if len(urdf) > MAX_XML_BYTES:
        raise MemoryError
    return str(urdf)


def _explain(error: BaseException) -> str:
    """The innermost cause: xacro wraps an error once for each step that it passes."""
    cause = error
    while inner := getattr(cause, "exc", None):
        cause = inner
    if isinstance(cause, RecursionError):
        return "a macro or an include repeats without end"
    if isinstance(cause, MemoryError):
        return f"it grows past {MAX_XML_BYTES >> 20} MB of text or {MAX_MEMORY >> 20} MB of memory"
    if argument := re.search(r"Undefined substitution argument (\S+)", str(error)):
        return f"the argument '{argument[1]}' has no default. Give it as --arg {argument[1]}=VALUE."
    return " ".join(str(cause if isinstance(cause, InputError) else error).split())[:500]


def _main() -> None:
    with suppress(ImportError, ValueError, OSError):  # Windows and macOS bound only the time
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY, MAX_MEMORY))
    model, folders, arguments = json.load(sys.stdin)
    output, sys.stdout = sys.stdout, sys.stderr  # the file may print
    try:
        answer = {"urdf": _expand(Packages(Path(model), [*map(Path, folders)]), arguments)}
    except Exception as error:  # the file's own expressions may raise anything
        answer = {"error": _explain(error)}
    json.dump(answer, output)


if __name__ == "__main__":
    _main()
