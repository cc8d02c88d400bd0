"""The rows of the next task: what each node would do to the latency, and to the later tasks."""

from mec_gym.core.board import Board, bounded, put
from mec_gym.kernels.jit import inline
from mec_gym.problems.cooperative.estimates import (
    State,
    balance,
    quickest_s,
    survey,
)
from mec_gym.problems.cooperative.model import Instance, task_load

FEATURES = (
    "gain",
    "local",
    "end",
    "end_after",
    "band_after",
    "radio",
    "compute",
    "energy_share",
    "pace",
    "place",
    "future_compute",
    "future_regret",
    "price",
    "priced_cost",
    "balanced_end",
    "balanced_count",
    "compute_1",
    "appeal_1",
    "compute_2",
    "appeal_2",
    "compute_3",
    "appeal_3",
    "compute_4",
    "appeal_4",
)
CONTEXT = (
    "latency",
    "band",
    "radio_to_come",
    "local_to_come",
    "to_come",
    "power",
    "balanced_latency",
    "radio_1",
    "radio_2",
    "radio_3",
    "radio_4",
)
WIDTH, CONTEXT_WIDTH = len(FEATURES), len(CONTEXT)
_GAIN = 10.0
PREVIEW = 4  # tasks
_OPENING_ROUNDS = 4  # of `balance`; each later turn has one


@inline
def observe(inst: Instance, board: Board, state: State, e: int) -> None:
    """Write the rows, the context, the mask and the estimated latency."""
    i, turn, observation = board.row[e], board.step[e], board.observation[e]
    loads, links, times, ahead = state.loads[e], state.links[e], state.times, state.ahead[e]
    tasks, nodes = state.order.shape[1], len(loads)
    later_sums, board.deciding[e] = state.to_come[e], state.order[e, turn]
    latest_s, band_s = survey(state, e, turn)
    for _ in range(1 if turn else _OPENING_ROUNDS):
        balanced_s = balance(state, e, turn)
    local_s, per_s = loads[0].compute_s, 1.0 / state.frame[e].unit_s
    board.value[e] = latency_s = max(local_s, latest_s, band_s)
    user_j = loads[0].spare_j - later_sums[turn + 1].least_j
    for k in range(1, nodes):
        user_j -= loads[k].input * links[k].offload_w
    task, any_legal = state.order[e, turn], False
    for k in range(nodes):
        sent, returned, compute_s, spent_j = task_load(inst, i, task, k)
        spare_j = loads[k].spare_j + spent_j
        if k == 0:
            legal, radio_s, end_s, pace = user_j + spent_j >= 0.0, 0.0, local_s, 0.0
            own_s = local_s + compute_s
            then_s = max(latency_s, own_s)
        else:
            returned += loads[k].result
            legal = (
                spare_j >= returned * links[k].download_w and user_j >= sent * links[k].offload_w
            )
            offload_s = sent * times[k].per_nat
            download_s = quickest_s(returned, links[k].download_w, spare_j) - links[k].download_s
            radio_s, end_s, pace = (
                offload_s + download_s,
                times[k].end_s,
                times[0].per_nat / times[k].per_nat,
            )
            own_s = end_s + radio_s + compute_s
            then_s = max(
                local_s,
                own_s,
                band_s + radio_s,
                times[k].before_s + download_s,
                times[k].after_s + offload_s,
            )
        board.mask[e, k] = legal
        any_legal |= legal
        ends = (
            _GAIN * (latency_s - then_s) * per_s,
            1.0 if k == 0 else 0.0,
            end_s * per_s,
            own_s * per_s,
            (band_s + radio_s) * per_s,
        )
        costs = (
            radio_s * per_s,
            compute_s * per_s,
            spare_j / inst.energy_budget_j[i, k],
            pace,
            k / (nodes - 1),
        )
        preview = state.preview[e, turn + 1 :, k]
        price = state.prices[e, k]
        future = (
            ahead[turn + 1, k] * per_s,
            preview[0].leads_s * per_s,
            0.5 * nodes * price,
            nodes * (price * compute_s + sent * times[k].send_price) * per_s,
            3.0 * (times[k].balanced_s - balanced_s) * per_s,
            times[k].count * (nodes / tasks),
        )
        put(observation, k * WIDTH, ends + costs + future)
        for later in range(PREVIEW):
            put(
                observation,
                (k + 1) * WIDTH + 2 * (later - PREVIEW),
                (preview[later].compute_s * per_s, preview[later].lead_s * per_s),
            )
    if not any_legal:
        board.mask[e, 0] = 1
    per_nat = times[0].per_nat * per_s
    to_come = (later_sums[turn + 1].nats * per_nat, ahead[turn + 1, 0] * per_s)
    rest = (1.0 - (turn + 1) / tasks, 0.1 / times[0].per_nat, balanced_s * per_s)
    put(observation, nodes * WIDTH, (latency_s * per_s, band_s * per_s) + to_come + rest)
    for later in range(PREVIEW):
        nats = later_sums[turn + 1 + later].nats - later_sums[turn + 2 + later].nats
        observation[nodes * WIDTH + CONTEXT_WIDTH - PREVIEW + later] = bounded(nats * per_nat)
