"""How a run is validated: on which instances, by which score, and with which warnings."""

import math
from pathlib import Path

import numpy as np

from mec_agents.learners.learner import Learner
from mec_agents.players.decoding import run_policy
from mec_agents.players.rollout_env import Form, open_rollout_env
from mec_agents.records.found import best_rule
from mec_gym.declared.limits import Usage
from mec_gym.declared.model import DeclaredModel
from mec_gym.envs.shaping import floor_of
from mec_gym.errors import warn
from mec_gym.kernels.arrays import Array, Arrays
from mec_gym.kernels.rng import named_key
from mec_gym.schema.instances import Instances

_OVER_A_LIMIT = 1e35  # beyond any objective, and within single precision


class Judge:
    """Scores a learner's policy on validation instances, by its mean return. Large returns count
    by their logarithm, and an infeasible ending counts as the worst."""

    def __init__(self, learner: Learner) -> None:
        self._learner = learner
        count = max(1, learner.settings["validation_count"] // learner.groups)
        scenarios = learner.scenarios_of(named_key("validation", 0), learner.groups)
        self._parts = [
            learner.problem.generate(count, scenario, k, "validation")
            for k, scenario in enumerate(scenarios)
        ]

    def _play(self, instances: Instances[Arrays]) -> Array:
        """The policy's objectives, and below them the same in the units of the reward."""
        learner = self._learner
        problem, envs = learner.problem, np.arange(len(instances))
        objective = run_policy(learner.policy(), instances).objective
        form = Form(action=learner.config.action)
        episodes = open_rollout_env(problem, instances.data, len(envs), form, trace=False).episodes
        episodes.start(envs, envs)
        return np.stack(
            [objective, (objective - problem.offset(instances.data)) / episodes.scale()]
        )

    def measure(self) -> dict[str, float]:
        """A point of the learning curve. The run keeps the policy with the highest `score`."""
        problem = self._learner.problem
        objective, scaled = np.concatenate([self._play(part) for part in self._parts], axis=1)
        feasible = objective[~np.isnan(objective)]
        return {
            "objective": float(feasible.mean()) if len(feasible) else math.nan,
            "infeasible": 1 - len(feasible) / len(objective),
            "score": float(
                np.arcsinh(floor_of(problem).bound(scaled if problem.maximise else -scaled)).mean()
            ),
        }

    def review(self, kept: dict[str, float], folder: Path) -> None:
        """Warn of what is wrong with the point whose policy a finished run has kept."""
        if kept["steps"] == 0:
            warn(
                f"{folder}: no later policy did better in validation, so the run kept that of step "
                "0, from before this training. Train for longer, or on a scenario that leaves more "
                "room"
            )


class TeamJudge(Judge):
    """On a declared model the score is the plain mean; over several scenarios, the mean of signed
    logarithms, so that 1% counts alike in each. A policy that breaks a limit comes after all that
    do not. An excess within sampling error breaks none, but costs ten times its share of the
    objective."""

    def __init__(self, learner: Learner) -> None:
        super().__init__(learner)
        if len(learner.scenarios) == 1 and not learner.scenario.loose_sizes:
            self._parts = [Instances.join(self._parts)]

    def measure(self) -> dict[str, float]:
        problem, merits, means, excess, broken = self._learner.problem, [], [], 0.0, False
        for part in self._parts:
            solution = run_policy(self._learner.policy(), part)
            usage = Usage().add(problem, part.data, solution.decision)
            means.append(mean := float(solution.objective.mean()))
            merits.append((mean if problem.maximise else -mean) - 10 * usage.largest() * abs(mean))
            excess = max(excess, usage.largest())
            broken |= any(own.beyond_error for own in usage.excesses())
        score = float(np.mean(np.arcsinh(np.multiply(merits, 1e12)) if len(merits) > 1 else merits))
        point = {"objective": float(np.mean(means)), "infeasible": 0.0}
        point["score"] = -_OVER_A_LIMIT * (1 + excess) if broken else score
        return point | ({"excess": excess} if getattr(problem, "limits", None) else {})

    def review(self, kept: dict[str, float], folder: Path) -> None:
        if kept["score"] <= -_OVER_A_LIMIT:
            warn(
                f"{folder}: no policy kept the limits in validation; the nearest is "
                f"{kept['excess']:.1%} above"
            )
        super().review(kept, folder)
        self._compare_with_rules(kept["objective"], folder)

    def _compare_with_rules(self, kept: float, folder: Path) -> None:
        """Warn if rules that keep the limits beat the `kept` objective on these instances."""
        problem, settings = self._learner.problem, self._learner.config.settings
        names, means, within_limits = zip(
            *(best_rule(problem, p) for p in self._parts), strict=True
        )
        rule, mean = " or ".join(dict.fromkeys(names)), float(np.mean(means))
        if not all(within_limits) or (mean - kept if problem.maximise else kept - mean) <= 0:
            return
        advice = ["more --steps"]
        if self._learner.config.algo != "imitation":
            advice.append("--algo imitation, which learns from the planner best")
            if not settings.get("cloning_share"):
                advice.append("--algo ppo, which by default starts from the rule")
        warn(
            f"{folder}: in validation the policy is behind the rule {rule}, "
            f"with {problem.show(kept)} against {problem.show(mean)}. Try {'; or '.join(advice)}"
        )


def judge_of(learner: Learner) -> Judge:
    """The judge that suits a learner's problem."""
    return TeamJudge(learner) if isinstance(learner.problem, DeclaredModel) else Judge(learner)
