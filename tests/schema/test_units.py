import pytest
from hypothesis import given
from hypothesis import strategies as st

from mec_gym import Field, InputError
from mec_gym.schema.units import to_si, with_prefix


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("23 dBm", "W", 0.19952623),
        ("-144dBW", "W", 3.98107e-15),
        ("\u2212174 dBm/Hz", "W/Hz", 3.98107e-21),
        ("20 mhz", "Hz", 2e7),
        ("420 kB", "bit", 3.36e6),
        ("420 kbit", "bit", 4.2e5),
        ("1 KiB", "bit", 8192),
        ("35 ms", "s", 0.035),
        ("5 \u00b5s", "s", 5e-6),
        ("10 Mbps", "bit/s", 1e7),
        ("10 MBps", "bit/s", 8e7),
        ("-30 dB", "gain", 1e-3),
        ("8 dB", "dB", 8),
        ("36 km/h", "m/s", 10),
        ("20%", "", 0.2),
    ],
)
def test_units(text, kind, value):
    assert to_si(text, kind) == pytest.approx(value, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("text", "kind", "cause"),
    [
        ("-174 dBm/Hz", "W", "noise density"),
        ("-100 dBm", "W/Hz", "a power"),
        ("20 MHz", "s", "a frequency"),
        ("3 dB", "W", "level in dB"),
        ("420 kb", "bit", "bits or bytes"),
        ("1 MW", "W", "unknown unit"),
        ("1,5 GHz", "Hz", "decimal point"),
        ("nan", "", "not a number"),
    ],
)
def test_wrong_or_ambiguous_units_are_refused(text, kind, cause):
    with pytest.raises(InputError, match=cause):
        to_si(text, kind)


@given(
    st.floats(1e-6, 1e6),
    st.sampled_from([("GHz", "Hz", 1e9), ("kB", "bit", 8e3), ("mW", "W", 1e-3)]),
    st.sampled_from(["", " ", "\xa0"]),
)
def test_any_number_with_a_unit(number, unit, space):
    assert to_si(f" {number!r}{space}{unit[0]} ", unit[1]) == number * unit[2]


@given(st.text(max_size=20) | st.from_regex(r"[-+0-9.e]{1,12} ?(dBm|W|mW|kb)", fullmatch=True))
def test_any_text_gives_a_value_in_range_or_an_input_error(text):
    try:
        value = Field("W").read(text)
    except InputError:
        return
    assert 0 < value <= 1e30


@pytest.mark.parametrize(
    ("value", "unit", "shown"),
    [
        (7.5e-7, "s", "750 ns"),
        (1e-3, "J", "1 mJ"),
        (4.26e7, "bit/s", "42.6 Mbit/s"),
        (2e3, "s", "2000 s"),
        (1e-6, "s", "1 us"),
        (0.99996, "J", "1 J"),
        (0.9999, "J", "999.9 mJ"),
    ],
)
def test_values_are_shown_with_a_prefix(value, unit, shown):
    assert with_prefix(value, unit) == shown
