"""Each part against values that were worked by hand or published, and at its edges."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mec_gym import Draws, InputError, parts

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
MANY = Draws(np.arange(40_000))
ERRORS = 4 / 200  # four standard errors of a mean over MANY, for a deviation of 1


def row(*values):
    return np.array([values])


def db(gain):
    return 10 * np.log10(gain)


def test_path_losses():
    assert_allclose(parts.power_law_gain(row(0, 1, 10), 3, 1e-3), row(1e-3, 1e-3, 1e-6))
    assert_allclose(db(parts.cell_gain(row(1000, 100))), row(-128.1, -90.5))
    assert_allclose(db(parts.cell_gain(100, 140.7, 36.7)), -104)
    # Free space loses 78.47 dB over 100 m at 2 GHz. Straight below there is a line of sight, and at
    # an elevation of a = 9.61 degrees its chance is 1 / 10.61.
    assert db(parts.air_to_ground_gain(0, 100)) == pytest.approx(-79.47, abs=0.01)
    ground, height = 100 * np.cos(np.radians(9.61)), 100 * np.sin(np.radians(9.61))
    expected = -78.47 - (1 + 9.61 * 20) / 10.61
    assert db(parts.air_to_ground_gain(ground, height)) == pytest.approx(expected, abs=0.01)


def test_shadowing_and_fading_keep_their_laws_with_a_memory():
    first = parts.shadowing(MANY, "a", sigma_db=6)
    second = parts.shadowing(MANY, "b", sigma_db=6, previous=first, correlation=0.8)
    assert db(second).std() / 6 == pytest.approx(1, abs=ERRORS)
    assert np.corrcoef(db(first), db(second))[0, 1] == pytest.approx(0.8, abs=ERRORS)
    old = parts.fading(MANY, "a")
    new = parts.fading(MANY, "b", previous=old, correlation=0.6)
    assert (new * old.conj()).mean() == pytest.approx(0.6, abs=ERRORS)
    assert (parts.fading_gain(new) < 1).mean() == pytest.approx(1 - np.exp(-1), abs=ERRORS / 2)
    rician = parts.fading_gain(new, 3)  # whose variance is (1 + 2K) / (1 + K)^2
    assert (rician.mean(), rician.var()) == pytest.approx((1, 7 / 16), abs=ERRORS)
    with pytest.raises(InputError, match="correlation"):
        parts.fading(MANY, "b", previous=old, correlation=2)


def test_rates():
    assert_allclose(parts.shannon_bps(row(2, 2, 0), row(6, 0, 6), 1), row(4, 0, 0))
    sends, heard = row(True, True, False), row(6, 14, 5)
    assert_allclose(parts.ofdma_bps(4, sends, heard, 1), row(4, 6, 0))
    assert_allclose(parts.ofdma_bps(row(2, 2), sends, heard, 1, row(0, 1, 1)), row(4, 6, 0))
    assert_allclose(parts.time_division_bps(2, sends, heard, 1), row(2, 3, 0))
    gain = np.array([[[6, 3], [1, 4]]])  # user 0 hears 6 over 1 + 1, and user 1 hears 4 over 1 + 3
    assert_allclose(parts.interference_bps(1, row(1, 1), gain, row(0, 1), 1), row(2, 1))
    assert_allclose(parts.noma_bps(1, row(12, 0, 3), 1), row(2, 0, 2))  # in all, log2(1 + 15)


def test_if_nobody_sends_every_rate_is_zero():
    nobody, heard = row(False, False), row(1.0, 2.0)
    for rate in (
        parts.ofdma_bps(1e6, nobody, heard),
        parts.ofdma_bps(row(1e6), nobody, heard, cell=row(0, 0)),
        parts.ofdma_bps(0, ~nobody, heard),
        parts.time_division_bps(1e6, nobody, heard),
        parts.time_division_bps(1e6, ~nobody, heard, time=0),
        parts.interference_bps(1e6, 0 * heard, heard[..., None], row(0, 0)),
        parts.noma_bps(1e6, 0 * heard),
    ):
        assert_array_equal(rate, row(0, 0))


def test_an_array_by_episode_lines_up_with_the_batch_even_if_it_is_as_long_as_the_users():
    assert_allclose(parts.split(np.array([2, 20]), np.ones((2, 2))), [[1, 1], [10, 10]])
    assert_allclose(parts.duration_s(np.ones((2, 2)), np.array([1, 2])), [[1, 1], [0.5, 0.5]])


def test_sharing():
    assert_allclose(parts.split(row(6, 8), row(1, 2, 0, 5), row(0, 0, 0, 1)), row(2, 4, 0, 8))
    assert_array_equal(parts.at(np.array([[5, 6], [7, 8]]), np.array([[1], [0]])), [[6], [7]])
    assert_array_equal(parts.at(np.array([[[5, 6], [7, 8]]]), row(1, 0)), row(6, 7))
    asks, rank, sizes = row(1, 1, 0, 1, 1), row(1, 2, 0, 3, 4), row(4, 3, 1, 2, 0)
    assert_array_equal(parts.admit(asks, rank, sizes=sizes, room=6), row(1, 0, 0, 1, 1))
    assert_array_equal(parts.admit(asks, -rank, places=2), row(0, 0, 0, 1, 1))
    assert not parts.admit(asks, places=0).any()


@pytest.mark.parametrize(
    "call",
    [
        lambda: parts.split(row(1, 1), row(1, 1), row(0, 2)),
        lambda: parts.split(row(1, 1), row(1, 1), row(-1, 0)),
        lambda: parts.split(row(1, 1), row(1, 1, 1), row(0, 1)),
        lambda: parts.split(np.ones((2, 2)), row(1, 1), row(0, 1)),
        lambda: parts.at(np.ones((2, 2)), np.array([[2], [0]])),
        lambda: parts.admit(np.ones(3)),
        lambda: parts.admit(row(1, 1), places=np.ones(2)),
        lambda: parts.first_come(row(1, 1), row(1, 1, 1)),
        lambda: parts.first_come(row(1, 1), 1, -1),
        lambda: parts.distances_m(np.ones((1, 2)), np.ones((1, 2, 2))),
    ],
)
def test_a_wrong_shape_or_place_is_refused(call):
    with pytest.raises(InputError):
        call()


def test_computing():
    assert_array_equal(parts.duration_s(row(6, 0, 1), row(3, 0, 0)), row(2, 0, np.inf))
    assert parts.compute_j(1e9, 1e9) == pytest.approx(1)
    task = parts.split_task(100, row(0, 0.6, 1), 10, 200, row(0, 30, 50), row(0, 600, 0), 0.5)
    assert_allclose(task.latency_s, row(5, 2 + 0.5 + 1, np.inf))
    assert_allclose(task[1:], [row(0, 2, 2), row(1000, 400, 0), row(0, 600, 1000)])
    ready, work = row(1, 0, np.inf, 0.5, 9), row(2, 3, 1, 1, 1)
    assert_array_equal(parts.first_come(ready, work, 2), row(3.5, 3, np.inf, 1.5, 10))
    assert_array_equal(parts.first_come(ready, work), row(6, 3, np.inf, 4, 10))
    assert np.isinf(parts.first_come(ready, work, 0)).all()


def test_a_backlog_and_a_battery():
    queue = parts.backlog(row(5, 0, 2), row(2, 3, 9), row(4, 0, 1), 6)
    assert_array_equal(queue, [row(6, 0, 1), row(2, 0, 2), row(1, 0, 0)])
    cell = parts.battery(row(5, 0, 2), row(1, 3, 9), row(4, 0, 1), 6)
    assert_array_equal(cell, [row(6, 0, 1), row(1, 0, 2), row(2, 0, 0)])
    assert (
        queue.left.dtype.kind
        == cell.charge.dtype.kind
        == parts.backlog(1, 0, 9).left.dtype.kind
        == "i"
    )


def test_lists_of_tasks():
    assert_allclose(parts.in_order(row(1, 4, 6, 0), np.array([7])), row(0, 0, 4, 0))
    assert_allclose(parts.processor_sharing(row(4, 1, 6, 0), np.array([7])), row(1, 0, 3, 0))
    tasks = parts.Tasks(row(1.0, 4, 6), row(1, 1, 3))
    after = parts.serve_tasks(tasks, 7, sharing=True)
    assert_allclose(after.tasks, [row(3, 0, 0), row(2, 0, 0)])
    assert_allclose(after[1:], [[7], [1], [1], [1]])
    assert_allclose(parts.add_task(after.tasks, np.array([5]), 4)[0], [row(3, 5, 0), row(2, 4, 0)])
    assert_array_equal(parts.add_task(tasks, np.array([5]), 4)[1], [5])
    for sharing in (False, True):
        empty = parts.serve_tasks(parts.Tasks(row(0.0, 0), row(0, 0)), 3, sharing)
        assert not np.any(empty.tasks)
        assert not np.any(empty[1:])


@given(seed=st.integers(0, 2**32), sharing=st.booleans())
def test_queues_conserve_their_bits_and_never_idle_with_work(seed, sharing):
    random, shape = np.random.default_rng(seed), (3, 2)
    tasks, queued = parts.Tasks(np.zeros((*shape, 4)), np.zeros((*shape, 4), int)), np.zeros(shape)
    owed, inside = np.zeros(shape), np.zeros(shape)
    for _ in range(12):
        bits, service = random.exponential(1, (2, *shape)) * (random.random((2, *shape)) < 0.8)
        tasks, refused = parts.add_task(tasks, bits, random.integers(1, 6, shape))
        step = parts.serve_tasks(tasks, service, sharing)
        assert_allclose(step.served_bits, np.minimum(service, tasks.bits.sum(-1)), atol=1e-9)
        tasks, owed = step.tasks, owed + bits - refused - step.served_bits - step.dropped_bits
        assert_allclose(tasks.bits.sum(-1), owed, atol=1e-9)
        queued, served, dropped = parts.backlog(queued, service, bits, 2.5)
        assert_allclose(queued, inside := inside + bits - served - dropped, atol=1e-9)


def test_a_drone_hovers_on_168_watts_and_flies_longest_at_10_metres_a_second():
    """Both are in Zeng, Xu and Zhang (2019)."""
    speeds = np.linspace(0, 30, 301)
    power_w = parts.rotary_wing_w(speeds)
    assert power_w[0] == pytest.approx(168.49)
    assert speeds[power_w.argmin()] == pytest.approx(10.2, abs=0.1)


def test_movement():
    assert_allclose(parts.distances_m(row(0, 8), row(4), 3), [[[5], [5]]])
    assert_allclose(parts.distances_m(np.array([[[1, 2]]]), np.array([[[3, 4]]]), 1), [[[3]]])
    assert_allclose(parts.on_road(row(1, 9, 5), row(-3, 3, 1), 10), row(0, 10, 6))
    assert_allclose(parts.on_road(row(1, 9), row(-3, 3), 10, ring=True), row(8, 2))
    places, goals = np.array([[[0, 0], [1, 1], [2, 2]]]), np.array([[[6, 8], [2, 1], [2, 2]]])
    moved, next_goals = parts.random_waypoint(Draws(np.arange(1)), "goal", places, goals, 5, 10)
    assert_allclose(moved, [[[3, 4], [2, 1], [2, 2]]])
    assert_array_equal((next_goals == goals).all(-1), row(True, False, False))
    assert ((next_goals >= 0) & (next_goals <= 10)).all()
    velocity = parts.gauss_markov(MANY, "v", np.full((len(MANY), 1), 10.0), 5, 2, 0.6)
    assert (velocity.mean(), velocity.std()) == pytest.approx((8, 1.6), abs=1.6 * ERRORS)
