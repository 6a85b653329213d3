import os
import tempfile
from pathlib import Path

from jaxtyping import install_import_hook

install_import_hook("jcodesign", "shape_checks.check")

import jcodesign  # noqa: E402

# Compiling takes most of the time, so every process of the tests shares one cache.
CACHE = Path(tempfile.gettempdir(), "jcodesign-tests")
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(CACHE))
jcodesign.configure()  # as the command line does, so that it can be run in this process
