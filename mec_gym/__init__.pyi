from mec_gym import bounds, parts
from mec_gym.api.declared import SequentialProblem
from mec_gym.api.problem import Problem
from mec_gym.api.scoring import Evaluation
from mec_gym.benchmark.sets import load_benchmark
from mec_gym.core.choices import Choices
from mec_gym.core.episodes import Episodes
from mec_gym.core.layout import Layout
from mec_gym.core.model import Reading, Variable
from mec_gym.core.solver import Proposal, Solution, Solver
from mec_gym.declared.controller import Controller
from mec_gym.declared.observer import Observed
from mec_gym.envs.parallel import parallel_env
from mec_gym.envs.soundness import check_problem
from mec_gym.envs.wrappers import FlattenHybrid
from mec_gym.errors import InputError, InputWarning
from mec_gym.kernels.rng import Draws
from mec_gym.problems.online.log import save_trace
from mec_gym.registry.instance_files import load_instance, load_instances, save_instance
from mec_gym.registry.problems import get_problem, list_problems
from mec_gym.registry.registering import (
    register_problem,
    register_scenario,
    register_solver,
    register_variant,
)
from mec_gym.schema.fields import Field
from mec_gym.schema.instances import Instances

__version__: str
__all__ = [
    "Choices",
    "Controller",
    "Draws",
    "Episodes",
    "Evaluation",
    "Field",
    "FlattenHybrid",
    "InputError",
    "InputWarning",
    "Instances",
    "Layout",
    "Observed",
    "Problem",
    "Proposal",
    "Reading",
    "SequentialProblem",
    "Solution",
    "Solver",
    "Variable",
    "bounds",
    "check_problem",
    "get_problem",
    "list_problems",
    "load_benchmark",
    "load_instance",
    "load_instances",
    "parallel_env",
    "parts",
    "register_problem",
    "register_scenario",
    "register_solver",
    "register_variant",
    "save_instance",
    "save_trace",
]
