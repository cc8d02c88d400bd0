"""The tests that every problem shares, run for this one."""

from suites.environments import *  # noqa: F403
from suites.forms import *  # noqa: F403
from suites.optima import *  # noqa: F403
from suites.scoring import *  # noqa: F403
from suites.variants import *  # noqa: F403
