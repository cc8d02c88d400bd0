"""The training loop for every algorithm: learn, validate, save."""

import dataclasses
import math
import os
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from mec_agents.learners.learner import Learner
from mec_agents.networks.own import find_class, name_of
from mec_agents.networks.torch_state import torch_threads
from mec_agents.records import storage
from mec_agents.records.algorithms import OPTIONAL, renamed
from mec_agents.records.config import RunConfig
from mec_agents.records.new_config import inherited, new_config
from mec_agents.records.run_settings import settings_for
from mec_agents.runs.judging import Judge, judge_of
from mec_agents.runs.loading import load_weights, new_learner, read_weights
from mec_gym.core.scenario import ScenarioSource
from mec_gym.errors import InputError, notice, warn, within
from mec_gym.files.atomic import write_csv, write_json
from mec_gym.files.outputs import OutputFolder, settle
from mec_gym.views.progress import progress_bar

Curve = list[dict[str, float]]


def train(
    problem: str,
    out: str | os.PathLike[str],
    *,
    scenario: ScenarioSource = None,
    overrides: Mapping[str, object] | None = None,
    algo: str | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    init: str | os.PathLike[str] | None = None,
    device: str = "cpu",
    overwrite: bool = False,
    progress: bool = True,
    command: str = "",
    observation: str | None = None,
    action: str | None = None,
    expert: str | None = None,
    mix: Sequence[object] = (),
    network: type[torch.nn.Module] | str | None = None,
) -> Curve:
    """Train a policy, as `mec-gym train` does.

    Args:
        problem: The problem's name.
        out: The run folder to write.
        scenario: The name of a scenario, or the path of a scenario file. By default the problem's
            first.
        overrides: Parameters that differ from the scenario's, by name. A plain number is in SI
            units.
        algo: One of those that the page on training lists. By default "maskable-ppo", or "ppo"
            for a declared model.
        seed: Of the network, the instances and the exploration.
        settings: The algorithm's settings that differ from the usual ones, such as `steps`.
        init: A run folder or a weights file to start from.
        device: Torch's.
        overwrite: Whether `out` may hold an earlier run, which is then replaced.
        progress: Whether to show a bar.
        command: A note on how the run was started, which is stored with it.
        observation: As for `gym.make`.
        action: As for `gym.make`.
        expert: The solver that is imitated, or that the gap reward refers to.
        mix: Further scenarios. Each gets `overrides` too, and an equal share of the training.
        network: The class of a torch module of yours, or its name as "module:Class". It maps a
            batch of observations to a score for each action, and is trained by "reinforce" (the
            default then), "imitation" or "regret"; on a declared model, by "imitation".

    Returns:
        The learning curve: for each checkpoint, the `steps`, the wall `seconds` and the mean
        validation `objective`, in the problem's unit.
    """
    form = {"observation": observation, "action": action, "expert": expert}
    settings = dict(settings or {})
    if (network := settings.pop("network", network)) is not None:
        form["network"] = name = name_of(network)
        form["observation"] = observation or getattr(find_class(name), "observation", None)
    start, settings = None if init is None else read_weights(init), renamed(settings)
    if start is not None:
        given = {name: value for name, value in form.items() if value}
        settings = inherited(start.config, algo or "ppo", given | settings)
    config = new_config(
        problem, scenario, overrides, algo, seed, settings, mix, command, probe=True, **form
    )
    with OutputFolder(out, overwrite) as output:
        return _run(_first_learner(config, init, start, device), output, [], progress)


def _first_learner(
    config: RunConfig,
    init: str | os.PathLike[str] | None,
    start: storage.Stored | None,
    device: str,
) -> Learner:
    if start is not None:
        digests = {"weights": start.weights_digest(), "training": start.training_digest()}
        config = dataclasses.replace(config, init={"source": str(init)} | digests)
    learner = new_learner(config, _device(device))
    if start is not None:
        with within(init):
            if start.config.resolve()[0].family[-1] != learner.problem.family[-1]:
                raise InputError(f"it was trained on {start.config.problem}, not {config.problem}")
            load_weights(learner, start)
    return learner


def _last_checkpoint(folder: Path) -> storage.Stored:
    settle(folder)
    if not (folder / storage.CHECKPOINT).is_file():
        raise InputError(f"{folder}: there is no checkpoint to resume from; start the run again")
    return storage.load(folder / storage.CHECKPOINT)


def check_resumable(folder: Path, problem: str | None, given: Mapping[str, Any]) -> str:
    """Refuse arguments of `train` that contradict a run. Returns the run's problem."""
    for name in given.keys() & {"init", "overwrite"}:
        raise InputError(f"--{name} starts a new run, and --resume goes on with one; give only one")
    config = _last_checkpoint(folder).config
    asked = {"problem": problem or config.problem} | {
        k: given[k] for k in ("algo", "seed") if k in given
    }
    if "scenario" in given or "overrides" in given:
        chosen = config.resolve()[0].scenario(
            given.get("scenario", config.scenario), **given.get("overrides", {})
        )
        asked["scenario"] = chosen.name
        asked["overrides"] = config.overrides | chosen.overrides
    if "mix" in given:
        model, overrides = config.resolve()[0], given.get("overrides", {})
        others = (model.scenario(one, **overrides) for one in given["mix"])
        asked["mix"] = [{"scenario": s.name, "overrides": s.overrides} for s in others]
    changes = {name: value for name, value in given.get("settings", {}).items() if name != "steps"}
    changes |= {name: given[name] for name in OPTIONAL if name in given}
    asked["settings"] = settings_for(
        config.algo, config.problem, config.settings | renamed(changes)
    )
    for name, value in asked.items():
        if value != getattr(config, name):
            raise InputError(
                f"{folder}: the run differs in its {name}; only its steps can change on resuming"
            )
    return config.problem


def resume(
    out: str | os.PathLike[str],
    *,
    steps: int | None = None,
    device: str = "cpu",
    progress: bool = True,
    trust: bool = False,
) -> Curve:
    """Go on training from a run's last checkpoint.

    Args:
        out: The run folder.
        steps: A new total of environment steps. By default the run ends as it was planned to.
        device: Torch's.
        progress: Whether to show a bar.
        trust: Whether the module of a run's own network may be imported, which runs its code.

    Returns:
        The learning curve: for each checkpoint, the `steps`, the wall `seconds` and the mean
        validation `objective`, in the problem's unit.
    """
    with OutputFolder(out, overwrite=True) as output:
        return _resume(output, steps, device, progress, trust)


def _resume(
    output: OutputFolder, steps: int | None, device: str, progress: bool, trust: bool
) -> Curve:
    folder = output.path
    stored = _last_checkpoint(folder)
    config = stored.config
    if steps is not None:
        config = RunConfig.from_document(
            config.as_document() | {"settings": config.settings | {"steps": steps}}
        )
    learner = new_learner(config, _device(device), trust)
    learner.steps = int(stored.curve[-1]["steps"])
    load_weights(learner, stored)
    learner.load_training_state(stored.state["training"])
    _mend_weights(learner, folder, stored.curve)
    return _run(learner, output, stored.curve, progress)


def _mend_weights(learner: Learner, folder: Path, curve: Curve) -> None:
    """Put the checkpoint's policy in the place of a weights file that is missing or damaged."""
    try:
        read_weights(folder)
    except InputError as error:
        notice(
            f"{error}. The policy of the checkpoint, at step {learner.steps:,}, takes its place."
        )
        state = {"weights": learner.weights(), "point": len(curve) - 1}
        storage.save(folder / storage.WEIGHTS, storage.Stored(learner.config, state, curve))


def kept_point(folder: Path) -> dict[str, float]:
    """The point of a finished run's curve whose policy is in its weights file."""
    stored = read_weights(folder)
    return stored.curve[_kept_index(stored)]


def _kept_index(stored: storage.Stored) -> int:
    if "point" in stored.state:
        return stored.state["point"]
    if stored.config.anneals:  # a file that does not say
        return len(stored.curve) - 1
    return max(reversed(range(len(stored.curve))), key=lambda k: stored.curve[k]["score"])


def outcome_of(folder: Path) -> str:
    """Which policy a finished run kept, and how good it is, in words."""
    stored = read_weights(folder)
    kept, problem = stored.curve[_kept_index(stored)], stored.config.resolve()[0]
    return (
        f"{folder}: trained for {stored.curve[-1]['steps']:,} steps, and kept the policy of step "
        f"{kept['steps']:,}. Its validation {problem.title} is {problem.show(kept['objective'])}, "
        f"against {problem.show(stored.curve[0]['objective'])} at the start"
    )


def _device(name: str) -> torch.device:
    try:
        return torch.ones(1, device=name).add(1).cpu().to(name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(
            f"device: '{name}' cannot be used here ({str(error).splitlines()[0][:100]})"
        ) from None


def _run(learner: Learner, output: OutputFolder, curve: Curve, show: bool) -> Curve:
    from torch.utils.tensorboard import SummaryWriter

    settings, folder, judge = learner.settings, output.path, judge_of(learner)
    if not curve:  # an old run in the folder stays whole until this checkpoint is
        files = storage.CHECKPOINT, storage.WEIGHTS, storage.CONFIG, storage.CURVE
        old = [*(folder / name for name in files), *folder.glob("events.out.tfevents.*")]
        with output.replacement(old=old) as new:
            _checkpoint(learner, new, judge, curve, {"seconds": 0.0}, False)
    with (
        torch_threads(settings["threads"]),
        SummaryWriter(str(folder)) as board,
        progress_bar(f"{learner.config.problem} {learner.config.algo}", 1, show) as bar,
    ):
        seconds, logged = curve[-1]["seconds"], defaultdict(list)

        def share_done() -> float:
            return min(
                1.0,
                max(
                    learner.steps / settings["steps"],
                    seconds / (settings["seconds"] or math.inf),
                ),
            )

        while (before := share_done()) < 1:
            began = time.perf_counter()
            for name, value in learner.advance(before).items():
                logged[name].append(value)
            seconds += time.perf_counter() - began
            if int(share_done() * settings["checkpoints"]) > int(before * settings["checkpoints"]):
                means = {name: float(np.mean(values)) for name, values in logged.items()}
                final = learner.config.anneals and share_done() == 1
                _checkpoint(learner, folder, judge, curve, {"seconds": seconds} | means, final)
                logged.clear()
                for name, value in curve[-1].items():
                    board.add_scalar(name, value, learner.steps)
            bar(share_done(), f"validation {learner.problem.show(curve[-1]['objective'])}")
    judge.review(kept_point(folder), folder)
    return curve


def _checkpoint(
    learner: Learner,
    folder: Path,
    judge: Judge,
    curve: Curve,
    logged: dict[str, float],
    final: bool,
) -> None:
    """Validate, extend the curve and save. The weights file keeps the best policy so far, or else
    the `final` one."""
    point = {"steps": learner.steps} | judge.measure()
    curve.append(point | logged)
    best: dict[str, Any] = {"weights": learner.weights(), "point": len(curve) - 1}
    if len(curve) > 1 and not final:
        earlier = read_weights(folder)
        if point["score"] < earlier.curve[index := _kept_index(earlier)]["score"]:
            best = earlier.state | {"point": index}
    state = {"weights": learner.weights(), "training": learner.training_state()}
    files = [(storage.WEIGHTS, best), (storage.CHECKPOINT, state)]
    for name, content in files:
        storage.save(folder / name, storage.Stored(learner.config, content, curve))
    columns = list({name: None for row in curve for name in row})
    rows = ([row.get(name) for name in columns] for row in curve)
    try:
        write_json(folder / storage.CONFIG, learner.config.as_document())
        write_csv(folder / storage.CURVE, columns, rows)
    except PermissionError as error:  # Windows locks a file that a spreadsheet has open
        warn(
            f"{error.filename} cannot be replaced, perhaps since it is open elsewhere. Training "
            "goes on, and the checkpoint holds the whole curve"
        )
