"""Plug-ins that were dead ends, and plug-ins that are silently wrong."""

import pickle
from typing import Annotated, NamedTuple

import gymnasium as gym
import numpy as np
import pytest
from support import ROOT, first_legal, registered, run_python, variant

import mec_gym
from mec_agents import NativeVecEnv
from mec_experiments import compare, write_report
from mec_gym import Field, InputError, Proposal, Solver


class Instance(NamedTuple):
    cost_s: Annotated[np.ndarray, Field("s", ("slots",))]
    copies: Annotated[np.ndarray, Field("", ("slots",), low=1, high=9, whole=True)]
    battery_j: Annotated[np.ndarray, Field("J")]
    mass_g: Annotated[np.ndarray, Field("g")]


class Steps(mec_gym.Episodes):
    """Each slot costs its time, or with action 1 twice that."""

    def describe(self):
        return mec_gym.Layout(2, ("gain",)), self.data.cost_s.shape[1]

    def begin(self, slots):
        b = self.board
        b.step[slots], b.done[slots], b.choice[slots], b.value[slots] = 0, False, 0, 0

    def step(self, actions):
        b, live = self.board, np.flatnonzero(~self.board.done)
        b.choice[live, b.step[live]] = actions[live] if actions.ndim == 1 else actions[live, 0]
        b.value[live] += self.data.cost_s[b.row[live], b.step[live]] * (
            1 + b.choice[live, b.step[live]]
        )
        b.step[live] += 1
        b.done[live] = b.step[live] == b.choice.shape[1]

    def planned(self, plan):
        return np.zeros(len(plan), int)


def zeros(data, effort):
    return np.zeros(data.cost_s.shape, int)


class Slots(mec_gym.Problem):
    name, title, unit, instance_type, episodes = "slots", "delay", "s", Instance, Steps
    algorithms = {"zero": Solver(zeros)}
    presets = {
        "plain": {
            "slots": 10,
            "cost_s": "uniform(20, 40)",
            "copies": "uniform(1, 3)",
            "battery_j": "500 kJ",
            "mass_g": "2 kg",
        }
    }

    def complete(self, data, rows, choice):
        return {"plan": choice.copy()}

    def score(self, data, rows, decision):
        return (data.cost_s[rows] * (1 + decision["plan"])).sum(axis=1)

    def audit(self, data, decision):
        return {"nothing can break": np.ones(len(data.cost_s), bool)}


def test_only_a_problem_that_can_be_infeasible_is_compressed():
    class Fragile(Slots):
        def audit(self, data, decision):
            return {"the first slot is quick": decision["plan"][:, 0] == 0}

    def rewards(env_id, first):
        env = gym.make(env_id, cost_s=30)
        env.reset(seed=0)
        return [env.step(action)[1] for action in [first] + [0] * 9]

    with registered(Slots()) as env_id:
        assert rewards(env_id, 0) == [-30] * 10
        mec_gym.check_problem("slots")
    with registered(Fragile()) as env_id:
        assert sum(rewards(env_id, 1)) < sum(rewards(env_id, 0))
        with pytest.raises(AssertionError, match=r"is compressed.*board\.scale"):
            mec_gym.check_problem("slots")


def test_an_axis_named_slots_whole_numbers_on_an_axis_and_any_unit():
    with registered(Slots()) as env_id:
        instances = mec_gym.get_problem("slots").generate(20)
        assert (instances.battery_j[0], instances.mass_g[0]) == (5e5, 2e3)
        assert (instances.copies.shape, instances.copies.dtype) == ((20, 10), np.int64)
        assert set(instances.copies.ravel()) == {1, 2, 3}
        assert mec_gym.get_problem("slots").generate(1, copies=[4, 5]).copies.tolist() == [[4, 5]]
        for env in (gym.make(env_id, slots=3), gym.make_vec(env_id, 2, slots=3)):
            env.reset(seed=0)
        assert NativeVecEnv(env_id, 2, slots=3).reset().shape == (2, 2)


def test_a_problem_that_is_registered_again_replaces_itself_and_its_variants_follow():
    with registered(Slots()) as env_id, variant("slots", lambda o: o["plan"].sum(axis=-1)):
        again = Slots()
        again.presets = {"plain": Slots.presets["plain"] | {"slots": 4}}
        mec_gym.Problem.__init__(again)
        mec_gym.register_problem(again, env_id)
        assert mec_gym.get_problem("slots") is again
        assert mec_gym.get_problem("mine").generate(1).sizes == {"slots": 4}
        with pytest.raises(InputError, match="already registered"):
            mec_gym.register_problem(type("Other", (Slots,), {})(), env_id)


class BoxSteps(Steps):
    continuous = True
    played = []

    def step(self, actions):
        self.played.append(actions.copy())
        super().step(actions)

    def planned(self, plan):
        return np.zeros((len(plan), 2), np.float32)


def test_a_box_action_in_several_steps():
    with registered(type("Boxed", (Slots,), {"episodes": BoxSteps})()):
        results = compare("slots", count=3)
        assert [row.name for row in results.rows] == ["zero", "random"]
        assert len({actions.tobytes() for actions in BoxSteps.played[-10:]}) == 10
        with pytest.raises(AssertionError, match="choice is given only whole numbers"):
            mec_gym.check_problem("slots")


def _changes_data(self, data, rows, decision):
    data.mass_g[:] += 1
    return Slots.score(self, data, rows, decision)


def _false_bound(data, effort):
    return Proposal(1 - zeros(data, effort), bound=2 * data.cost_s.sum(axis=1))


@pytest.mark.parametrize(
    ("members", "rule"),
    [
        (
            {"score": lambda _, d, rows, x: d.cost_s[0].sum() + x["plan"].sum(1)},
            "score gives the same for one",
        ),
        (
            {"score": lambda _, d, rows, x: d.cost_s[rows].max() + x["plan"].sum(1)},
            "score gives the same for one",
        ),
        ({"score": lambda _, d, rows, x: np.random.default_rng().random(len(rows))}, "each time"),
        ({"score": lambda _, d, r, x: np.where(x["plan"][:, 0], np.nan, 1)}, "has a finite score"),
        ({"score": _changes_data}, "changes the instances"),
        ({"audit": lambda _, d, x: {"fits": x["plan"].sum() >= 0}}, "one boolean for each"),
        ({"audit": lambda _, d, x: {"fits": 5.5 - x["plan"].sum(1)}}, "one boolean for each"),
        ({"algorithms": {"zero": Solver(zeros), "liar": Solver(_false_bound)}}, "solver 'liar'"),
        ({"choices": mec_gym.Choices.order("slots")}, "declared `choices`"),
        (
            {
                "draw": lambda _, s, r: s.draw_instances(r, Instance)._replace(
                    mass_g=np.random.default_rng().random(len(r))
                )
            },
            "depends on its key alone",
        ),
    ],
)
def test_check_problem_names_a_silent_mistake(members, rule):
    with registered(type("Wrong", (Slots,), members)()), pytest.raises(AssertionError, match=rule):
        mec_gym.check_problem("slots")


def test_a_report_leaves_out_what_a_plug_in_does_not_state(tmp_path):
    floats = {"complete": lambda _, data, rows, choice: {"plan": choice * 1.0}}
    with registered(type("Plain", (Slots,), floats)()):
        results = compare("slots", {"mine": first_legal}, count=3)
        assert "worst instance" not in write_report(results, tmp_path).read_text()
        assert not [name for name in results.summary()[0] if name.startswith("mean_")]


def test_exact_refuses_a_large_plug_in_before_it_enumerates():
    code = """
import edge_cache, mec_gym, pytest
problem, sizes = mec_gym.get_problem("edge-cache"), []
usual = edge_cache.CacheEpisodes.allocate
edge_cache.CacheEpisodes.allocate = lambda self, n: sizes.append(n) or usual(self, n)
for users in (24, 60, 2000):
    with pytest.raises(mec_gym.InputError, match="takes at most"):
        problem.solve(problem.generate(1, users=users, capacity_bits=f"{users * 200} MB"), "exact")
print(max(sizes))
"""
    assert int(run_python(code, cwd=ROOT / "examples/edge_cache")) <= 2048


def test_spawned_workers_learn_a_variant_and_a_problem_from_a_notebook():
    source = (ROOT / "examples/edge_cache/edge_cache.py").read_text()
    code = """
import gymnasium as gym
cached = lambda outcomes: outcomes["cached"].sum(-1)
mec_gym.register_variant("edge-cache", "count", "my/Count-v0", objective=cached)
envs = gym.make_vec("my/Count-v0", 2, "async", {"context": "spawn"}, scenario="roomy")
envs.reset(seed=0)
envs.step([1, 1])
spec = gym.spec("my/Count-v0").to_json()
print(envs.step([0, 0])[4]["objective"].tolist(), spec.count('"count"'))
"""
    assert run_python(source + code) == "[1.0, 1.0] 1\n"


@pytest.mark.parametrize("expert", ["myopic", "tuned-rule", "priced", "rollout"])
def test_online_is_pickled_with_any_expert(expert):
    env = gym.make("mec_gym/Online-v0", expert=expert).unwrapped
    env.reset(seed=0)
    assert pickle.loads(pickle.dumps(env)).expert_action() == env.expert_action()
