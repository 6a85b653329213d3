"""Telling a failure of a device, or of its memory, from any other exception.

XLA raises one class for all its errors, so they are told apart by their words. Nothing here
imports JAX.
"""

from jcodesign.errors import DeviceError, InputError

MEMORY_WORDS = ("resource_exhausted", "out of memory", "out_of_memory", "bad_alloc")
DEVICE_WORDS = (
    "unable to initialize backend",
    "cuda",
    "cublas",
    "cudnn",
    "cusolver",
    "ptxas",
    "nccl",
    "rocm",
    "hiperror",
)
EXCHANGE_LIBRARIES = ("Gloo", "NCCL")

MEMORY_ADVICE = (
    "Try a smaller --population. On a GPU, JAX takes 75% of the memory at its start: set "
    "XLA_PYTHON_CLIENT_PREALLOCATE=false if other programs share the GPU, or "
    "XLA_CLIENT_MEM_FRACTION=0.95 if this one needs more."
)
DEVICE_ADVICE = (
    "Check the GPU and its driver with `nvidia-smi` and `jcodesign benchmark`, or set "
    "JAX_PLATFORMS=cpu to do without it."
)


def is_out_of_memory(error: BaseException) -> bool:
    """Tell whether the memory of a device or of the host ran out."""
    return isinstance(error, MemoryError) or _says(error, MEMORY_WORDS)


def is_from_exchange(error: BaseException) -> bool:
    """Tell whether an exchange between devices failed, as it does when a process is lost."""
    return any(library in str(error) for library in EXCHANGE_LIBRARIES)


def as_device_error(error: BaseException) -> DeviceError | None:
    """Return a failure of a device or of memory with advice, and None for any other exception."""
    if isinstance(error, DeviceError):
        return error
    if is_out_of_memory(error):
        return DeviceError(f"The memory ran out ({first_line(error)}). {MEMORY_ADVICE}")
    if _says(error, DEVICE_WORDS):
        return DeviceError(f"The device failed ({first_line(error)}). {DEVICE_ADVICE}")
    return None


def first_line(error: BaseException) -> str:
    """Return the start of an error's message, since XLA may add pages of buffers to it."""
    lines = str(error).strip().splitlines()
    return lines[0].rstrip(".") if lines else type(error).__name__


def _says(error: BaseException, words: tuple[str, ...]) -> bool:
    # JAX passes on XLA's errors as one of these. Another kind may merely quote a file's name.
    if isinstance(error, InputError) or not isinstance(error, RuntimeError | ValueError):
        return False
    return any(word in str(error).lower() for word in words)
