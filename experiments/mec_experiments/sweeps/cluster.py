"""Running cells on Dask: on a local cluster, or through a scheduler."""

import ast
import contextlib
import logging
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mec_experiments.sweeps.cell import Cell, Outcome, run_cell
from mec_gym.errors import InputError, notice, warn
from mec_gym.kernels.threads import core_count

WORKER_BYTES = 1536 * 2**20
"""What a worker needs: about 1 GB for torch and the kernels, and room for a cell."""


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
        import distributed
    except ImportError:
        raise InputError(
            "a sweep needs Dask: install mec-gym with its 'sweep' extra, or pass --serial"
        ) from None
    with contextlib.ExitStack() as stack:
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


def on_dask(
    cells: list[Cell], scheduler: str | None, workers: int | None
) -> Iterator[tuple[Cell, Outcome]]:
    """Each cell with its outcome, as soon as it ends."""
    with open_client(scheduler, workers) as client:
        from distributed import as_completed

        for worker in client.scheduler_info()["workers"].values():
            if 0 < (worker["memory_limit"] or 0) < WORKER_BYTES:
                warn(
                    f"a worker may use only {worker['memory_limit'] / 2**20:.0f} MiB, so Dask may "
                    "pause it for ever; start it with --memory-limit 2GB or more"
                )
        futures, suspects = (
            dict(zip(client.map(run_cell, cells, pure=False), cells, strict=True)),
            [],
        )
        for future in as_completed(list(futures)):
            cell = futures.pop(future)
            try:
                yield cell, future.result()
            except Exception:  # its workers died, which Dask also blames on the cells that waited
                suspects.append(cell)
            future.release()
        for cell in suspects:  # alone, so that only the guilty one fails
            with contextlib.suppress(Exception):  # a worker that is still dying takes this with it
                client.submit(int, pure=False).result()
            try:
                outcome = client.submit(run_cell, cell, pure=False).result()
            except Exception as error:
                outcome = Outcome({}, repr(error))
            yield cell, outcome
