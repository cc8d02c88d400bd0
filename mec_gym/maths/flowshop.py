"""The three-stage flow shop: upload, compute, download, in one order on all three."""

from typing import NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline, routine
from mec_gym.maths.sorting import sort_by


class Jobs(NamedTuple):
    """The stage times of one instance's jobs, and room for a sort key."""

    upload_s: Array
    compute_s: Array
    download_s: Array
    key: Array


def new_jobs(count: int) -> Jobs:
    """Room for `count` jobs."""
    return Jobs(np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count))


@routine
def johnson_order(jobs: Jobs, order: Array) -> None:
    """Sort `order`, which may be the end of a longer one, by Johnson's rule on two virtual
    machines: stages 1 + 2 and stages 2 + 3."""
    for u in order:
        if jobs.upload_s[u] < jobs.download_s[u]:
            jobs.key[u] = -1.0 / (jobs.upload_s[u] + jobs.compute_s[u])
        else:
            jobs.key[u] = 1.0 / (jobs.compute_s[u] + jobs.download_s[u])
    sort_by(jobs.key, order)


@inline
def finish_s(jobs: Jobs, order: Array, shared_band: bool) -> float:
    """When the last download ends. On a shared band, downloads wait for the last upload."""
    uploaded = computed = downloaded = downloading = 0.0
    for u in order:
        uploaded += jobs.upload_s[u]
        computed = max(computed, uploaded) + jobs.compute_s[u]
        downloaded = max(downloaded, computed) + jobs.download_s[u]
        downloading += jobs.download_s[u]
    return max(downloaded, uploaded + downloading) if shared_band else downloaded


@inline
def finish_and_slope(
    jobs: Jobs, slopes: Jobs, order: Array, shared_band: bool
) -> tuple[float, float]:
    """`finish_s`, and its derivative along the critical path, given those of the stage times."""
    uploaded = computed = downloaded = downloading = 0.0
    d_uploaded = d_computed = d_downloaded = d_downloading = 0.0
    for u in order:
        uploaded += jobs.upload_s[u]
        d_uploaded += slopes.upload_s[u]
        d_computed = (d_uploaded if uploaded > computed else d_computed) + slopes.compute_s[u]
        computed = max(computed, uploaded) + jobs.compute_s[u]
        d_downloaded = (d_computed if computed > downloaded else d_downloaded) + slopes.download_s[
            u
        ]
        downloaded = max(downloaded, computed) + jobs.download_s[u]
        downloading += jobs.download_s[u]
        d_downloading += slopes.download_s[u]
    if shared_band and uploaded + downloading > downloaded:
        return uploaded + downloading, d_uploaded + d_downloading
    return downloaded, d_downloaded


def end_times(stages: Array, shared_band: Array) -> Array:
    """When each stage ends, for stage times of shape (3, instances, jobs) in serving order.

    This is the closed form over prefix sums. It shares nothing with the recursion above, so that
    the validity checks, which use it, are independent of the solvers.
    """
    ends = np.cumsum(stages, axis=-1)
    for stage in (1, 2):
        idle = np.maximum.accumulate(ends[stage - 1] - (ends[stage] - stages[stage]), axis=-1)
        if stage == 2:
            idle = np.maximum(idle, np.where(shared_band, ends[0, :, -1], 0.0)[:, None])
        ends[stage] += idle
    return ends


def is_order(order: Array) -> Array:
    """Whether each row lists every user once."""
    return (np.sort(order, axis=1) == np.arange(order.shape[1])).all(axis=1)


@inline
def write_stages(jobs: Jobs, order: Array, shared_band: bool, out: Array) -> None:
    """Write each job's stage times, the time that it waits, and when its download ends, into
    records by user."""
    uploaded = computed = downloaded = 0.0
    for u in order:
        downloaded += jobs.upload_s[u] * shared_band
    for u in order:
        uploaded += jobs.upload_s[u]
        computed = max(computed, uploaded) + jobs.compute_s[u]
        user = out[u]
        user.latency_s = downloaded = max(downloaded, computed) + jobs.download_s[u]
        user.upload_s, user.compute_s = jobs.upload_s[u], jobs.compute_s[u]
        user.download_s = jobs.download_s[u]
        user.wait_s = max(0.0, downloaded - user.upload_s - user.compute_s - user.download_s)
