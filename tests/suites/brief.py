"""Less effort on the work that a test needs done, but does not judge. Every test gets this unless
it is marked `full_effort`."""

import pytest

_VALUES = {
    "mec_gym.search.tuned_rule.QUICK_FIT": 1e6,
    "mec_gym.search.tuned_rule._ROUNDS": 8,
    "mec_gym.schema.arguments.core_count": lambda: 1,  # the other cores run other tests
    "mec_gym.planning.bound.core_count": lambda: 1,
    "mec_gym.planning.references.core_count": lambda: 1,
    "mec_experiments.reports.style.PNG_DPI": 40,
    "matplotlib.layout_engine.ConstrainedLayoutEngine.execute": lambda *_: None,  # sets the margins
}
PRELUDE = "import suites.brief; suites.brief.patch()\n"
"""For a process of its own."""


def patch(monkeypatch=None):
    for name, value in _VALUES.items():
        (monkeypatch or pytest.MonkeyPatch()).setattr(name, value)
