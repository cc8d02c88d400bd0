"""Comparisons, reports and the command line. The names in `__all__` are the public interface."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mec_experiments.evaluation.loading import load_results
    from mec_experiments.evaluation.results import Results, Study
    from mec_experiments.evaluation.study import compare
    from mec_experiments.reports.report import plot, write_report
    from mec_experiments.sweeps.running import run_sweep
    from mec_experiments.tuning.baselines import tune

__all__ = [
    "Results",
    "Study",
    "compare",
    "load_results",
    "plot",
    "run_sweep",
    "tune",
    "write_report",
]

# Imported when first asked for, so that `mec-gym --help` starts at once.
_LAZY = {
    "Results": "evaluation.results",
    "compare": "evaluation.study",
    "Study": "evaluation.results",
    "run_sweep": "sweeps.running",
    "tune": "tuning.baselines",
    "load_results": "evaluation.loading",
    "plot": "reports.report",
    "write_report": "reports.report",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'mec_experiments' has no attribute '{name}'")
    return getattr(importlib.import_module(f"mec_experiments.{_LAZY[name]}"), name)
