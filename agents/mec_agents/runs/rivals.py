"""Telling the user when a trained policy is behind one of the model's own rules."""

from pathlib import Path

import numpy as np

from mec_agents.learners.learner import Learner
from mec_agents.records.found import best_rule
from mec_gym.errors import warn
from mec_gym.kernels.arrays import Arrays
from mec_gym.schema.instances import Instances


def doubt_result(
    learner: Learner, validation: list[Instances[Arrays]], kept: float, folder: Path
) -> None:
    """Warn if rules that keep the limits beat the `kept` objective on these instances."""
    problem, settings = learner.problem, learner.config.settings
    names, means, within_limits = zip(*(best_rule(problem, p) for p in validation), strict=True)
    rule, mean = " or ".join(dict.fromkeys(names)), float(np.mean(means))
    if not all(within_limits) or (mean - kept if problem.maximise else kept - mean) <= 0:
        return
    advice = ["more --steps"]
    if learner.config.algo != "imitation":
        advice.append("--algo imitation, which learns from the planner best")
        if not settings.get("cloning_share"):
            advice.append("--algo ppo, which by default starts from the rule")
    warn(
        f"{folder}: in validation the policy is behind the rule {rule}, "
        f"with {problem.show(kept)} against {problem.show(mean)}. Try {'; or '.join(advice)}"
    )
