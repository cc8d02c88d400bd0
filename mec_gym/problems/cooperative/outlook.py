"""The rows of the next task: what each node would do to the latency, and to the later tasks."""

from mec_gym.board import Board, bounded, put
from mec_gym.jit import inline
from mec_gym.problems.cooperative.estimates import (
    AFTER,
    BALANCED,
    BEFORE,
    COUNT,
    END,
    PER_NAT,
    SEND_PRICE,
    State,
    balance,
    quickest_s,
    survey,
)
from mec_gym.problems.cooperative.model import COMPUTE, INPUT, RESULT, SPARE, Instance, task_load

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
    tasks, nodes = state.order.shape[1], loads.shape[1]
    latest_s, band_s = survey(state, e, turn)
    for _ in range(1 if turn else _OPENING_ROUNDS):
        balanced_s = balance(state, e, turn)
    local_s, per_s = loads[COMPUTE, 0], 1.0 / state.frame[e, 0]
    board.value[e] = latency_s = max(local_s, latest_s, band_s)
    user_j = loads[SPARE, 0] - ahead[turn + 1, nodes + 1]
    for k in range(1, nodes):
        user_j -= loads[INPUT, k] * links[0, k]
    task, any_legal = state.order[e, turn], False
    for k in range(nodes):
        sent, returned, compute_s, spent_j = task_load(inst, i, task, k)
        spare_j = loads[SPARE, k] + spent_j
        if k == 0:
            legal, radio_s, end_s, pace = user_j + spent_j >= 0.0, 0.0, local_s, 0.0
            own_s = local_s + compute_s
            then_s = max(latency_s, own_s)
        else:
            returned += loads[RESULT, k]
            legal = spare_j >= returned * links[1, k] and user_j >= sent * links[0, k]
            offload_s = sent * times[PER_NAT, k]
            download_s = quickest_s(returned, links[1, k], spare_j) - links[2, k]
            radio_s, end_s, pace = (
                offload_s + download_s,
                times[END, k],
                times[PER_NAT, 0] / times[PER_NAT, k],
            )
            own_s = end_s + radio_s + compute_s
            then_s = max(
                local_s,
                own_s,
                band_s + radio_s,
                times[BEFORE, k] + download_s,
                times[AFTER, k] + offload_s,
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
            preview[0, 2] * per_s,
            0.5 * nodes * price,
            nodes * (price * compute_s + sent * times[SEND_PRICE, k]) * per_s,
            3.0 * (times[BALANCED, k] - balanced_s) * per_s,
            times[COUNT, k] * (nodes / tasks),
        )
        put(observation, k * WIDTH, ends + costs + future)
        for later in range(PREVIEW):
            put(
                observation,
                (k + 1) * WIDTH + 2 * (later - PREVIEW),
                (preview[later, 0] * per_s, preview[later, 1] * per_s),
            )
    if not any_legal:
        board.mask[e, 0] = 1
    per_nat = times[PER_NAT, 0] * per_s
    to_come = (ahead[turn + 1, nodes] * per_nat, ahead[turn + 1, 0] * per_s)
    rest = (1.0 - (turn + 1) / tasks, 0.1 / times[PER_NAT, 0], balanced_s * per_s)
    put(observation, nodes * WIDTH, (latency_s * per_s, band_s * per_s) + to_come + rest)
    for later in range(PREVIEW):
        nats = ahead[turn + 1 + later, nodes] - ahead[turn + 2 + later, nodes]
        observation[nodes * WIDTH + CONTEXT_WIDTH - PREVIEW + later] = bounded(nats * per_nat)
