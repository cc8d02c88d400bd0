"""Gymnasium environments for offloading and scheduling in mobile-edge computing.

Importing the package registers the environments. The names in `__all__` are the public interface.
"""

import importlib
import importlib.metadata
import sys
from typing import Any

from mec_gym.errors import InputError, InputWarning
from mec_gym.moved import Forwarder
from mec_gym.registry.problems import get_problem, list_problems
from mec_gym.registry.registering import (
    register_installed,
    register_problem,
    register_scenario,
    register_solver,
    register_variant,
)

__version__ = importlib.metadata.version("mec-gym")
__all__ = [
    "Choices",
    "Controller",
    "Draws",
    "Episodes",
    "Evaluation",
    "Field",
    "FlattenHybrid",
    "InputError",
    "InputWarning",
    "Instances",
    "Layout",
    "Observed",
    "Problem",
    "Proposal",
    "Reading",
    "SequentialProblem",
    "Solution",
    "Solver",
    "Variable",
    "bounds",
    "check_problem",
    "get_problem",
    "list_problems",
    "load_benchmark",
    "load_instance",
    "load_instances",
    "parallel_env",
    "parts",
    "register_problem",
    "register_scenario",
    "register_solver",
    "register_variant",
    "save_instance",
    "save_trace",
]

# These load Numba or an optional package, so they are imported when they are first asked for.
# `__init__.pyi` shows them to type checkers and editors.
_LAZY = {
    "Controller": "declared.controller",
    "Observed": "declared.observer",
    "Draws": "kernels.rng",
    "SequentialProblem": "api.declared",
    "Choices": "core.choices",
    "Evaluation": "api.scoring",
    "FlattenHybrid": "envs.wrappers",
    "Variable": "core.model",
    "Episodes": "core.episodes",
    "Field": "schema.fields",
    "Instances": "schema.instances",
    "Layout": "core.layout",
    "Problem": "api.problem",
    "Proposal": "core.solver",
    "Reading": "core.model",
    "Solution": "core.solver",
    "Solver": "core.solver",
    "check_problem": "envs.soundness",
    "load_benchmark": "benchmark.sets",
    "load_instance": "registry.instance_files",
    "load_instances": "registry.instance_files",
    "parallel_env": "envs.parallel",
    "save_instance": "registry.instance_files",
    "save_trace": "problems.online.log",
}


def __getattr__(name: str) -> Any:
    if name in ("bounds", "parts"):
        return importlib.import_module(f"mec_gym.{name}")
    if name not in _LAZY:
        raise AttributeError(f"module 'mec_gym' has no attribute '{name}'")
    return getattr(importlib.import_module(f"mec_gym.{_LAZY[name]}"), name)


sys.meta_path.append(Forwarder())
register_installed()
