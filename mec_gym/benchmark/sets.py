"""The frozen benchmark: fixed instances for each scenario, with their best known values."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mec_gym.errors import InputError, within
from mec_gym.files.documents import check_format, read_document
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.rng import Draws, named_key
from mec_gym.registry import get_problem
from mec_gym.schema.instances import Instances

FORMAT = 1
VERSION = 1
SIZES = (1, 2, 4)
FOLDER = Path(__file__).parent
_CHECKSUM_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Benchmark:
    """A set of instances. `best` holds the results of the solver named by `reference`."""

    name: str
    scenario: str
    overrides: dict[str, Any]
    instances: Instances
    reference: str
    best: Array
    bound: Array
    optimal: Array


def checksum(instances: Instances) -> dict[str, float]:
    """For each field, a randomly weighted sum of its compressed values.

    Changing one value in its seventh digit changes the sum past the tolerance. Last-bit differences
    between the `exp` of two processors do not, as they would with a hash.
    """
    sums = {}
    for name, array in zip(instances.fields, instances.data, strict=True):
        values = np.nan_to_num(array.astype(np.float64)).ravel()
        typical = np.quantile(np.abs(values[values != 0]), 0.25) if values.any() else 1.0
        weights = Draws(np.array([named_key("checksum")])).uniform(
            name, len(values), low=1, high=2
        )[0]
        signs = 1 - 2 * (np.arange(len(values)) % 2)
        sums[name] = float((weights * signs * np.arcsinh(values / typical)).sum() + np.log(typical))
    return sums


def set_path(problem: str, scenario: str, size: int, version: int) -> Path:
    """The file of one set."""
    return FOLDER / f"v{version}" / f"{problem}-{scenario}-x{size}.json"


def load_benchmark(
    problem: str, scenario: str | None = None, size: int = 1, version: int = VERSION
) -> Benchmark:
    """A benchmark set, at `size` (1, 2 or 4) times the scenario's own size.

    The instances are drawn again and refused unless they match the stored checksum.
    """
    task = get_problem(problem)
    scenario = scenario or task.default_scenario
    path = set_path(problem, str(scenario), size, version)
    if scenario not in task.scenarios or not path.is_file():
        raise InputError(
            f"there is no benchmark v{version} for {problem} {scenario} at size {size}; "
            "sets exist for the built-in scenarios at sizes 1, 2 and 4"
        )
    stored, name = read_document(path), f"v{version}/{path.stem}"
    with within(f"benchmark {name}"):
        check_format(stored["format"], FORMAT)
        instances = task.generate(
            len(stored["best"]), scenario, stored["seed"], "benchmark", **stored["overrides"]
        )
        for field, value in checksum(instances).items():
            if not abs(value - stored["checksum"][field]) <= _CHECKSUM_TOLERANCE:
                raise InputError(
                    f"the checksum of {field} has drifted, so results here could not be compared "
                    "with published ones; install the versions in constraints.txt"
                )
    best, bound = (np.array(stored[key], np.float64) for key in ("best", "bound"))
    optimal = np.array(stored["optimal"], np.bool_)
    return Benchmark(
        name, scenario, stored["overrides"], instances, stored["reference"], best, bound, optimal
    )
