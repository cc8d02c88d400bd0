"""The rows of a waiting task: what each channel would cost it, the running uploads and later tasks.

All are estimates at full power, from the present and the past alone.
"""

from mec_gym.core.board import bounded, put
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.fast_log import rough_log1p
from mec_gym.kernels.jit import inline, routine
from mec_gym.maths.shannon import LN2
from mec_gym.maths.sorting import fill
from mec_gym.problems.online.estimates import (
    harm,
    lateness,
    left_s,
    local_cost,
    server_wait_s,
    survey_band,
)
from mec_gym.problems.online.idle_users import future_losses, hear_sender, survey_users, typical
from mec_gym.problems.online.model import Instance
from mec_gym.problems.online.scratch import FeatureScratch
from mec_gym.problems.online.simulator import (
    FREE,
    State,
    subband_hz,
    task_cost,
)
from mec_gym.problems.online.waiting_tasks import saving_beside, survey_rival

FEATURES = (
    "gain",
    "local",
    "latency",
    "device_hold",
    "upload",
    "harm",
    "hopeless",
    "sooner",
    "faded",
    "drop_risk",
    "band_senders",
    "future_loss",
    "future_harm",
    "demand",
    "exposure",
    "radio_hold",
    "overlap",
    "waiting_loss",
)
CONTEXT = (
    "local_cost",
    "local_wait",
    "local_time",
    "also_waiting",
    "busy_share",
    "load",
    "local_share",
)
WIDTH, CONTEXT_WIDTH = len(FEATURES), len(CONTEXT)
_UPLOAD, _HOPELESS, _WAITING_LOSS = map(FEATURES.index, ("upload", "hopeless", "waiting_loss"))
_RIVALS = 4  # later tasks of the time slot that count, so that a burst does not slow each step


@inline
def _beside_running(
    inst: Instance,
    i: int,
    state: State,
    e: int,
    j: int,
    s: int,
    held_s: float,
    scratch: FeatureScratch,
) -> tuple[float, float]:
    """How long the interference at channel (s, j) lasts, and the drops that a sender there
    risks."""
    uploads, lasting_s, risk, k = state.uploads[e, j], 0.0, 0.0, 0
    for source in range(len(uploads)):
        upload = uploads[source]
        if upload.user != FREE:
            needed_s = left_s(upload)
            allowed_s = upload.arrival_s + inst.deadline_s[i] - state.counters[e].now_s
            heard_w = upload.power_w * state.upload_gain[e, j, source, s]
            lasting_s += heard_w * min(needed_s, allowed_s)
            per_s = inst.cost_per_s[i] + inst.cost_per_j[i] * upload.power_w
            delay_s = (
                scratch.running.cost_per_s[k] / per_s * min(scratch.running.lasting_s[k], held_s)
            )
            risk += lateness(needed_s + delay_s, allowed_s) - lateness(needed_s, allowed_s)
            k += 1
    return lasting_s / state.noise_w[e, j, s], risk


@inline
def _offer_band(
    inst: Instance,
    i: int,
    state: State,
    e: int,
    q: int,
    j: int,
    stakes: tuple[float, float],
    surveyed: bool,
    scratch: FeatureScratch,
    observation: Array,
    mask: Array,
) -> bool:
    """The rows of the free channels of sub-band j. `stakes` holds the task's local cost, and what
    its user saves in a second by offloading. Returns whether the other users are surveyed by
    now."""
    task, gain, noise_w = state.waiting[e, q], state.waiting_gain[e, q, j], state.noise_w[e, j]
    subbands, servers = state.noise_w.shape[1:]
    u, deadline_s = int(task.user), inst.deadline_s[i]
    power_w, nats = inst.max_power_w[i, u], task.input_bits * LN2 / subband_hz(inst, i)
    senders, heard = survey_band(inst, i, state, e, j, power_w, gain, scratch.running), False
    harm_until_dropped = harm(scratch.running, senders, deadline_s)
    backlog_s = state.device_free_s[e, u] - state.counters[e].now_s
    for s in range(servers):
        if state.uploads[e, j, s].user != FREE:
            continue
        row, mask[1 + s * subbands + j] = (1 + s * subbands + j) * WIDTH, 1
        if nats * noise_w[s] > 1.5 * deadline_s * power_w * gain[s]:  # it gets no outlook
            gained = stakes[0] - inst.drop_cost[i] - harm_until_dropped
            own = (gained, 0.0, 2.0 * deadline_s, 0.0, deadline_s, harm_until_dropped, 1.0)
            put(observation, row, own)
            continue
        if not surveyed:
            survey_users(inst, i, state, e, u, scratch)
        if not heard:
            hear_sender(state, e, j, power_w, gain, scratch)
        surveyed = heard = True
        upload_s = nats / rough_log1p(power_w * gain[s] / noise_w[s])
        held_s, busy_s = min(upload_s, deadline_s), task.cycles / inst.server_hz[i, s]
        harmed = harm(scratch.running, senders, held_s)
        latency_s = upload_s + server_wait_s(inst, i, state, e, s, upload_s) + busy_s
        gained = stakes[0] - task_cost(inst, i, latency_s, power_w * upload_s) - harmed
        put(observation, row, (gained, 0.0, latency_s, 0.0, held_s, harmed))

        lasting_s, risk = _beside_running(inst, i, state, e, j, s, held_s, scratch)
        alone_s = nats / rough_log1p(power_w * gain[s] / inst.noise_w[i])
        sooner_s = max(0.0, upload_s - lasting_s) * (1.0 - alone_s / upload_s)
        likely_s = min(upload_s - sooner_s, deadline_s)
        faded = power_w * gain[s] / state.last_heard_w[e, s, u] - 1.0
        loss, quiet_harm, demand, exposure = future_losses(state, e, j, s, scratch)
        changes = (held_s - likely_s, faded * likely_s, risk, held_s * senders / servers)
        others = (likely_s * loss, likely_s * quiet_harm, likely_s * demand, likely_s * exposure)
        overlap = inst.task_rate[i, u] * likely_s * max(0.0, backlog_s - 0.5 * likely_s)
        put(observation, row + _HOPELESS + 1, changes + others + (likely_s * stakes[1], overlap))
    return surveyed


@routine
def _add_waiting_loss(
    inst: Instance,
    i: int,
    state: State,
    e: int,
    tasks: tuple[int, int],
    scratch: FeatureScratch,
    observation: Array,
    mask: Array,
) -> None:
    """Add what the second of two waiting tasks would lose to each row of the first."""
    best = survey_rival(inst, i, state, e, tasks[1], scratch)
    for action in range(1, len(mask) if best > 0.0 else 0):
        row = observation[action * WIDTH :]
        if mask[action] and not row[_HOPELESS]:
            s, j = divmod(action - 1, state.noise_w.shape[1])
            kept = saving_beside(inst, i, state, e, tasks, j, s, row[_UPLOAD], scratch)
            row[_WAITING_LOSS] = bounded(row[_WAITING_LOSS] + best - kept)


@routine
def offer(
    inst: Instance,
    i: int,
    state: State,
    e: int,
    q: int,
    scratch: FeatureScratch,
    observation: Array,
    mask: Array,
) -> None:
    """Write the rows, context and mask of waiting task q; with q = -1, those of having no task."""
    subbands, servers = state.noise_w.shape[1:]
    fill(observation[: len(mask) * WIDTH + CONTEXT_WIDTH], 0.0)
    fill(mask, 0)
    observation[1], mask[0] = 1.0, 1
    if q < 0:
        return
    task, counters = state.waiting[e, q], state.counters[e]
    u, busy, hopeful = int(task.user), 0.0, False
    stay, latency_s = local_cost(inst, i, state, e, task, 0.0)
    stays, saving = typical(inst, i, state, e, u)
    for j in range(0 if state.sending[e, u] else subbands):
        stakes = stay, saving
        hopeful = _offer_band(inst, i, state, e, q, j, stakes, hopeful, scratch, observation, mask)
    if hopeful:
        for other in range(q + 1, min(q + 1 + _RIVALS, counters.waiting)):
            _add_waiting_loss(inst, i, state, e, (q, other), scratch, observation, mask)
    local_s, envs = task.cycles / inst.local_hz[i, u], subbands * servers
    wait_s = min(latency_s - local_s, inst.deadline_s[i])
    held_s = min(latency_s, inst.deadline_s[i])
    put(observation, 2, (latency_s, stays * inst.task_rate[i, u] * (held_s**2 - wait_s**2)))
    for sending in state.sending[e]:
        busy += sending
    also_waiting = (counters.waiting - counters.head - 1.0) / servers
    crowd = (also_waiting, busy / envs, counters.load / envs, stays)
    put(observation, len(mask) * WIDTH, (stay, wait_s, local_s) + crowd)
