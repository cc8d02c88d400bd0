"""What every problem gives in every form and with every solver, through the public interface alone.

Run under a release, it writes that release's samples: python tests/recording.py FOLDER
"""

import json
import lzma
import pickle
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np

import mec_gym

SIZES = {
    "makespan": {"users": 5},
    "flowshop-energy": {"users": 5},
    "vm-rate": {"users": 6},
    "vm-energy": {"users": 8},
    "multicell": {"users": 5, "servers": 3},
    "cooperative": {"tasks": 5, "helpers": 2},
    "wireless-powered": {"users": 6},
    "task-graph": {"tasks": 6},
    "online": {"users": 6, "servers": 3, "horizon_s": 2},
}
MORE_ACTIONS = {
    "makespan": ["continuous"],
    "flowshop-energy": ["continuous"],
    "multicell": ["hybrid", "flat-hybrid", "nearby"],
}


def scenario_of(name):
    return "bursty" if name == "online" else "hard"


def numbers(value):
    """A few sums that change with any entry of nested arrays."""
    if hasattr(value, "keys"):
        return [x for key in sorted(value) for x in numbers(value[key])]
    if isinstance(value, tuple):
        return [x for part in value for x in numbers(part)]
    flat = np.nan_to_num(np.asarray(value, np.float64), nan=-7).ravel()
    return [float(np.abs(flat) @ (1 + np.cos(np.arange(flat.size)) / 2 + (flat < 0)))]


def go_on(env, steps=12):
    """What an environment shows under its expert and under seeded legal actions, in turn."""
    env.action_space.seed(0)
    shown = []
    for step in range(steps):
        discrete = isinstance(env.action_space, gym.spaces.Discrete)
        mask = [env.action_masks().astype(np.int8)] if discrete else []
        action = env.action_space.sample(*mask) if step % 2 else env.expert_action()
        result = env.step(action)
        if (env.spec.id if env.spec else "").endswith("TaskGraph-v0"):
            result[4].get("outcomes", {}).pop("energy_j", None)  # it came after the recording
            result[4].get("outcomes", {}).pop("_energy_j", None)
        shown.append(float(np.sum(np.arcsinh(numbers(result)))))
        if isinstance(env, gym.Env) and any(result[2:4]):
            env.reset()
    return shown


def environments(name):
    """By its form, each environment of a problem, just reset."""
    actions = ["discrete", *([] if name == "online" else ["scores"]), *MORE_ACTIONS.get(name, [])]
    env_id, setting = (
        mec_gym.list_problems()[name][0],
        SIZES[name] | {"scenario": scenario_of(name)},
    )
    envs = {
        f"{action} {observation}": gym.make(
            env_id, action=action, observation=observation, reward=reward, **setting
        ).unwrapped
        for action in actions
        for observation, reward in (("features", "gap"), ("raw", "objective"))
    }
    envs["vector"] = gym.make_vec(env_id, 3, trace=True, **setting)
    for env in envs.values():
        env.reset(seed=1)
    return envs


def solved(name, solver):
    problem = mec_gym.get_problem(name)
    sizes = {} if solver == "tuned-rule" else SIZES[name]  # elsewhere it is fitted again now
    instances = problem.generate(3, scenario_of(name), **sizes)
    if solver.startswith("learned"):
        import mec_agents

        observation = "raw" if solver == "learned-raw" else "features"
        policy = mec_agents.shipped_policy(name, scenario_of(name), observation)
        solution = mec_agents.run_policy(policy, instances)
    else:
        solution = problem.solve(instances, solver, budget=0.05)
    return numbers((solution.objective, solution.choice, solution.bound, solution.decision))


def agents_go_on(env):
    shown = []
    for _ in range(4):
        result = env.step({agent: k % 3 for k, agent in enumerate(env.agents)})
        shown.append(float(np.sum(np.arcsinh(numbers((*result, env.state()))))))
    return shown


def _record_models(folder):
    from sb3_contrib import MaskablePPO

    import mec_agents

    instances, played = mec_gym.get_problem("vm-rate").generate(8, users=5), {}
    for kind, observation in (("Candidate", "features"), ("Axis", "raw")):
        envs = mec_agents.NativeVecEnv("mec_gym/VmRate-v0", 4, 0, observation=observation, users=5)
        shape = {"layout": envs.layout, "network": {"width": 4, "depth": 1}}
        policy = getattr(mec_agents, f"{kind}Policy")
        model = MaskablePPO(policy, envs, seed=0, n_steps=16, policy_kwargs=shape).learn(256)
        model.save(folder / f"{kind.lower()}-policy.zip")
        played[kind.lower()] = mec_agents.run_policy(model, instances).objective.tolist()
    return played, envs


def record(folder):
    outputs, pickles = {}, {}
    for name in SIZES:
        solvers = [*mec_gym.get_problem(name).solvers, "learned", "learned-raw"]
        outputs[name] = {
            "solvers": {solver: solved(name, solver) for solver in solvers},
            "forms": {},
        }
        for form, env in environments(name).items():
            first = go_on(env, 1)
            pickles[name, form] = pickle.dumps((env, env.clone_state()))
            outputs[name]["forms"][form] = first + go_on(env)
    sys.path.append(str(Path(__file__).parents[1] / "examples/edge_cache"))
    import edge_cache  # noqa: F401

    others = {
        "plug-in": gym.make("edge_cache/EdgeCache-v0"),
        "threads": gym.make_vec("mec_gym/Online-v0", 128, threads=2, **SIZES["online"]),
        "rule": gym.make("mec_gym/Online-v0", expert="tuned-rule"),
        "priced": gym.make("mec_gym/Online-v0", expert="priced"),
        "planner": gym.make("mec_gym/Online-v0", expert="hindsight", **SIZES["online"]),
        "agents": mec_gym.parallel_env(**SIZES["online"]),
    }
    outputs["others"] = {}
    for kind, env in others.items():
        env.reset(seed=1)
        pickles["others", kind] = pickle.dumps(env)
        outputs["others"][kind] = agents_go_on(env) if kind == "agents" else go_on(env.unwrapped, 4)
    outputs["models"], native = _record_models(folder)
    pickles["others", "native"] = pickle.dumps(native)
    outputs["native"] = numbers(native.step(native.expert_action())[:3])
    ids = [env_id for name in SIZES for env_id in mec_gym.list_problems()[name]]
    outputs["specs"] = {
        gym.make(env_id).spec.to_json(): numbers(gym.make(env_id).reset(seed=0)[0])
        for env_id in ids
    }
    (folder / "outputs.json").write_text(json.dumps(outputs))
    (folder / "environments.pickle.xz").write_bytes(lzma.compress(pickle.dumps(pickles)))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
