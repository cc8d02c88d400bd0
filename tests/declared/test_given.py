"""What an author's functions are given: sizes, derived fields, and decibels; and `Observed`."""

from typing import Annotated, NamedTuple

import numpy as np
import pytest
from suites.models import Sensors, State
from support import registered

import mec_gym
from mec_gym import Field, InputError, Observed
from mec_gym.schema.distributions import read_distribution


class Instance(NamedTuple):
    capacity_j: Annotated[np.ndarray, Field("J", ("users",))]
    sunlight_j: Annotated[np.ndarray, Field("J")]
    share: Annotated[np.ndarray, Field(high=1)]


class Derived(Sensors):
    instance_type = Instance
    presets = {"small": Sensors.presets["small"] | {"cells": 4}}

    def derive(self, data):
        return data._replace(share=np.full(len(data.capacity_j), 1 / data.capacity_j.shape[1]))

    def initial(self, data, draws):
        return State(data.capacity_j / draws.sizes["cells"])


def test_a_derived_field_and_a_size_that_no_field_has_follow_the_scenario(tmp_path):
    with registered(problem := Derived()):
        instances = problem.generate(2, users=4, cells=5, horizon=2)
        assert instances.data.share.tolist() == [0.25, 0.25]
        assert (problem.solve(instances).decision["state.battery_j"][:, 0] == 0.2).all()
        mec_gym.save_instance(instances[:1], tmp_path / "one.json")
        assert mec_gym.load_instance(tmp_path / "one.json").data.share == 0.25


@pytest.mark.parametrize(
    ("found", "message"),
    [
        (lambda data: {}, "no preset gives share"),
        (lambda data: {"share": data.capacity_j}, r"of the shape \(\d+,\)"),
        (lambda data: {"share": 9 * data.sunlight_j}, "derive: share"),
        (lambda data: {"shore": 1}, "a dict of the instance's fields"),
        (lambda data: {"sunlight_j": 2 * data.sunlight_j}, "the scenario gives sunlight_j"),
    ],
)
def test_a_wrong_derive_is_named(found, message):
    with pytest.raises(InputError, match=message):
        type("Wrong", (Derived,), {"derive": staticmethod(found)})().generate(2)


@pytest.mark.parametrize(("by_agent", "length"), [(True, 1), (False, 3)])
def test_an_observation_says_whether_it_is_by_agent(by_agent, length):
    class Stating(Sensors):
        def observe(self, data, state, noise):
            return {"charge": Observed(state.battery_j, by_agent)}

    with registered(Stating()):
        seen = mec_gym.parallel_env(problem="sensors").reset(seed=0)[0]
    own = next(iter(seen.values()))
    assert np.size(own["charge"] if isinstance(own, dict) else own) == length


def test_an_observation_by_agent_needs_an_entry_for_each():
    class Wrong(Sensors):
        def observe(self, data, state, noise):
            return Observed(state.battery_j[:, :2], True)

    with pytest.raises(InputError, match="is by agent"), registered(Wrong()):
        mec_gym.parallel_env(problem="sensors")


@pytest.mark.parametrize(
    ("text", "unit", "mean_db"),
    [
        ("normal(6 dB, 3 dB)", "gain", 6),
        ("normal(20 dBm, 3 dB)", "W", -10),
        ("lognormal(2 W, 3 dB)", "W", 3.01),
    ],
)
def test_a_distribution_in_decibels(text, unit, mean_db):
    drawn = read_distribution(text, Field(unit)).sample(mec_gym.Draws(np.arange(40_000)), "x")
    levels = 10 * np.log10(drawn)
    assert (levels.mean(), levels.std()) == pytest.approx((mean_db, 3), abs=4 * 3 / 200)


def test_a_plain_normal_must_stay_within_its_field():
    drawn = read_distribution("normal(5 MHz, 500 kHz)", Field("Hz"))
    values = drawn.sample(mec_gym.Draws(np.arange(40_000)), "x")
    assert (values.mean(), values.std()) == pytest.approx((5e6, 5e5), abs=4 * 5e5 / 200)
    for text, unit in [
        ("normal(5 MHz, 2 MHz)", "Hz"),
        ("normal(6 dB, 3)", "gain"),
        ("normal(20 dBm, 3 dBm)", "W"),
    ]:
        with pytest.raises(InputError, match=r"range|decibels"):
            read_distribution(text, Field(unit))
