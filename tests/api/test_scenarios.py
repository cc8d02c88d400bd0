import numpy as np
import pytest
from support import PROBLEMS, ROOT, same

import mec_gym
from mec_gym import InputError

DATA = ROOT / "examples" / "data"


MULTICELL = mec_gym.get_problem("multicell")


def test_a_table_of_users_replaces_the_drawn_ones():
    instances = MULTICELL.generate(2, user_table=DATA / "users.csv")
    assert instances.input_bits[1].tolist() == [6_724_000, 3_360_000, 282_000, 12_000_000]
    assert instances.max_power_w[0, 2] == pytest.approx(0.01)
    with pytest.raises(InputError, match="4 entries, but users sets users to 5"):
        MULTICELL.generate(1, user_table=DATA / "users.csv", users=5)


@pytest.mark.parametrize("name", ["multicell", "online"])
def test_sites_saved_by_a_european_spreadsheet(tmp_path, name):
    problem, clean = mec_gym.get_problem(name), (DATA / "sites.csv").read_text()
    saved = "Our sites\n\n" + clean.replace(",", ";").replace(".", ",").upper()
    (tmp_path / "sites.csv").write_text(saved, encoding="utf-16", newline="\r\n")
    first, second = (
        problem.generate(2, sites=f / "sites.csv", user_positions=DATA / "user_positions.csv")
        for f in (DATA, tmp_path)
    )
    assert same(first, second)
    assert (first.sizes["users"], first.sizes["servers"]) == (12, 5)
    assert np.hypot(*(first.server_xy_m[0, 0] - first.server_xy_m[0, 4])) == pytest.approx(
        669.2, abs=0.1
    )


def test_places_far_from_the_sites_are_refused():
    with pytest.raises(InputError, match=r"different areas.* check the signs"):
        MULTICELL.generate(
            1, sites=DATA / "sites.csv", user_positions={"latitude": [-48], "longitude": [11]}
        )


def test_a_trace_of_arrivals_is_played_as_given():
    online = mec_gym.get_problem("online")
    decision = online.solve(online.generate(1, arrivals=DATA / "arrivals.csv")).decision
    assert decision["arrival_s"][0].tolist() == pytest.approx([0, 0.3, 0.3, 1.75, 2.4])
    assert decision["user"][0].tolist() == [0, 3, 1, 0, 2]
    with pytest.raises(InputError, match="user 3 does not exist"):
        online.generate(1, arrivals=DATA / "arrivals.csv", users=3)
    with pytest.raises(InputError, match="past the horizon"):
        online.generate(
            1, arrivals={"arrival_s": [99], "user": [0], "input_bits": [1], "cycles": [1]}
        )


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "s.toml",
            'base = "hard"\nUsers = 10\nnoise_w = "-90 dBm"\nkappa = 1e-27\nserver_hz = '
            '[1e10, "20 GHz"]',
        ),
        (
            "s.YAML",
            "base: Hard\nusers: 010\nNoise W: -90 dBm\nkappa: 1e-27\nserver_hz: [1e10, 20 "
            "GHz]\nsites:",
        ),
        (
            "s.json",
            '{"base": "hard", "users": 10.0, "noise-w": "-90 dBm", "kappa": 1e-27, '
            '"server_hz": [1e10, 2e10]}',
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_scenario_files(tmp_path, name, text, encoding):
    (tmp_path / name).write_text(text, encoding=encoding, newline="\r\n")
    expected = MULTICELL.generate(
        2, "hard", users=10, servers=2, noise_w="-90 dBm", kappa=1e-27, server_hz=[1e10, 2e10]
    )
    assert same(MULTICELL.generate(2, tmp_path / name), expected)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        (
            "s.toml",
            "bandwith_hz = 1",
            "s.toml: unknown multicell parameter 'bandwith_hz'; did you mean 'bandwidth_hz'",
        ),
        ("s.toml", 'noise_w = "-174 dBm/Hz"', "noise_w: .* noise density"),
        ("s.toml", "users = true", "users: True is not a number"),
        ("s.toml", "format = 2", "newer mec-gym"),
        ("s.toml", 'problem = "makespan"', "the file is for 'makespan'"),
        ("s.toml", 'weight = "uniform(2, 1)"', "high end below"),
        ("s.yaml", "users: 3\nusers: 4", "given twice"),
        ("s.yaml", "users: [", "not valid YAML"),
        ("s.json", '{"users": 3, "Users": 4}', "given twice"),
        ("s.json", "[]", "must hold names"),
        ("s.toml", "", "must hold names"),
    ],
)
def test_bad_scenario_files(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        MULTICELL.generate(1, tmp_path / name)


@pytest.mark.parametrize("name", PROBLEMS)
def test_instances_survive_their_files_to_the_last_bit(tmp_path, name):
    problem = mec_gym.get_problem(name)
    for scenario in problem.presets:
        instance = problem.generate(1, scenario)
        mec_gym.save_instance(instance, tmp_path / "i.json")
        assert same(mec_gym.load_instance(tmp_path / "i.json"), instance)
