import gymnasium as gym
import numpy as np
import pytest
from suites.models import Noise, Sensors, State
from support import registered

import mec_gym
from mec_gym import Controller, InputError

RANDOM = np.random.default_rng(0)


def stepping(change):
    def step(self, data, state, noise, action):
        after, outcomes = Sensors.step(self, data, state, noise, action)
        return change(state, after, outcomes)

    return {"step": step}


def in_place(state, after, outcomes):
    state.battery_j[:] = after.battery_j
    return state, outcomes


def late(state, after, outcomes):
    return after, outcomes | {"energy_j": np.where(state.battery_j < 0.02, np.nan, 1.0)}


MISTAKES = {
    "battery_j has the shape": stepping(lambda s, a, o: (State(a.battery_j[:, 0]), o)),
    "'objective' has the shape": stepping(lambda s, a, o: (a, {"objective": np.ones((1, 2))})),
    "'objective' is NaN": stepping(lambda s, a, o: (a, {"objective": a.battery_j * np.nan})),
    "'energy_j' is NaN": stepping(late),
    "battery_j is -.*declared range": stepping(lambda s, a, o: (State(a.battery_j - 5), o)),
    "step changes its arguments": stepping(in_place),
    "step mixes the rows": stepping(
        lambda s, a, o: (State(0 * a.battery_j + a.battery_j.mean()), o)
    ),
    "step draws random numbers": stepping(
        lambda s, a, o: (State(a.battery_j * RANDOM.random()), o)
    ),
    "with an 'objective'": stepping(lambda s, a, o: (a, {"reward": o["objective"]})),
    "step must give a State": stepping(lambda s, a, o: (a.battery_j, o)),
    "noise draws random numbers": {
        "noise": lambda self, data, *_: Noise(*RANDOM.random((2, *data.capacity_j.shape)))
    },
    "initial mixes the rows": {
        "initial": lambda self, data, draws: State(data.capacity_j / len(draws))
    },
    "'cheat' depends on 'harvest_j'": {
        "algorithms": {"cheat": Controller(lambda d, s, n: n.harvest_j)}
    },
    "observe depends on": {"observe": lambda self, data, state, noise: noise.harvest_j},
    "hidden: .*'harvest'": {"hidden": ("harvest",)},
    "observed: .*'charge'": {"observed": ("charge",)},
    "observed: 'harvest_j' is hidden": {"observed": ("harvest_j",)},
    "reported: .*'power'": {"reported": ("power",)},
    "complete: .* one discrete part": {"complete": lambda self, data, state, noise, choice: choice},
    "agents: 'user' is no axis": {"agents": "user"},
    "limits: 'power'": {"limits": {"power": "sunlight_j"}},
    "action_space: .* cannot be played": {"action_space": lambda self, sizes: gym.spaces.Text(3)},
}


@pytest.mark.parametrize("message", MISTAKES)
def test_check_problem_names_the_mistake(message):
    def check():
        with registered(type("Faulty", (Sensors,), MISTAKES[message])()):
            mec_gym.check_problem("sensors", horizon=20)

    with pytest.raises(InputError, match=message):
        check()


@pytest.mark.parametrize("message", list(MISTAKES)[:6])
def test_an_environment_names_those_that_a_slot_shows(message):
    def play():
        with registered(type("Faulty", (Sensors,), MISTAKES[message])()) as env_id:
            (env := gym.make(env_id)).reset(seed=0)
            for _ in range(100):
                env.step(np.ones(3, np.float32))

    with pytest.raises(InputError, match=message):
        play()
