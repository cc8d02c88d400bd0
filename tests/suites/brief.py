"""Less effort on the work that a test needs done, but does not judge."""

import pytest

_STUDIES, _PLANS = {}, {}  # apart from those of full effort

ALWAYS = {
    "mec_gym.search.tuned_rule.QUICK_FIT": 1e6,
    "mec_gym.search.tuned_rule._ROUNDS": 8,
    "mec_gym.schema.arguments.core_count": lambda: 1,  # the other cores run other tests
    "mec_gym.planning.bound.core_count": lambda: 1,
    "mec_gym.planning.references.core_count": lambda: 1,
    "mec_experiments.reports.style.PNG_DPI": 40,
    "matplotlib.layout_engine.ConstrainedLayoutEngine.execute": lambda *_: None,  # sets the margins
}
"""For every test that is not marked `full_effort`."""
PLANNING = {
    "mec_gym.planning.study._MOST_EPISODES": 16,
    "mec_gym.planning.study._TUNING_SLOTS": 8,
    "mec_gym.planning.study._ROLLOUT_WORK": 1e6,
    "mec_gym.planning.study._VALIDATION_WORK": 1e5,
    "mec_gym.planning.dp._EFFORTS": ((9, 32, 4),),
    "mec_gym.planning.dp._BUILT_IN": _PLANS,
    "mec_gym.planning.samples._KNOWN": _STUDIES,
}
"""For those that are marked `brief_planning`."""
PRELUDE = "import suites.brief; suites.brief.shorten_example()\n"


def patch(monkeypatch, values):
    for name, value in values.items():
        monkeypatch.setattr(name, value)


def shorten_example():
    """For a process of its own, in which an example need only run."""
    import mec_gym
    from mec_agents.records.algorithms import PARTS
    from mec_experiments.evaluation.standings import first_of

    def few_of_a_set(*which, load=mec_gym.load_benchmark, **named):
        return first_of(load(*which, **named), 5)

    monkeypatch = pytest.MonkeyPatch()
    patch(monkeypatch, ALWAYS | PLANNING)
    for module in ("mec_gym", "mec_experiments.evaluation.study"):
        monkeypatch.setattr(f"{module}.load_benchmark", few_of_a_set)
    PARTS["common"] = PARTS["common"]._replace(changes={"validation_count": 8})
