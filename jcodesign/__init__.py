"""Design modular robot arms for a task: modules, mount and motion, verified in MuJoCo."""

from importlib import import_module
from typing import TYPE_CHECKING

from jcodesign.version import __version__ as __version__

# Imported on first use, so that `jcodesign --help` does not wait for JAX.
_HOMES = {
    "Design": "kit.design",
    "DeviceError": "errors",
    "InputError": "errors",
    "InputWarning": "errors",
    "Metric": "metrics",
    "Mount": "kit.design",
    "Objective": "objective",
    "Result": "result",
    "Study": "studies.record",
    "Task": "task.task",
    "build_objective": "objective",
    "configure": "runtime.setup",
    "evaluate": "api",
    "load_design": "kit.design_file",
    "load_result": "output.folder",
    "load_task": "task.task_file",
    "optimize": "api",
    "refine": "api",
    "study": "studies.run",
}
__all__ = [
    "Design",
    "DeviceError",
    "InputError",
    "InputWarning",
    "Metric",
    "Mount",
    "Objective",
    "Result",
    "Study",
    "Task",
    "build_objective",
    "configure",
    "evaluate",
    "load_design",
    "load_result",
    "load_task",
    "optimize",
    "refine",
    "study",
]

if TYPE_CHECKING:
    from jcodesign.api import evaluate, optimize, refine
    from jcodesign.errors import DeviceError, InputError, InputWarning
    from jcodesign.kit.design import Design, Mount
    from jcodesign.kit.design_file import load_design
    from jcodesign.metrics import Metric
    from jcodesign.objective import Objective, build_objective
    from jcodesign.output.folder import load_result
    from jcodesign.result import Result
    from jcodesign.runtime.setup import configure
    from jcodesign.studies.record import Study
    from jcodesign.studies.run import study
    from jcodesign.task.task import Task
    from jcodesign.task.task_file import load_task
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'jcodesign' has no attribute {name!r}")
        return getattr(import_module(f"jcodesign.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
