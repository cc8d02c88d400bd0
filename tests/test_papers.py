"""Facts that the papers state, hand-worked cases, and the figures that the models should give."""

import numpy as np
import pytest
from scipy.special import lambertw
from support import changed, small_batches

import mec_gym
from mec_experiments.bench import reference
from mec_gym.maths.flowshop import Jobs, finish_s, johnson_order
from mec_gym.problems.vm_energy.model import least_deadline_s

MAKESPAN, FLOWSHOP, VM_RATE, VM_ENERGY, MULTICELL, COOPERATIVE = map(
    mec_gym.get_problem, list(mec_gym.list_problems())[:6]
)


def test_appendix_b_of_kobayashi_and_adachi():
    jobs, order = (
        Jobs(*np.array([[6, 8, 2, 8], [1, 4, 2, 3], [4, 4, 7, 6], [0, 0, 0, 0]], float)),
        np.arange(4),
    )
    johnson_order(jobs, order)
    assert (order + 1).tolist() == [3, 4, 2, 1]
    assert (finish_s(jobs, order, False), finish_s(jobs, order, True)) == (30, 45)
    for duplex, seconds in (("fdd", 30), ("tdd", 45)):
        instance = MAKESPAN.generate(
            1,
            task_bits=1,
            uplink_bps=1 / jobs.upload_s,
            cycles_per_bit=jobs.compute_s,
            server_hz=1,
            downlink_bps=1 / jobs.download_s,
            duplex=duplex,
        )
        solution = MAKESPAN.solve(instance, "all-offload-johnson")
        assert solution.decision["order"][0].tolist() == [2, 3, 1, 0]
        assert solution.objective[0] == pytest.approx(seconds)


def test_one_user_splits_so_that_both_parts_end_together():
    # Locally 4 s; offloaded 1 + 0.5 + 0.5 = 2 s. Both parts end at 4 x 2 / (4 + 2) seconds.
    instance = MAKESPAN.generate(
        1,
        users=1,
        task_bits=1e6,
        cycles_per_bit=1000,
        local_hz=2.5e8,
        uplink_bps=1e6,
        downlink_bps=2e6,
        server_hz=2e9,
    )
    expected = {
        "johnson": 4 / 3,
        "bisection": 4 / 3,
        "exact": 4 / 3,
        "all-local": 4,
        "all-offload": 2,
    }
    assert {
        solver: MAKESPAN.solve(instance, solver).objective[0] for solver in expected
    } == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize(
    ("users", "mhz", "reduction"), [(10, 10, 0.23), (100, 10, 0.24), (100, 100, 0.54)]
)
def test_johnson_is_below_bisection_as_expected(users, mhz, reduction):
    instances = MAKESPAN.generate(1000, users=users, bandwidth_hz=mhz * 1e6)
    ratio = (
        MAKESPAN.solve(instances).objective.mean()
        / MAKESPAN.solve(instances, "bisection").objective.mean()
    )
    assert 1 - ratio == pytest.approx(reduction, abs=0.02)


def test_rates_are_capped_and_fdd_splits_the_band():
    tdd, fdd = MAKESPAN.generate(300), MAKESPAN.generate(300, duplex="fdd", uplink_share=0.25)
    assert (tdd.uplink_bps.max(), tdd.downlink_bps.max()) == pytest.approx((60e6, 80e6))
    assert (fdd.uplink_bps.max(), fdd.downlink_bps.max()) == pytest.approx((15e6, 60e6))
    assert np.unique(tdd.task_bits).tolist() == list(range(100_000, 300_001, 25_000))


@pytest.mark.parametrize("plain", [reference.johnson, reference.dinkelbach, reference.hjtora])
def test_experts_agree_with_their_plain_numpy_versions(plain):
    problem = next(p for p in (MAKESPAN, VM_RATE, MULTICELL) if p.expert == plain.__name__)
    for instances in [
        *small_batches(problem.name, 12),
        problem.generate(4),
        problem.generate(2, "hard"),
    ]:
        expected = [plain(instances.data, i) for i in range(len(instances))]
        np.testing.assert_allclose(problem.solve(instances).objective, expected, rtol=2e-6)


def test_guo_times_are_the_lambert_w_solution_with_beta_inside():
    instance = FLOWSHOP.generate(1, users=5)
    decision, gain, noise = (
        FLOWSHOP.solve(instance, "optimal-time").decision,
        instance.gain[0],
        1e-9,
    )
    x = instance.input_bits[0, 0] * np.log(2) / (1e7 * decision["upload_s"][0, 0])
    price = noise / gain[0] * (np.exp(x) * (x - 1) + 1)
    for bits, name, beta in (
        (instance.input_bits, "upload_s", 1),
        (instance.result_bits, "download_s", 0.1),
    ):
        w = lambertw((price * gain / beta - noise) / (noise * np.e)).real
        np.testing.assert_allclose(
            decision[name][0], bits[0] * np.log(2) / (1e7 * (w + 1)), rtol=1e-7
        )
    assert decision["upload_s"].sum() + decision["download_s"].sum() == pytest.approx(
        0.08 - instance.cycles.sum() / 6e9
    )


def test_guo_baselines_by_hand():
    # The server leaves 40 ms, so each of two transfers sends 200 kbit in 20 ms: 1 bit/s/Hz at 1 uW.
    instance = FLOWSHOP.generate(
        1,
        users=1,
        input_bits=2e5,
        result_bits=2e5,
        cycles=4e7,
        server_hz=1e9,
        gain=1e-3,
        server_weight=1,
    )
    for solver in FLOWSHOP.solvers:
        assert FLOWSHOP.solve(instance, solver).objective[0] == pytest.approx(
            2 * 0.02 * 1e-6 + 1e-29 * 4e7 * 1e18
        )


def test_size_time_shares_by_input_alone():
    instances = FLOWSHOP.generate(3, gain=1e-3)
    decision = FLOWSHOP.solve(instances, "size-time").decision
    per_bit = (decision["upload_s"] + decision["download_s"]) / instances.input_bits
    np.testing.assert_allclose(per_bit, np.broadcast_to(per_bit[:, :1], per_bit.shape))


def test_algorithm_1_meets_the_bound_at_the_papers_settings():
    instances = FLOWSHOP.generate(200)
    assert (
        FLOWSHOP.gap(
            instances, FLOWSHOP.solve(instances).objective, FLOWSHOP.solve(instances, "best").bound
        ).max()
        < 1e-6
    )


def test_dinkelbach_rate_and_its_baselines():
    instances = VM_RATE.generate(1000)
    optimum = VM_RATE.solve(instances).objective
    assert optimum.mean() == pytest.approx(42.6e6, rel=0.005)
    for solver in ("greedy", "all-offload"):
        assert optimum.mean() / VM_RATE.solve(instances, solver).objective.mean() == pytest.approx(
            1.052, abs=0.003
        )
    np.testing.assert_allclose(VM_RATE.solve(instances[:20], "lp-rounding").objective, optimum[:20])


@pytest.mark.parametrize("d", [0.07, 0.15, 0.3])
def test_alike_users_fill_one_over_log_slots(d):
    instance = VM_RATE.generate(
        1,
        users=30,
        uplink_bps=1e8,
        downlink_bps=1e8,
        result_ratio=0.1,
        service_bps=1e7,
        degradation=d,
    )
    assert abs(VM_RATE.solve(instance).choice.sum() - 1 / np.log1p(d)) < 1  # (29)


def test_liang_propositions_1_3_and_4():
    instances = VM_RATE.generate(50, "hard")
    solution, link_bps = (
        VM_RATE.solve(instances),
        1 / (1 / instances.uplink_bps + instances.result_ratio / instances.downlink_bps),
    )
    assert (solution.objective <= np.where(solution.choice, link_bps, np.inf).min(axis=1)).all()

    same_links = changed(instances, uplink_bps=1e8, downlink_bps=1e8, result_ratio=0.1)
    rates = -np.sort(-same_links.service_bps, axis=1)
    np.testing.assert_array_equal(
        VM_RATE.solve(same_links).choice.sum(axis=1),
        (rates >= 0.1 * (rates.cumsum(axis=1) - rates)).sum(axis=1),
    )

    undisturbed = changed(instances, degradation=0)
    np.testing.assert_allclose(
        VM_RATE.solve(undisturbed, "greedy").objective, VM_RATE.solve(undisturbed).objective
    )


def test_the_least_deadline_is_the_edge_of_feasibility():
    instances = VM_ENERGY.generate(300, infeasible="keep")
    least_s = least_deadline_s(instances.data)
    assert 0.028 < np.percentile(least_s, 5) < np.percentile(least_s, 90) < 0.047
    assert VM_ENERGY.solve(changed(instances, deadline_s=least_s * (1 + 1e-9))).feasible.all()
    assert not VM_ENERGY.solve(
        changed(instances, deadline_s=least_s * (1 - 1e-6)), "exact"
    ).feasible.any()


def algorithm_2(one):
    """Liang et al.'s Algorithm 2 as printed. None where it falls through to its linear program."""
    radio = 1 / one["uplink_bps"] + one["result_ratio"] / one["downlink_bps"]
    theta = one["weight"] * (
        one["tx_power_w"] / one["uplink_bps"]
        - one["kappa"] * one["cycles_per_bit"] * one["local_hz"] ** 2
    )
    least = np.maximum(
        0, one["task_bits"] - one["deadline_s"] * one["local_hz"] / one["cycles_per_bit"]
    )
    bits = np.where(theta < 0, one["task_bits"], least)
    for dropped in [
        None,
        *sorted(np.flatnonzero((least == 0) & (theta < 0)), key=lambda u: -theta[u] / radio[u]),
    ]:
        if dropped is not None:
            bits[dropped] = 0
        if (
            bits @ radio
            + (bits / one["service_bps"]).max() * (1 + one["degradation"]) ** ((bits > 0).sum() - 1)
            <= one["deadline_s"]
        ):
            return bits
    return None


def test_vm_energy_greedy_is_algorithm_2_and_hard_mixes_all_four_classes():
    instances, programs = VM_ENERGY.generate(200, "hard"), 0
    solution = VM_ENERGY.solve(instances)
    must = instances.task_bits * instances.cycles_per_bit / instances.local_hz > 0.035
    for i in range(len(instances)):
        if (
            bits := algorithm_2({name: getattr(instances, name)[i] for name in instances.fields})
        ) is None:
            programs += 1
            np.testing.assert_array_equal(solution.choice[i], must[i])
        else:
            np.testing.assert_allclose(solution.decision["offload_bits"][i], bits)
    assert 0 < programs < 200
    saves = (
        instances.tx_power_w / instances.uplink_bps
        < instances.kappa * instances.cycles_per_bit * instances.local_hz**2
    )
    assert min((a & b).sum(axis=1).mean() for a in (must, ~must) for b in (saves, ~saves)) > 0.1


def test_multicell_by_hand():
    # An SNR of 3 gives 2 bit/s/Hz on 10 MHz: 0.168 s and 16.8 mJ, then 0.05 s of computing.
    instance = changed(MULTICELL.generate(1, users=1, servers=1), gain=3e-12)
    solution = MULTICELL.solve(instance)
    assert solution.objective[0] == pytest.approx(0.2 * (1 - 0.218) + 0.8 * (1 - 0.0168 / 5))
    assert (solution.decision["power_w"][0, 0], solution.decision["cpu_hz"][0, 0]) == pytest.approx(
        (0.1, 20e9)
    )
    hopeless = MULTICELL.solve(changed(instance, gain=1e-16))
    assert (hopeless.objective[0], hopeless.decision["server"][0, 0]) == (0, -1)


def test_hjtora_scores_as_expected_and_the_optimum_is_two_percent_above():
    instances = MULTICELL.generate(600)
    hjtora = MULTICELL.solve(instances).objective.mean()
    assert hjtora == pytest.approx(8.7, abs=0.15)
    assert MULTICELL.solve(instances, "exact").objective.mean() > 1.02 * hjtora


def test_true_interference_is_never_worse():
    instances = MULTICELL.generate(50, max_power_w="35 dBm")
    solution = MULTICELL.solve(instances)
    extra = (
        MULTICELL.metrics(instances.data, solution.decision)["true_utility"] - solution.objective
    )
    assert extra.min() >= -1e-12
    assert extra.mean() > 0.01


def test_multicell_baselines_keep_to_their_cells():
    instances = MULTICELL.generate(30, "hard")
    home = instances.gain.mean(axis=3).argmax(axis=2)
    server = {
        solver: MULTICELL.solve(instances, solver).decision["server"]
        for solver in ("dora", "gojra", "iojra")
    }
    assert all(((chosen == home) | (chosen == -1)).all() for chosen in server.values())
    room = np.minimum((home[..., None] == np.arange(7)).sum(axis=1), 2).sum(axis=1)
    np.testing.assert_array_equal((server["gojra"] >= 0).sum(axis=1), room)
    assert ((server["iojra"] >= 0).sum(axis=1) < room).any()
    one_cell = MULTICELL.generate(30, users=5, servers=1)
    np.testing.assert_array_equal(
        MULTICELL.solve(one_cell, "dora").choice, MULTICELL.solve(one_cell).choice
    )


def test_cooperative_by_hand():
    # 1 kbit in 1 ms on 1 MHz takes 1 mW. The budgets pay for exactly that, each way, and for 1 mJ
    # of computing.
    instance = COOPERATIVE.generate(
        1,
        tasks=1,
        helpers=1,
        input_bits=1000,
        result_bits=1000,
        cycles_per_bit=[9000, 2500],
        bandwidth_hz=1e6,
        noise_w=1e-12,
        energy_budget_j=[1e-6, 1e-3 + 1e-6],
    )
    instance = changed(instance, offload_gain=1e-9, download_gain=1e-9)
    assert COOPERATIVE.solve(instance, "exact").objective[0] == pytest.approx(1e-3 + 1.25e-3 + 1e-3)
    assert not COOPERATIVE.solve(instance, "all-local").feasible[0]


def test_the_relaxation_is_a_tight_lower_bound():
    instances = COOPERATIVE.generate(40)
    ratio = COOPERATIVE.solve(instances).bound / COOPERATIVE.solve(instances, "exact").objective
    assert ratio.max() <= 1
    assert np.median(ratio) > 0.9


@pytest.mark.parametrize(
    "problem", [MAKESPAN, FLOWSHOP, VM_RATE, VM_ENERGY, MULTICELL, COOPERATIVE], ids=repr
)
def test_choices_matter_on_the_hard_scenarios(problem):
    frozen = mec_gym.load_benchmark(problem.name, "hard")
    rules = {
        "makespan": ("johnson", "myopic"),
        "flowshop-energy": ("johnson", "myopic"),
        "vm-rate": ("greedy", "all-offload"),
        "vm-energy": ("greedy",),
        "multicell": ("gojra", "dora", "myopic"),
        "cooperative": ("fastest-helper", "best-channel", "myopic"),
    }[problem.name]
    gaps = {
        s: np.nanmean(
            problem.gap(frozen.instances, problem.solve(frozen.instances, s).objective, frozen.best)
        )
        for s in (*rules, "random")
    }
    assert gaps.pop("random") >= 0.1
    assert min(gaps.values()) >= 0.02
