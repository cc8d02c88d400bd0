"""What differs between training a declared model's team of agents, and any other training."""

from collections.abc import Collection, Mapping
from typing import Any, cast

from mec_agents.records import settings as any_problem
from mec_agents.records import team_settings
from mec_agents.records.algorithms import ALGORITHMS, LEARNERS, PARTS
from mec_agents.records.found import found_settings
from mec_agents.records.settings import Takes, Value
from mec_gym.api.problem import Problem
from mec_gym.api.variants import FLAT
from mec_gym.core.episodes import Episodes, episodes_class
from mec_gym.core.scenario import Scenario
from mec_gym.declared.episodes import DeclaredEpisodes
from mec_gym.declared.model import Declared, DeclaredModel
from mec_gym.envs.actions import without_parts
from mec_gym.envs.observations import OBSERVATIONS
from mec_gym.errors import InputError, notice
from mec_gym.kernels.arrays import Arrays, Data
from mec_gym.registry.problems import stored_name

GENERAL, RAW = "general", "raw"  # in the place of a scenario, in the names of shipped files


class Training:
    """How one policy is trained to take all decisions: on a one-shot problem, or on `online`."""

    def __init__(self, problem: Problem[Data]) -> None:
        self.problem = cast(Problem[Arrays], problem)

    def usual_algorithm(self, own_network: bool = False, mixed_sizes: bool = False) -> str:
        """The learner of a run that names none."""
        if own_network:
            return "reinforce"
        if mixed_sizes:
            notice("The instances differ in size, so the learner is reinforce.")
            return "reinforce"
        kind = episodes_class(self.problem, None)
        return "ppo" if kind.continuous or kind.mixed else "maskable-ppo"

    def takes(self, algo: str) -> Takes:
        """What a learner can play here."""
        return LEARNERS[algo]

    def action(self, algo: str, asked: str | None) -> str:
        """The kind of action that a learner gives. SB3 needs a hybrid one flattened."""
        action = asked or LEARNERS[algo].actions[0]
        return without_parts(self.problem, action) or action

    def parts(self, algo: str, changes: Mapping[str, object]) -> list[str]:
        """The parts that a learner's settings are put together from."""
        if algo in team_settings.LEARNERS:
            raise InputError(
                f"{algo} trains the agents of a declared model, and {self.problem.name} is none; "
                f"use one of {', '.join(any_problem.LEARNERS)}"
            )
        return ["common", "sb3", algo] if LEARNERS[algo].sb3 else ["common", algo]

    def found(
        self, algo: str, scenario: Scenario, settings: Mapping[str, Value], given: Collection[str]
    ) -> dict[str, Value]:
        """The settings that a run finds by trying the model."""
        return {}

    def check_settings(self, algo: str, settings: Mapping[str, Any]) -> None:
        """Refuse a network, an observation, an action or an expert that the learner cannot use."""
        if settings.get("policy") == "shared":
            raise InputError(
                f"policy: the shared network is for declared models, and {self.problem.name} "
                "is none"
            )
        if settings.get("policy", "mlp") != "mlp" and algo != "maskable-ppo":
            raise InputError(
                f"policy: the {settings['policy']} network needs masks; use --algo maskable-ppo"
            )
        takes, observation = LEARNERS[algo], settings.get("observation", "features")
        reads: tuple[str, ...] | None
        reads = {"candidate": ("features",), "axes": ("raw",)}.get(settings.get("policy", ""))
        if "network" in settings:
            reads = OBSERVATIONS
        if observation not in (reads or takes.observations):
            reader = f"the {settings['policy']} network" if reads else algo
            advice = "; use policy=axes" if observation == "raw" else ""
            raise InputError(
                f"observation: {reader} reads {(reads or takes.observations)[0]} ones{advice}"
            )
        if algo == "regret" and self.problem.sequential:
            raise InputError(
                f"regret needs an oracle, which {self.problem.name} lacks; use imitation"
            )
        action = settings.get("action")
        if action is not None:
            kind = episodes_class(self.problem, action.removeprefix(FLAT))
            continuous = kind.continuous or kind.mixed or action.startswith(FLAT)
            if ("continuous" if continuous else "discrete") not in takes.actions:
                raise InputError(f"action: {algo} cannot play '{action}'; ppo plays any action")
            if action != (only := PARTS[algo].changes.get("action", action)):
                raise InputError(f"action: {algo} plays only '{only}'")
        if "expert" in settings and not takes.expert and settings.get("reward") != "gap":
            followers = ", ".join(name for name, other in LEARNERS.items() if other.expert)
            raise InputError(f"expert: only {followers} and the gap reward use one")

    def check_scenarios(
        self, algo: str, settings: Mapping[str, Value], scenarios: list[Scenario]
    ) -> None:
        """Refuse a mix of scenarios or of sizes, unless the learner can play one."""
        if LEARNERS[algo].mixes:
            return
        if len(scenarios) > 1:
            others = ", ".join(name for name, takes in LEARNERS.items() if takes.mixes)
            raise InputError(f"mix: {algo} plays one scenario; use one of {others}")
        scenarios[0].expect_one_size(f"a run of {algo}")

    def values_kept(self, episodes: Episodes, observed: int, settings: Mapping[str, Value]) -> int:
        """About how many of the `observed` values a learner keeps for one of its steps."""
        return observed

    def teachers(
        self, algo: str, settings: Mapping[str, Value], given: Mapping[str, Value]
    ) -> list[str]:
        """The solvers that may take part in a run. `given` are the settings that its user gave."""
        taught = algo in ("imitation", "regret") or given.get("reward") == "gap"
        return [str(given.get("expert", "expert"))] if taught else []

    def head_start(self, algo: str, settings: Mapping[str, Value], init: Mapping[str, str]) -> str:
        """What a table must say of a run's teacher or its first weights, if anything."""
        return ""

    def shipped_name(self, scenario: str | None, observation: str = "features") -> str:
        """The stem of the shipped weights' file. A variant has its base's."""
        which = RAW if observation == "raw" else scenario or self.problem.default_scenario
        return f"{stored_name(self.problem.family[-1])}-{which}"

    def shipped_note(self, scenario: str, changed: bool, assumed: bool) -> str:
        """What a table says of a scenario's shipped policy, if the setting was `changed` from the
        scenario, or if the scenario was only `assumed`."""
        problem = self.problem
        note = f"plays the policy that was trained on {problem.family[-1]} '{scenario}'"
        if changed or len(problem.family) > 1:
            return f"{note}, and not on this setting"
        others = ", ".join(name for name in problem.presets if name != scenario)
        return f"{note}; --scenario picks another ({others})" if assumed else ""


class TeamTraining(Training):
    """How the agents of a declared model are trained. One shipped policy plays all scenarios."""

    def usual_algorithm(self, own_network: bool = False, mixed_sizes: bool = False) -> str:
        return "imitation" if own_network else "ppo"

    def takes(self, algo: str) -> Takes:
        return LEARNERS[algo]._replace(network=False)

    def action(self, algo: str, asked: str | None) -> str:
        return asked or next(iter(self.problem.actions))  # `Team` adapts it to the learner

    def parts(self, algo: str, changes: Mapping[str, object]) -> list[str]:
        if f"{algo}-over-time" not in PARTS:
            able = (name for name in ALGORITHMS if f"{name}-over-time" in PARTS)
            raise InputError(f"{self.problem.name} is trained by one of {', '.join(able)}")
        if "network" in changes and algo != "imitation":
            raise InputError(
                f"network: on {self.problem.name}, a model over time, yours is trained by imitation"
            )
        if algo == "imitation":
            return ["common", "imitation-over-time"]
        if algo == "droo":
            return ["common", algo, "droo-over-time"]
        shared = algo == "ppo" and changes.get("policy", "shared") == "shared"
        return ["common", "sb3", algo, "over-time", f"{algo}-over-time"] + ["ppo-shared"] * shared

    def found(
        self, algo: str, scenario: Scenario, settings: Mapping[str, Value], given: Collection[str]
    ) -> dict[str, Value]:
        if algo == "droo" or settings.get("policy") == "mlp":
            return {}
        return found_settings(self.problem, scenario, settings, given)

    def check_settings(self, algo: str, settings: Mapping[str, Any]) -> None:
        """Refuse settings that would have no effect, or that the learner cannot follow."""
        policy, sb3 = settings.get("policy"), LEARNERS[algo].sb3
        actions = ", ".join(self.problem.actions)
        on_policy, mlp = sb3 in ("ppo", "a2c"), policy == "mlp"
        rules = {
            f"observation: {self.problem.name} has only 'raw'": settings.get("observation", "raw")
            != "raw",
            "policy: give mlp, or for ppo and a2c also shared": policy not in (None, "mlp")
            and (policy != "shared" or not on_policy),
            "critic: only policy=shared can show its critic more than its actor": mlp
            and settings["critic"] != "own",
            "actor: commnet is only for policy=shared": mlp and settings["actor"] == "commnet",
            "baseline_episodes: only ppo and a2c use them": settings.get("baseline_episodes", 1) > 1
            and not on_policy,
            **{
                f"{name}: it is only for policy=shared": mlp and settings[name]
                for name in (
                    "matrix_rate",
                    "angles",
                    "first_angle",
                    "fourier_features",
                    "cloning_share",
                )
            },
            f"warm_up: {algo} plays whole episodes": mlp and not sb3 and settings["warm_up"],
            f"team: {algo} always learns from the team's reward": algo in ("vdn", "qmix")
            and settings["team"],
            f"action: give one of {actions}; a learner adapts it": settings.get(
                "action", ""
            ).startswith(FLAT),
            "action: droo plays only 'discrete'": algo == "droo"
            and settings["action"] != "discrete",
            "expert: only cloning and the gap reward use one": "expert" in settings
            and algo != "imitation"
            and not settings.get("cloning_share")
            and settings.get("reward") != "gap",
        }
        for message in (message for message, broken in rules.items() if broken):
            raise InputError(message)

    def check_scenarios(
        self, algo: str, settings: Mapping[str, Value], scenarios: list[Scenario]
    ) -> None:
        shared = "agents" in settings and settings.get("policy") != "mlp"
        if (len(scenarios) > 1 or scenarios[0].loose_sizes) and not shared:
            raise InputError(
                f"{[*scenarios[0].loose_sizes, 'mix'][0]}: a run of {algo} on a model over time "
                "has one size and one scenario. Use ppo or imitation with the shared "
                "network, or set each size to one number"
            )

    def values_kept(self, episodes: Episodes, observed: int, settings: Mapping[str, Value]) -> int:
        if settings.get("agents") != "shared" or settings.get("critic") == "state":
            return observed
        return 1 + observed // cast(DeclaredEpisodes, episodes).dynamics.agents

    def teachers(
        self, algo: str, settings: Mapping[str, Value], given: Mapping[str, Value]
    ) -> list[str]:
        if not settings.get("cloning_share"):
            return super().teachers(algo, settings, given)
        if "expert" in settings:
            return [str(settings["expert"])]
        return list(cast(Declared, self.problem).controllers)  # the run picks the best of them

    def head_start(self, algo: str, settings: Mapping[str, Value], init: Mapping[str, str]) -> str:
        if algo == "imitation":
            return f"was trained to imitate {settings['expert']}"
        if settings.get("cloning_share"):
            return f"began as a clone of {settings['expert']}"
        return f"began from the weights of {init['source']}" if init else ""

    def shipped_name(self, scenario: str | None, observation: str = "features") -> str:
        name = stored_name(self.problem.family[-1])
        return f"{name}-{scenario}" if scenario in (GENERAL, RAW) else name

    def shipped_note(self, scenario: str, changed: bool, assumed: bool) -> str:
        family = self.problem.family
        if len(family) > 1:
            return f"plays the policy that was trained on {family[-1]}, and not on this setting"
        note = "plays the policy that was trained across settings"
        return f"{note}, which may not include this one" if changed else note


def training_of(problem: Problem[Data]) -> Training:
    """The kind of training that a problem gets."""
    return TeamTraining(problem) if isinstance(problem, DeclaredModel) else Training(problem)
