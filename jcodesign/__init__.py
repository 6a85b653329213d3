"""Design modular robot arms for a task: modules, mount and motion, verified in MuJoCo."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.2.0"

# Imported on first use, so that `jcodesign --help` does not wait for JAX.
_HOMES = {
    "Design": "kit.design",
    "InputError": "errors",
    "InputWarning": "errors",
    "Mount": "kit.design",
    "Objective": "evaluation.objective",
    "Result": "result",
    "Task": "task.task",
    "build_objective": "evaluation.objective",
    "configure": "runtime.setup",
    "evaluate": "api",
    "load_design": "kit.design_file",
    "load_result": "result",
    "load_task": "loading.task_file",
    "optimize": "api",
}
__all__ = [
    "Design",
    "InputError",
    "InputWarning",
    "Mount",
    "Objective",
    "Result",
    "Task",
    "build_objective",
    "configure",
    "evaluate",
    "load_design",
    "load_result",
    "load_task",
    "optimize",
]

if TYPE_CHECKING:
    from jcodesign.api import evaluate, optimize
    from jcodesign.errors import InputError, InputWarning
    from jcodesign.evaluation.objective import Objective, build_objective
    from jcodesign.kit.design import Design, Mount
    from jcodesign.kit.design_file import load_design
    from jcodesign.loading.task_file import load_task
    from jcodesign.result import Result, load_result
    from jcodesign.runtime.setup import configure
    from jcodesign.task.task import Task
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'jcodesign' has no attribute {name!r}")
        return getattr(import_module(f"jcodesign.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
