"""Telling the user when a trained policy is behind one of the model's own rules."""

from pathlib import Path

from mec_agents.learners.learner import Learner
from mec_gym.declared.limits import Usage
from mec_gym.errors import warn
from mec_gym.kernels.arrays import Arrays
from mec_gym.schema.instances import Instances


def doubt_result(learner: Learner, instances: Instances[Arrays], kept: float, folder: Path) -> None:
    """Warn if a controller that keeps the limits beats the `kept` objective on these instances."""
    problem, leads = learner.problem, {}
    for name in getattr(problem, "controllers", ()):
        played = problem.solve(instances, name)
        if not Usage().add(problem, instances.data, played.decision).largest():
            mean = float(played.objective.mean())
            leads[name] = (mean - kept if problem.maximise else kept - mean), mean
    if leads and (best := max(leads.items(), key=lambda pair: pair[1]))[1][0] > 0:
        advice = "more --steps"
        if learner.config.algo != "imitation":
            advice = "--algo imitation, which learns from the planner best; or more --steps"
            advice += ", or --param team=1" * (getattr(problem, "agents", None) is not None)
        warn(
            f"{folder}: in validation the policy is behind the rule {best[0]}, with "
            f"{problem.show(kept)} against {problem.show(best[1][1])}. Try {advice}"
        )
