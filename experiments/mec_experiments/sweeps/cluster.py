"""Running cells on Dask: on a local cluster, or through a scheduler."""

import ast
import contextlib
import logging
import sys
import time
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mec_experiments.sweeps.cell import Cell, Outcome, run_cell
from mec_gym.errors import InputError, notice, warn
from mec_gym.kernels.threads import core_count

WORKER_BYTES = 1536 * 2**20
"""What a worker needs: about 1 GB for torch and the kernels, and room for a cell."""
PATIENCE_S = 120.0
"""How long a sweep that has lost all its workers waits for a new one."""
# Some time after a worker's death, a local cluster closes its nanny for good if the worker is
# absent just then, as it is after a second death. So that time must never come.
_KEEP_NANNIES = {"distributed.deploy.lost-worker-timeout": "1000d"}


def fitting_workers(asked: int | None, memory_bytes: int) -> int:
    """The number of local workers: as asked, or else as many as the cores and the memory allow."""
    room = max(1, memory_bytes // WORKER_BYTES)
    memory = f"{memory_bytes / 2**30:.1f} GiB of memory holds about {room} workers"
    if asked is not None and asked > room:
        warn(f"{memory}, and {asked} were asked for")
    elif asked is None and room < core_count():
        notice(f"{memory}, so the sweep uses no more.")
    return asked or min(room, core_count())


def expect_main_guard() -> None:
    """Refuse to start workers from the top level of a script that has no guard. Each worker imports
    the script, and would start workers of its own."""
    main = sys.modules["__main__"]
    frames = traceback.walk_stack(None)
    lines = [line for frame, line in frames if frame.f_globals is vars(main)]
    if not lines or getattr(main.__spec__, "name", "").endswith("__main__"):
        return
    try:
        import dask

        statements = ast.parse(Path(main.__file__ or "").read_bytes()).body
    except (
        ImportError,
        AttributeError,
        OSError,
        SyntaxError,
    ):  # a prompt or a notebook has no file
        return
    nodes = (node for top in statements if top.lineno <= lines[-1] for node in ast.walk(top))
    tests = (ast.unparse(node.test) for node in nodes if isinstance(node, ast.If))
    forks = dask.config.get("distributed.worker.multiprocessing-method", "spawn") == "fork"
    if not forks and not any("__name__" in test or "_process()" in test for test in tests):
        raise InputError(
            "run_sweep starts workers, which import this script: call it under `if __name__ == "
            '"__main__":`, or pass serial=True'
        )


@contextlib.contextmanager
def open_client(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    try:
        import dask
        import distributed
    except ImportError:
        raise InputError(
            "a sweep needs Dask: install mec-gym with its 'sweep' extra, or pass --serial"
        ) from None
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(_KEEP_NANNIES))
        target = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=fitting_workers(workers, distributed.system.MEMORY_LIMIT),
                memory_limit=0,  # with a share each, Dask pauses a worker for ever, in silence
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = distributed.Client(target, timeout=10 if scheduler else 60)
        except (OSError, ValueError) as error:
            raise InputError(f"scheduler: cannot reach {scheduler} ({error})") from None
        yield stack.enter_context(client)


class _NoWorkerError(Exception):
    """All workers have gone, and none has come back."""


def _as_they_end(client: Any, futures: list[object], had_workers: bool) -> Iterator[Any]:
    """Dask's `as_completed`, which would wait for ever without workers. A scheduler that has never
    had one may still be waiting for its jobs to start, and is given all the time it needs."""
    from distributed import as_completed

    ending, seen = as_completed(futures), time.monotonic() if had_workers else None
    for _ in futures:
        while not ending.has_ready():
            time.sleep(0.05)
            if client.nthreads():
                seen = time.monotonic()
            elif seen is not None and time.monotonic() - seen > PATIENCE_S:
                raise _NoWorkerError
        yield next(ending)
        seen = time.monotonic()


def _outcomes(client: Any, cells: list[Cell]) -> Iterator[tuple[Cell, Outcome]]:
    futures, suspects = dict(zip(client.map(run_cell, cells, pure=False), cells, strict=True)), []
    for future in _as_they_end(client, list(futures), bool(client.nthreads())):
        cell = futures.pop(future)
        try:
            yield cell, future.result(PATIENCE_S)
        except Exception:  # its worker died, which Dask also blames on the cells that waited
            suspects.append(cell)
        future.release()
    for cell in suspects:  # alone, so that only the guilty one fails
        (future,) = _as_they_end(client, [client.submit(run_cell, cell, pure=False)], True)
        try:
            outcome = future.result(PATIENCE_S)
        except Exception as error:
            outcome = Outcome({}, repr(error))
        future.release()  # or Dask would run it again when the next one kills its worker
        yield cell, outcome


def on_dask(
    cells: list[Cell], scheduler: str | None, workers: int | None
) -> Iterator[tuple[Cell, Outcome]]:
    """Each cell with its outcome, as soon as it ends."""
    with open_client(scheduler, workers) as client:
        for worker in client.scheduler_info()["workers"].values():
            if 0 < (worker["memory_limit"] or 0) < WORKER_BYTES:
                warn(
                    f"a worker may use only {worker['memory_limit'] / 2**20:.0f} MiB, so Dask may "
                    "pause it for ever; start it with --memory-limit 2GB or more"
                )
        if not client.nthreads():
            notice("The scheduler has no worker yet; the sweep waits for one.")
        left = {cell.name: cell for cell in cells}
        try:
            for cell, outcome in _outcomes(client, cells):
                del left[cell.name]
                yield cell, outcome
        except _NoWorkerError:
            reason = "no worker is left; run the sweep again to go on from the finished cells"
            yield from ((cell, Outcome({}, reason)) for cell in left.values())
