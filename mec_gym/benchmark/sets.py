"""The frozen benchmark: fixed instances for each scenario, with their best known values."""

import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mec_gym.core.scenario import ScenarioSource
from mec_gym.errors import InputError, unknown, within
from mec_gym.files.documents import check_format, read_document
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.rng import Draws, named_key
from mec_gym.registry.problems import get_problem, stored_name
from mec_gym.schema.instances import Instances

FORMAT = 2
"""Format 2 adds `planners`."""
VERSIONS = (1, 2)
SIZES = (1, 2, 4)
FOLDER = Path(__file__).parent
_CHECKSUM_TOLERANCE = 1e-8


class Planned(NamedTuple):
    """A slow planner's objectives on the first instances of a set, and its time for each."""

    objective: Array
    seconds: float


@dataclass(frozen=True)
class Benchmark:
    """A set of instances. `best` holds the results of the solver named by `reference`; in version
    2, where that is "best", the best that any solver found."""

    name: str
    scenario: str
    overrides: dict[str, Any]
    instances: Instances
    reference: str
    best: Array
    bound: Array
    optimal: Array
    planners: dict[str, Planned] = field(default_factory=dict)


def checksum(instances: Instances) -> dict[str, float]:
    """For each field, a randomly weighted sum of its compressed values. The parameters of rules
    are no part of an instance.

    Changing one value in its seventh digit changes the sum past the tolerance. Last-bit differences
    between the `exp` of two processors do not, as they would with a hash.
    """
    sums, problem = {}, get_problem(instances.problem)
    of_rules = {
        name for own in getattr(problem, "controllers", {}).values() for name in own.parameters
    }
    for name, array in zip(instances.fields, instances.data, strict=True):
        if name in of_rules:
            continue
        values = np.nan_to_num(array.astype(np.float64)).ravel()
        typical = np.quantile(np.abs(values[values != 0]), 0.25) if values.any() else 1.0
        weights = Draws(np.array([named_key("checksum")])).uniform(
            name, len(values), low=1, high=2
        )[0]
        signs = 1 - 2 * (np.arange(len(values)) % 2)
        sums[name] = float((weights * signs * np.arcsinh(values / typical)).sum() + np.log(typical))
    return sums


def set_path(problem: str, scenario: str, size: int, version: int) -> Path:
    """The file of one set. A shift's name takes the place of the scenario's."""
    return FOLDER / f"v{version}" / f"{stored_name(problem)}-{scenario}-x{size}.json"


def shifts_of(problem: str) -> dict[str, dict[str, Any]]:
    """A problem's shifts by name, each with its `scenario` and the parameters that differ."""
    return tomllib.loads((FOLDER / "shifts.toml").read_text()).get(stored_name(problem), {})


def sets_of(problem: str, version: int) -> list[tuple[str, int, str | None]]:
    """The scenario, the size and the shift of each stored set of a problem."""
    sets = [(name, size, None) for name in get_problem(problem).scenarios for size in SIZES]
    shifts = [(own["scenario"], 1, shift) for shift, own in shifts_of(problem).items()]
    return [
        (scenario, size, shift)
        for scenario, size, shift in [*sets, *shifts]
        if set_path(problem, shift or scenario, size, version).is_file()
    ]


def _find(
    problem: str, scenario: ScenarioSource, size: int, version: int, shift: str | None
) -> tuple[Path, str]:
    """A set's file and its scenario."""
    model = get_problem(problem)
    if version not in VERSIONS:
        raise InputError(f"there is no benchmark v{version}; the versions are 1 and 2")
    if shift is None:
        scenario = scenario or model.default_scenario
        path = set_path(problem, str(scenario), size, version)
        if (version, size) != (2, 1) and {own[1] for own in sets_of(problem, 2)} == {1}:
            raise InputError(
                f"the sets of {problem} are in version 2 of the benchmark, at size 1; its other "
                "sizes are shifts"
            )
        if scenario not in model.scenarios or not path.is_file():
            raise InputError(
                f"there is no benchmark v{version} for {problem} {scenario} at size {size}; "
                "sets exist for the built-in scenarios at sizes 1, 2 and 4"
            )
        return path, scenario
    if shift not in (shifts := shifts_of(problem)):
        raise unknown(f"shift of {problem}", shift, shifts)
    if version == 1 or size != 1:
        raise InputError(f"the shift {shift} has one size, and is in version 2 of the benchmark")
    if scenario not in (None, own := shifts[shift]["scenario"]):
        raise InputError(f"{shift} is a shift of the scenario {own}, not of {scenario}")
    return set_path(problem, shift, size, version), own


def load_benchmark(
    problem: str,
    scenario: str | None = None,
    size: int = 1,
    version: int = 1,
    shift: str | None = None,
) -> Benchmark:
    """A set of the frozen benchmark. Its instances are drawn again, and refused unless they match
    the stored checksum.

    Args:
        problem: The problem's name.
        scenario: The name of a built-in scenario. By default the problem's first.
        size: 1, 2 or 4 times the scenario's number of users or tasks.
        version: Version 2 has the instances of version 1, with better references and bounds.
        shift: In version 2, the name of a setting that no shipped policy was tuned on. `mec-gym
            list PROBLEM` shows them.

    Returns:
        An object with the `instances`, and three arrays of shape (instances,): the `best` known
            objective and the `bound`, both in the problem's unit, and whether `best` is proven
            `optimal`. On `online`, `best` is the cost of the rule "priced", and in version 2
            `planners` holds the costs of "rollout" and "hindsight" on the first days. On a declared
            model, `best` is its `reference`: "dp", or else the bound, which holds only on average.
    """
    path, scenario = _find(problem, scenario, size, version, shift)
    stored, name = read_document(path), f"v{version}/{path.stem}"
    with within(f"benchmark {name}"):
        check_format(stored["format"], FORMAT)
        instances = get_problem(problem).generate(
            len(stored["best"]), scenario, stored["seed"], "benchmark", **stored["overrides"]
        )
        for part, value in checksum(instances).items():  # a field that came later is empty: 0
            if not abs(value - stored["checksum"].get(part, 0.0)) <= _CHECKSUM_TOLERANCE:
                raise InputError(
                    f"the checksum of {part} has drifted, so results here could not be compared "
                    "with published ones; install the versions in constraints.txt"
                )
    best, bound = (np.array(stored[key], np.float64) for key in ("best", "bound"))
    optimal = np.array(stored["optimal"], np.bool_)
    planners = {
        solver: Planned(np.array(values["objective"], np.float64), values["seconds"])
        for solver, values in stored.get("planners", {}).items()
    }
    overrides, reference = stored["overrides"], stored["reference"]
    return Benchmark(
        name, scenario, overrides, instances, reference, best, bound, optimal, planners
    )
