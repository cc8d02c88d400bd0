"""How far long work is, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from mec_gym.errors import notice

PATIENCE_S = 5.0
LARGE = 2_000_000
"""One instance with more values than this takes long enough to need a bar of its own."""


@contextmanager
def progress_bar(
    title: str, total: float, show: bool = True
) -> Iterator[Callable[[float, str], None]]:
    """Gives a function that takes the amount done and a remark."""
    if not show:
        yield lambda done, remark: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(20),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[remark]}", markup=False),
    )
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(title, total=total, remark="")
        yield lambda done, remark: bar.update(task, completed=done, remark=remark)


def bar_if_large(
    title: str, total: float, values: int
) -> AbstractContextManager[Callable[[float, str], None]]:
    """A bar for work on an instance of this many values, if that is large and somebody watches."""
    return progress_bar(title, total, values > LARGE and sys.stderr.isatty())


class TimeLeft:
    """Says on standard error how far some work is and how long it will still take: first after a
    few seconds, and then ever less often."""

    def __init__(self, title: str, steps: str) -> None:
        self._title, self._steps = title, steps
        self._began, self._next_s = time.monotonic(), PATIENCE_S

    def __call__(self, done: int, total: int) -> None:
        if 0 < done < total and (spent := time.monotonic() - self._began) > self._next_s:
            self._next_s, left = min(2 * spent, spent + 60), spent * (total - done) / done
            notice(
                f"{self._title}: {done:,} of {total:,} {self._steps} after {spent:.0f} s; about "
                f"{left:.0f} s are left."
            )
