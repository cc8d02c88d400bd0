"""Weights and checkpoints as safetensors files. Nothing here is pickled."""

import hashlib
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch

from mec_agents.records.config import RunConfig
from mec_agents.records.curves import Curve
from mec_agents.records.training_kinds import training_of
from mec_gym.core.fingerprints import digest_of
from mec_gym.errors import InputError, within
from mec_gym.files.atomic import write_file
from mec_gym.files.documents import check_format

FORMAT = 1
CONFIG = "config.json"
CURVE = "curve.csv"
WEIGHTS = "weights.safetensors"
CHECKPOINT = "checkpoint.safetensors"


@dataclass(frozen=True)
class Stored:
    """A file's content. `state` is a tree of tensors and plain values, and `curve` is the run's
    learning curve up to the save, so that one file is always consistent with itself."""

    config: RunConfig
    state: dict[str, Any]
    curve: list[dict[str, float]]

    def weights_digest(self) -> str:
        """Tells these weights from all others."""
        digest, pending = hashlib.sha256(), [self.state["weights"]]
        for node in pending:
            if isinstance(node, dict):
                pending.extend(node.values())
            elif isinstance(node, torch.Tensor):
                digest.update(node.numpy().tobytes())
        return digest.hexdigest()[:12]

    def learning_curve(self) -> Curve:
        """The run's learning curve, with what it was measured on."""
        config, count = self.config, self.config.settings["validation_count"]
        problem, scenario = config.resolve()
        if config.mix or scenario.ranges:  # its instances are of several settings
            return Curve(
                problem.name, "", {}, count, self.training_digest(), {}, False, "", self.curve
            )
        drawn = config.scenario, config.overrides, count
        return Curve(problem.name, *drawn, "", {}, False, "", self.curve)

    @property
    def finished(self) -> bool:
        """Whether its run had reached its end when this was saved."""
        settings, last = self.config.settings, self.curve[-1]
        return last["steps"] >= settings["steps"] or 0 < settings["seconds"] <= last["seconds"]

    def caveat(self) -> str:
        """What a table must say about how these weights came about, if anything."""
        config, settings = self.config, self.config.settings
        notes = [training_of(config.resolve()[0]).head_start(config.algo, settings, config.init)]
        if "levels" in self.state["weights"]:
            notes.append(f"plays {settings['levels']} levels of each continuous entry")
        if not self.finished:
            done, planned = int(self.curve[-1]["steps"]), settings["steps"]
            notes.append(f"is unfinished: its run stopped after {done:,} of {planned:,} steps")
        return "; it ".join(filter(None, notes))

    def training_digest(self) -> str:
        """Equal for runs that differ in nothing but their seed. Before format 3, only a run's
        command showed that it started from another."""
        config, ended = self.config, self.finished or self.curve[-1]["steps"]
        start = config.init.get("training") or re.findall(r" --init[ =](\S+)", config.command)
        method = (config.problem, config.scenario, config.overrides, config.algo, config.mix)
        return digest_of(method, config.settings, start, ended)


def save(path: Path, stored: Stored) -> None:
    """Write a file, whole or not at all."""
    tensors: dict[str, torch.Tensor] = {}

    def outline(node: object, name: str) -> object:
        if isinstance(node, torch.Tensor):
            tensors[name] = node.detach().cpu().contiguous().clone()
            return {"tensor": name}
        if isinstance(node, dict):  # as pairs, since an optimiser's keys are numbers
            return {"items": [[k, outline(v, f"{name}.{k}".lstrip("."))] for k, v in node.items()]}
        return node

    header = {
        "format": FORMAT,
        "config": stored.config.as_document(),
        "curve": stored.curve,
        "state": outline(stored.state, ""),
    }
    write_file(
        path, safetensors.torch.save(tensors, {"mec_gym": json.dumps(header, default=float)})
    )


def load(path: Path) -> Stored:
    """Read a file that `save` wrote."""
    with within(path):
        try:
            with safetensors.safe_open(path, "pt") as file:
                header = json.loads((file.metadata() or {})["mec_gym"])
                check_format(header["format"], FORMAT)

                def rebuild(node: object) -> Any:
                    if not isinstance(node, dict):
                        return node
                    if "tensor" in node:
                        return file.get_tensor(node["tensor"]).clone()
                    return {key: rebuild(value) for key, value in node["items"]}

                config = RunConfig.from_document(header["config"])
                return Stored(config, rebuild(header["state"]), list(header["curve"]))
        except InputError:
            raise
        except FileNotFoundError:
            raise InputError("there is no such file") from None
        except (OSError, KeyError, TypeError, ValueError, safetensors.SafetensorError) as error:
            raise InputError(f"not a mec-gym weights file, or a damaged one ({error})") from None
