"""A run's settings: whose defaults it gets, and that a stored run takes none of today's."""

import pytest
from suites.models import Sensors
from support import registered, variant

from mec_agents.records.config import RunConfig
from mec_agents.records.new_config import new_config
from mec_agents.records.run_settings import settings_for
from mec_experiments import compare
from mec_gym import InputError


def test_a_stored_run_that_lacks_a_setting_takes_that_of_its_release():
    document = new_config("task-queues", None, {}, "ppo", 0, {"cloning_share": 0}).as_document()
    assert document["settings"].pop("baseline_episodes") > 1
    assert RunConfig.from_document(document).settings["baseline_episodes"] == 1


def test_a_released_name_of_a_setting_still_works():
    settings = settings_for("ppo", "uav", {"twins": 2, "toll": 0.5, "toll_on": "a", "waves": 3})
    today = ("baseline_episodes", "externality_price", "externality", "fourier_features")
    assert [settings[name] for name in today] == [2, 0.5, "a", 3]


def test_a_variant_over_time_has_the_settings_of_its_base():
    with variant("stable-queues", lambda outcomes: outcomes["objective"].sum(axis=(1, 2))):
        assert settings_for("ppo", "mine", {}) == settings_for("ppo", "stable-queues", {})


def test_a_users_problem_supplies_its_own_defaults_which_are_checked():
    def settings(**own):
        with registered(type("Tuned", (Sensors,), {"training_settings": {"ppo": own}})()):
            return settings_for("ppo", "sensors", {})

    assert settings(gamma=0.5)["gamma"] == 0.5
    with pytest.raises(InputError, match=r"training_settings.*did you mean 'gamma'"):
        settings(gama=0.5)


def test_refusals_name_what_would_work(tmp_path):
    with pytest.raises(InputError, match="has one size"):
        new_config("power-control", None, {"users": "uniform(2, 4)"}, "dqn", 0, {})
    with pytest.raises(InputError, match="policy: give mlp"):
        settings_for("ppo", "uav", {"policy": "candidate"})
    with pytest.raises(InputError, match="overrides"):
        compare("makespan", users=6)
    (tmp_path / "model.zip").write_bytes(b"PK\x03\x04")
    with pytest.raises(InputError, match="trust=True"):
        compare("makespan", {"own": tmp_path / "model.zip"})
