"""Speed and memory, measured as ratios within one run."""

from collections.abc import Iterator, Sequence

from mec_experiments.bench.environments import single_table, vector_table
from mec_experiments.bench.growth import memory_table, scaling_table
from mec_experiments.bench.overheads import start_table, training_table
from mec_experiments.bench.research import evaluate_table, forms_table
from mec_experiments.bench.solvers import solver_table
from mec_experiments.reports.tables import Table

_PARTS = {
    "environments": (vector_table, single_table),
    "solvers": (solver_table,),
    "research": (evaluate_table, forms_table),
    "training": (training_table,),
    "start": (start_table,),
    "scaling": (scaling_table,),
    "memory": (memory_table,),
}


def run_benchmarks(only: Sequence[str], repeats: int) -> Iterator[Table]:
    """Each table as soon as it is measured."""
    for part in only or _PARTS:
        for table in _PARTS[part]:
            yield table(repeats)
