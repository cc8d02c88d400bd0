"""The episode in which the agent shares out all upload and download time at once."""

import math

import numpy as np

from mec_gym.core.board import Board, put
from mec_gym.core.layout import Layout
from mec_gym.core.one_step import OneStepEpisodes
from mec_gym.core.solver import Solution
from mec_gym.kernels.arrays import Array, Decision
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.maths.flowshop import Jobs, finish_and_slope, johnson_order, new_jobs
from mec_gym.maths.sorting import copy, identity
from mec_gym.problems.flowshop_energy.episode import start_episode
from mec_gym.problems.flowshop_energy.model import Instance, Transfers, decision_of, new_transfers

LOG_RANGE = 3.0
"""An action a asks for time in proportion to the transfer's bits times exp(LOG_RANGE a)."""


@kernel
def _begin(inst: Instance, board: Board, transfers: Transfers, envs: Array) -> None:
    count = len(transfers.nats)
    for e in envs:
        start_episode(inst, board, transfers, e)
        deadline_s, mean_log_cost = inst.deadline_s[board.row[e]], 0.0
        for k in range(count):
            mean_log_cost += transfers.log_cost[k] / count
        for k in range(count):
            compute = transfers.compute_s[k % (count // 2)] * count / 2 / deadline_s
            nats = math.log(transfers.nats[k] * count / deadline_s)
            put(board.observation[e], 3 * k, (nats, transfers.log_cost[k] - mean_log_cost, compute))


@inline
def _stretch(shares: Jobs, factor: float, jobs: Jobs) -> None:
    for u in range(len(jobs.key)):
        jobs.upload_s[u] = factor * shares.upload_s[u]
        jobs.download_s[u] = factor * shares.download_s[u]


@routine
def _next_tie(shares: Jobs, jobs: Jobs, order: Array, factor: float) -> float:
    """The largest factor below `factor` at which two neighbours in Johnson's order change
    places."""
    tie = 0.0
    for k in range(len(order) - 1):
        u, v = order[k], order[k + 1]
        early = shares.upload_s[u] < shares.download_s[u]
        if early == (shares.upload_s[v] < shares.download_s[v]):
            share = shares.upload_s if early else shares.download_s
            crossing = (jobs.compute_s[v] - jobs.compute_s[u]) / (share[u] - share[v])
            if tie < crossing < factor:
                tie = crossing
    return tie


@kernel
def _scale(
    inst: Instance, rows: Array, shares: Jobs, jobs: Jobs, trial: Array, time_s: Array, order: Array
) -> None:
    """Stretch the shares in `time_s` as far as any of Johnson's orders lets them meet the
    deadline."""
    users = len(trial)
    for k in range(len(rows)):
        i = rows[k]
        slack_s = deadline_s = inst.deadline_s[i]
        for u in range(users):
            shares.upload_s[u], shares.download_s[u] = time_s[k, u], time_s[k, users + u]
            jobs.compute_s[u] = inst.cycles[i, u] / inst.server_hz[i]
            slack_s -= jobs.compute_s[u]
        identity(trial)
        copy(trial, order[k])
        best, factor = 0.0, deadline_s
        while slack_s > 0.0 and factor > best:
            _stretch(shares, factor, jobs)
            johnson_order(jobs, trial)
            fit = deadline_s
            for _ in range(50 + 4 * users):
                _stretch(shares, fit, jobs)
                end_s, slope = finish_and_slope(jobs, shares, trial, True)
                if end_s <= deadline_s * (1.0 + 1e-13):
                    break
                fit -= (end_s - deadline_s) / slope
            if fit > best:
                best = fit
                copy(trial, order[k])
            factor = _next_tie(shares, jobs, trial, factor) * (1.0 - 1e-12)
        for transfer in range(2 * users):
            time_s[k, transfer] *= best if best > 0.0 else math.nan


class TimesEpisodes(OneStepEpisodes[Instance]):
    """The action has an entry for each upload, then one for each download."""

    scratch = ()

    def describe(self) -> tuple[Layout, int]:
        users = self.data.gain.shape[1]
        return Layout(2 * users, ("log_size", "log_cost", "compute")), users

    def begin(self, envs: Array) -> None:
        _begin(self.data, self.board, new_transfers(self.data), envs)

    def decide(self, rows: Array, actions: Array) -> Decision:
        users = actions.shape[1] // 2
        bits = np.hstack([self.data.input_bits[rows], self.data.result_bits[rows]])
        time_s = bits * np.exp(LOG_RANGE * actions)
        time_s /= time_s.sum(axis=1, keepdims=True)
        order = np.empty((len(rows), users), np.int64)
        _scale(self.data, rows, new_jobs(users), new_jobs(users), np.arange(users), time_s, order)
        return decision_of(order, time_s)

    def plan_of(self, data: Instance, solution: Solution) -> Array:
        time_s = np.hstack([solution.decision["upload_s"], solution.decision["download_s"]])
        log_pace = np.log(time_s / np.hstack([data.input_bits, data.result_bits]))
        middle = (log_pace.max(axis=1, keepdims=True) + log_pace.min(axis=1, keepdims=True)) / 2
        return np.nan_to_num((log_pace - middle) / LOG_RANGE)
