"""Other people's tables as scenario parameters, and what is said about them."""

import re

import numpy as np
import pytest
from support import FAULTS, PROBLEMS, refusal, run_cli, same

import mec_gym
from mec_gym import InputError, InputWarning

MULTICELL, ONLINE = mec_gym.get_problem("multicell"), mec_gym.get_problem("online")
LOG = (
    "TIMESTAMP,Context,Generated\n2023-11-16 18:17:03.9799600,4808,10\n2023-11-16 "
    "18:19:04.03196,3180,8\n"
)


def generated(folder, problem, *arguments):
    """The first instance that the command writes, and what it says on the way."""
    ran = run_cli("generate", problem, *arguments, "--out", folder / "out", "--overwrite")
    assert ran.code == 0, ran.err
    return mec_gym.load_instance(next((folder / "out").iterdir())), ran.err


pytestmark = pytest.mark.filterwarnings("always::mec_gym.InputWarning")


def test_one_line_names_what_was_used_ignored_and_drawn(tmp_path):
    said = generated(
        tmp_path, "makespan", "--set", f"user_table={FAULTS / 'ignored-task-size.csv'}"
    )[1]
    assert said.count("\n") == 1
    assert (
        "used: CyclesPerBit as cycles_per_bit; ignored: Job, TaskSize; drawn from the "
        "scenario: task_bits, local_hz" in said
    )
    said = generated(
        tmp_path, "online", "--set", f"arrivals={FAULTS / 'arrivals-deadline-ignored.csv'}"
    )[1]
    assert "ignored: deadline_s" in said


def test_a_table_gives_every_parameter_that_runs_along_its_rows(capsys):
    for problem in (MULTICELL, ONLINE):
        assert problem.generate(
            1, sites=FAULTS / "sites-server-hz-ignored.csv"
        ).server_hz.tolist() == [[5e9, 8e10]]
    for parameter in ("user_table", "user_positions"):
        users = MULTICELL.generate(2, **{parameter: FAULTS / "users-with-positions.csv"})
        assert users.input_bits[0].tolist() == [8e5, 1.6e6]
        assert np.hypot(*np.diff(users.user_xy_m[1], axis=0)[0]) == pytest.approx(1354.5, abs=0.1)
    MULTICELL.generate(1, sites=FAULTS / "sites-server-hz-ignored.csv", server_hz="1 GHz")
    assert "server_hz is set elsewhere" in capsys.readouterr().err


@pytest.mark.parametrize(
    "times",
    [
        ("1750000000.10", "1750000001.25"),
        ("1750000000100", "1750000001250"),
        ("1750000000100000000", "1750000001250000000"),
        ("2025-03-01 09:00:00.10", "2025-03-01 09:00:01.25"),
        ("2025-03-01T23:59:59.9Z", "2025-03-02T01:00:01.05+01:00"),
        ("01/03/2025 11:59:59.9 AM", "01/03/2025 12:00:01.05 PM"),
        ("28.02.2025 23:59:59.9", "01.03.2025 00:00:01.05"),
        ("9:00:00.10", "9:00:01.25"),
    ],
)
def test_dates_and_unix_times_count_from_the_first(tmp_path, times):
    (tmp_path / "t.csv").write_text("\n".join(["arrival_s", *times]))
    assert ONLINE.generate(1, arrivals=tmp_path / "t.csv").arrival_s.tolist() == [[0, 1.15]]


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (("01/02/2025 09:00", "02/02/2025 09:00"), "the day or the month"),
        (("2025-03-01 09:00Z", "2025-03-01 09:01"), "time zone"),
        (("2025-03-01 09:00", "2025-13-01 09:01"), "row 3.* is not a date"),
        (("23:59:59", "00:00:01"), "midnight"),
    ],
)
def test_doubtful_dates_are_refused(tmp_path, times, cause):
    (tmp_path / "t.csv").write_text("\n".join(["arrival_s", *times]))
    with pytest.raises(InputError, match=cause):
        ONLINE.generate(1, arrivals=tmp_path / "t.csv")


def test_tasks_past_the_horizon_are_counted_aloud(tmp_path):
    trace = f"arrivals={FAULTS / 'epoch-arrivals.csv'}"
    day = generated(tmp_path, "online", "--set", trace, "--set", "horizon_s=60")[0]
    assert ONLINE.solve(day).decision["tasks"].tolist() == [3]
    assert (
        "1 of 3 tasks arrive past"
        in generated(tmp_path, "online", "--set", trace, "--set", "horizon_s=2")[1]
    )
    assert ONLINE.generate(1, arrivals=FAULTS / "datetime-arrivals.csv").arrival_s.tolist() == [
        [0, 1.15]
    ]


def test_columns_are_mapped_from_a_file_and_from_the_command_line(tmp_path):
    (tmp_path / "trace.csv").write_text(LOG)
    mapping = {
        "arrival_s": "TIMESTAMP",
        "input_bits": "Context * 200 B",
        "cycles": "Generated * Context * 3 kcycles",
    }
    section = "".join(f'{name} = "{text}"\n' for name, text in mapping.items())
    (tmp_path / "s.toml").write_text(f'[arrivals]\nfile = "trace.csv"\n{section}')
    day, said = generated(tmp_path, "online", "--scenario", tmp_path / "s.toml")
    assert day.arrival_bits.tolist() == [[4808 * 1600, 3180 * 1600]]
    assert day.arrival_cycles.tolist() == [[48080 * 3e3, 25440 * 3e3]]
    assert (day.arrival_s[0, 1], day.horizon_s[0]) == (120.052, 121)
    assert "drawn from the scenario: user" in said
    options = [
        word for name, text in mapping.items() for word in ("--set", f"arrivals.{name}={text}")
    ]
    assert same(
        generated(tmp_path, "online", "--set", f"arrivals={tmp_path / 'trace.csv'}", *options)[0],
        day,
    )
    changed_day = generated(
        tmp_path,
        "online",
        "--scenario",
        tmp_path / "s.toml",
        "--set",
        "arrivals.input_bits=Context * kB",
    )[0]
    assert changed_day.arrival_bits[0, 0] == 4808 * 8000
    assert len(np.unique(ONLINE.generate(20, tmp_path / "s.toml").arrival_user, axis=0)) > 1


@pytest.mark.parametrize(
    ("mapping", "cause"),
    [
        ({"cycles": "Tokens * 2"}, "'Tokens' is neither a quantity nor a column"),
        ({"cycles": "Context + Generated"}, "neither a quantity nor a column"),
        ({"cycles": "__import__('os').getpid()"}, "neither a quantity nor a column"),
        ({"cycles": "Context * 2 ms"}, "marks a time"),
        ({"cycles": "Context * -1"}, "row 2, .* must be positive"),
        ({"cycle": "Context"}, "did you mean 'cycles'"),
    ],
)
def test_a_bad_mapping_is_refused(tmp_path, mapping, cause):
    (tmp_path / "trace.csv").write_text(LOG)
    with pytest.raises(InputError, match=cause):
        ONLINE.generate(
            1, arrivals={"file": tmp_path / "trace.csv", "arrival_s": "TIMESTAMP"} | mapping
        )


@pytest.mark.parametrize(
    "label", ["Avg", "AVERAGE:", "Total (all users)", "\u5408\u8ba1", "Mittelwert", "", "All"]
)
def test_a_row_of_means_is_never_a_user(tmp_path, label):
    (tmp_path / "t.csv").write_text(
        (FAULTS / "avg-row.csv").read_text().replace("Avg", label), "utf-8"
    )
    with pytest.raises(InputError, match="row 4: this looks like a summary"):
        MULTICELL.generate(1, user_table=tmp_path / "t.csv")


def test_a_user_called_max_is_a_user(tmp_path):
    (tmp_path / "t.csv").write_text("name,input_bits (kB)\nAda,100\nMin,300\nMax,170\n")
    assert MULTICELL.generate(1, user_table=tmp_path / "t.csv").sizes["users"] == 3


@pytest.mark.parametrize(
    "cell", ["12.34 S", "12.34s", "S 12.34", "12.34\u00b0 S", "12\u00b020\u203224\u2033S"]
)
def test_hemisphere_letters(tmp_path, cell):
    (tmp_path / "t.csv").write_text(
        (FAULTS / "hemisphere-letters.csv").read_text().replace("12.34 S", cell), "utf-8"
    )
    sites = MULTICELL.scenario(sites=tmp_path / "t.csv")["sites"]
    assert (sites["latitude"], sites["longitude"]) == (
        pytest.approx([-12.34, -12.35]),
        pytest.approx([45.6, 45.61]),
    )
    with pytest.raises(InputError, match="swapped"):
        MULTICELL.scenario(sites={"latitude": ["45.6 E"], "longitude": ["12 S"]})


def test_far_sites_are_counted_and_listed_and_can_be_left_out(tmp_path):
    sites = ("--set", f"sites={FAULTS / 'three-far-sites.csv'}")
    message = refusal(run_cli("generate", "multicell", *sites, "--out", tmp_path))
    assert re.findall(r"place (\d)", message) == ["4", "5", "6"]
    assert "3 of 6" in message
    advice = re.search(r"set (sites.around=\S+) and (sites.within=\S+)\.", message)
    assert (
        generated(tmp_path, "multicell", *sites, "--set", advice[1], "--set", advice[2])[0].sizes[
            "servers"
        ]
        == 3
    )


def test_the_sectors_of_a_mast_get_a_notice_and_can_be_merged(tmp_path):
    sites = ("--set", f"sites={FAULTS / 'sectors-same-mast.csv'}")
    instance, said = generated(tmp_path, "multicell", *sites)
    assert (instance.sizes["servers"], "sites.merge=10m" in said) == (4, True)
    assert (
        generated(tmp_path, "multicell", *sites, "--set", "sites.merge=10m")[0].sizes["servers"]
        == 2
    )


def test_a_row_of_units_and_comments_in_json(tmp_path):
    (tmp_path / "t.csv").write_text("name,input_bits,cycles,weight\n,kB,[Mcycles],-\na,100,500,1\n")
    (tmp_path / "s.json").write_text(
        '// mine\n{"user_table": "t.csv", /* "users": 3 */ "base": "hard", # last\n}'
    )
    instance = MULTICELL.generate(1, tmp_path / "s.json")
    assert (instance.input_bits.tolist(), instance.cycles.tolist()) == ([[8e5]], [[5e8]])


def test_a_unit_on_one_end_serves_both_unless_the_other_is_in_si():
    with pytest.warns(InputWarning, match="read as 300 kB"):
        assert MULTICELL.scenario(FAULTS / "unit-on-one-end.toml")["input_bits"].values == (
            2.4e6,
            4e6,
        )
    assert MULTICELL.scenario(local_hz="uniform(1e9, 2 GHz)")["local_hz"].values == (1e9, 2e9)
    assert MULTICELL.scenario(server_hz=[5, "20 GHz"])["server_hz"].values == (5e9, 2e10)


@pytest.mark.parametrize(
    ("problem", "arguments", "hint"),
    [
        ("multicell", ("--scenario", FAULTS / "bandwidth-no-unit.toml"), "20 MHz"),
        ("multicell", ("--scenario", FAULTS / "density-typed-as-power.toml"), "dBm/Hz"),
        ("multicell", ("--set", "server_hz=20"), "20 GHz"),
        ("multicell", ("--set", "max_power_w=23"), "23 dBm"),
        ("online", ("--set", "input_bits=420"), "420 kB"),
        ("vm-rate", ("--set", "deadline_s=35"), "35 ms"),
        ("vm-rate", ("--set", "uplink_bps=uniform(100, 150)"), "Mbit/s"),
    ],
)
@pytest.mark.filterwarnings("always::mec_gym.InputWarning")
def test_an_implausible_value_runs_with_a_warning_that_names_the_unit(
    tmp_path, problem, arguments, hint
):
    said = run_cli("generate", problem, *arguments, "--out", tmp_path).err
    assert (said.count("Warning: "), hint in said) == (1, True)
    if hint != "Mbit/s":
        with pytest.warns(InputWarning, match=hint):
            mec_gym.load_instance(next(tmp_path.iterdir()))


@pytest.mark.parametrize("name", PROBLEMS)
def test_our_own_scenarios_and_instances_raise_no_doubt(tmp_path, name, recwarn):
    problem = mec_gym.get_problem(name)
    for scenario, values in problem.scenarios.items():
        for instance in problem.generate(20, scenario, **values):
            mec_gym.save_instance(instance, tmp_path / "i.json")
            assert same(mec_gym.load_instance(tmp_path / "i.json"), instance)
    assert [str(w.message) for w in recwarn if w.category is mec_gym.InputWarning] == []


def test_what_is_written_can_be_read(tmp_path):
    instance = generated(tmp_path, "multicell", "--scenario", FAULTS / "unreadable-output.toml")[0]
    assert instance.sizes["servers"] == 2000


def test_what_could_not_be_read_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr("mec_gym.files.documents.DOCUMENT_VALUES", 100)
    with pytest.raises(InputError, match="could not be read again"):
        mec_gym.save_instance(MULTICELL.generate(1), tmp_path / "i.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("header", "row", "rows", "cause"),
    [
        ("arrival_s", "1", 1_000_001, "rows is past"),
        ("arrival_s" + ",x" * 100, "1" + ",1" * 100, 100_000, "cells is 10,100,000"),
    ],
    ids=["rows", "cells"],
)
def test_an_oversized_table_is_refused_before_it_is_parsed(
    tmp_path, monkeypatch, header, row, rows, cause
):
    (tmp_path / "t.csv").write_text(header + f"\n{row}" * rows)
    monkeypatch.setattr("mec_gym.files.grid._body", lambda *_: pytest.fail("that takes long"))
    with pytest.raises(InputError, match=cause):
        ONLINE.generate(1, arrivals=tmp_path / "t.csv")
