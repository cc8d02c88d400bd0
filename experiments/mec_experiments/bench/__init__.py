"""Speed and memory, measured as ratios within one run."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from mec_experiments.bench.cities import city_table
from mec_experiments.bench.declared import declared_table
from mec_experiments.bench.environments import single_table, vector_table
from mec_experiments.bench.growth import heft_table, memory_table, scaling_table
from mec_experiments.bench.oracles import (
    bounds_table,
    gap_reward_table,
    planners_table,
    regrets_table,
)
from mec_experiments.bench.overheads import first_step_table, start_table, training_table
from mec_experiments.bench.research import evaluate_table, forms_table
from mec_experiments.bench.sharing import sharing_table
from mec_experiments.bench.simulators import simulator_table
from mec_experiments.bench.solvers import solver_table
from mec_experiments.tables.table import Table


def run_benchmarks(
    only: Sequence[str], repeats: int, town: str | None = None, city: str | None = None
) -> Iterator[Table]:
    """Each table as soon as it is measured."""
    parts: dict[str, tuple[Callable[[int], Table], ...]] = {
        "environments": (vector_table, single_table, gap_reward_table),
        "declared": (declared_table,),
        "sharing": (sharing_table,),
        "simulators": (simulator_table,),
        "solvers": (solver_table,),
        "research": (evaluate_table, forms_table),
        "training": (training_table,),
        "start": (start_table,),
        "compiling": (first_step_table,),
        "scaling": (scaling_table, heft_table),
        "memory": (memory_table,),
        "bounds": (bounds_table,),
        "regrets": (regrets_table,),
        "planners": (planners_table,),
        "cities": (partial(city_table, town=town, city=city),),
    }
    for part in only or parts:
        for table in parts[part]:
            yield table(repeats)
