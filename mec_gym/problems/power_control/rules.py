"""The authors' two greedy rules, and one that plans."""

import functools

import numpy as np

from mec_gym import Controller
from mec_gym.kernels.arrays import Array
from mec_gym.problems.power_control import model
from mec_gym.problems.power_control.model import Instance, Noise, State
from mec_gym.problems.power_control.plan import plans_of, read, stage_of, weights_of

_TRIED = np.linspace(-1, 1, 5)
_ROUNDS = 5


def greedy(data: Instance, state: State, noise: Noise, local_first: bool) -> Array:
    """Empty the queue one way as far as possible, and the rest the other way, at the last SINR."""
    most_snr, most_local = (
        data.max_send_w[:, None] * noise.last_sinr_per_w,
        model.most_local_bits(data),
    )
    backlog, most_sent = state.backlog_bits, model.symbols(data) * np.log2(1 + most_snr)
    local = np.minimum(backlog if local_first else np.maximum(0, backlog - most_sent), most_local)
    snr = np.exp2(np.minimum(backlog - local, most_sent) / model.symbols(data)) - 1
    return np.stack(
        [np.minimum(1, snr / np.maximum(most_snr, 1e-300)), (local / most_local) ** 3], axis=2
    )


def planned(data: Instance, state: State, noise: Noise, slot: Array) -> Array:
    """The powers with the least expected cost, by the values of `plan.py`. The present strength of
    the channel sharpens the forecast of its SINR. A grid over the roots of the two powers closes
    in on the best."""
    (plans, kind), gain = plans_of(data), model.mean_gain(data)
    per_w, action = gain / data.noise_w[:, None], np.empty((*kind.shape, 2))
    for k, plan in enumerate(plans):
        own, chain = np.nonzero(kind == k), plan.chain
        row, rows = own[0][0], np.arange(len(own[0]))
        last = weights_of(chain.levels, noise.last_sinr_per_w[own] / per_w[own])
        moves = chain.informed_moves[
            np.searchsorted(chain.strength_edges, (noise.strength / gain)[own])
        ]
        chances = (last[:, None] @ moves)[:, 0]
        values = plan.after_service[stage_of((data.horizon - slot - 1)[own[0]])]
        most_snr = data.max_send_w[row] * per_w[own][0] * chain.levels[:, None, None]
        best, reach = np.full((2, len(rows)), 0.5), 0.5
        for _ in range(_ROUNDS):
            send, compute = (best[..., None] + reach * _TRIED).clip(0, 1)
            bits = model.symbols(data)[row] * np.log2(1 + most_snr * send[:, None, :, None] ** 2)
            bits = bits + model.most_local_bits(data)[row] * compute[:, None, None]
            left = (
                np.maximum(0, state.backlog_bits[own][:, None, None, None] - bits) / plan.step_bits
            )
            later = chances[:, None] @ read(values, left.reshape(*chances.shape, -1))
            power_w = (
                data.max_send_w[row] * send[:, :, None] ** 2
                + data.max_compute_w[row] * compute[:, None] ** 3
            )
            costs = later[:, 0] + model.PER_WATT * data.weight[row] * power_w.reshape(len(rows), -1)
            first, second = np.divmod(costs.argmin(axis=1), len(_TRIED))
            best, reach = np.stack([send[rows, first], compute[rows, second]]), reach / 2
        action[own] = best.T ** [2, 3]
    return action


ALGORITHMS = {
    "local-first": Controller(functools.partial(greedy, local_first=True)),
    "offload-first": Controller(functools.partial(greedy, local_first=False)),
    "planned": Controller(
        planned,
        memory=lambda data: np.zeros_like(data.horizon),
        update=lambda data, slot, outcomes: slot + 1,
    ),
}
