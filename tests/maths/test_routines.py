import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from mec_gym.kernels.fast_log import rough_log, rough_log1p, rough_per_nat
from mec_gym.kernels.rng import Draws, named_key, subkeys
from mec_gym.maths import radio, shannon
from mec_gym.maths.flowshop import Jobs, end_times, finish_s
from mec_gym.maths.sorting import sort_by

DRAWS = Draws(subkeys(named_key("tests"), np.arange(2000)))


@given(st.floats(-10, 600))
def test_efficiency_is_lambert_w(log_price):
    expected = 1 + special.lambertw(np.expm1(log_price) / np.e).real
    assert shannon.efficiency_at(log_price)[0] == pytest.approx(expected, rel=1e-10)


@given(st.floats(-25, 10))
def test_efficiency_inverts_its_saving_even_at_the_branch_point(log_x):
    x = np.exp(log_x)
    assert shannon.efficiency_at(shannon.log_saving(x))[0] == pytest.approx(x, rel=1e-10)
    if 1e-4 < x < 600:
        assert shannon.efficiency_within(np.expm1(x) / x) == pytest.approx(x, rel=1e-9)


@given(st.floats(1e-200, 1e200))
def test_rough_logarithms_keep_their_stated_error(x):
    assert rough_log(x) == pytest.approx(np.log(x), abs=4e-8)
    assert rough_log1p(x) == pytest.approx(np.log1p(x), rel=2e-7)


def test_the_table_of_times_for_a_nat_keeps_its_stated_error():
    ratios = np.geomspace(1e-15, 1e30, 20_000)
    found = [rough_per_nat(ratio) for ratio in ratios]
    np.testing.assert_allclose(found, 1 / np.log1p(1 / ratios), rtol=1e-4)


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=200), st.randoms())
def test_sorting_is_stable_from_any_start(keys, random):
    order = np.array(random.sample(range(len(keys)), len(keys)))
    sort_by(np.array(keys), order)
    assert order.tolist() == np.argsort(keys, kind="stable").tolist()


@given(st.lists(st.tuples(*[st.floats(0, 10)] * 3), min_size=1, max_size=8), st.booleans())
def test_the_flow_shop_recursion_equals_its_closed_form(jobs, shared):
    stages = np.array(jobs).T
    closed = end_times(stages[:, None], np.array([shared]))[2, 0, -1]
    assert finish_s(Jobs(*stages, None), np.arange(len(jobs)), shared) == pytest.approx(closed)


def test_path_loss_and_its_ten_metre_floor():
    gain = radio.gain_over(np.array([1e3, 100, 10, 0]) ** 2, 128.1, 37.6, 0.0)
    np.testing.assert_allclose(-10 * np.log10(gain), [128.1, 90.5, 52.9, 52.9])


def test_hexagonal_cells_tile_the_plane():
    sites = radio.hexagonal_sites(19, 1000)
    np.testing.assert_allclose(np.sort(np.hypot(*(sites[:, None] - sites).T))[:, 1], 1000)
    points = radio.in_hexagon(DRAWS.integers("r", 3, 20), DRAWS.uniform("p", 20, 2), 1000).reshape(
        -1, 2
    )
    assert (np.hypot(*(points[:, None] - sites).T).argmin(axis=0) == 0).all()
    assert (points**2).sum(axis=1).mean() == pytest.approx(5 / 36 * 1000**2, rel=0.01)


@pytest.mark.parametrize("longitudes", [(10.0, 10.02), (179.99, -179.99)])
def test_projected_distances_are_those_on_the_globe(longitudes):
    places = {"latitude": np.array([60.0, 60.01]), "longitude": np.array(longitudes)}
    east, north = np.diff(radio.project(places, places), axis=0)[0]
    assert (east, north) == pytest.approx((1111.8, 1111.95), rel=2e-4)
