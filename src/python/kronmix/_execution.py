"""Running the blocks of a long job, here or on an executor, with a progress bar."""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from kronmix._options import read_flag

Task = TypeVar("Task")
Result = TypeVar("Result")

_IN_FLIGHT_ON_EXECUTOR = 64  # an Executor does not tell how many workers it has
_QUIET_SECONDS = 2.0


def run_in_order(
    work: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    threads: int = 1,
    executor: Executor | None = None,
) -> Iterator[Result]:
    """Yield `work(task)` for each task, in order, drawing only a few tasks ahead.

    The work runs on `executor` if there is one, and else on `threads` threads of this process.
    An error, or an interrupt, cancels the tasks that have not started.
    """
    if executor is not None:
        if not isinstance(executor, Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}. "
                "For a Dask client, pass client.get_executor()."
            )
        yield from _dispatch(work, tasks, executor, _IN_FLIGHT_ON_EXECUTOR)
    elif threads > 1:
        with ThreadPoolExecutor(threads) as pool:
            yield from _dispatch(work, tasks, pool, 2 * threads)
    else:
        yield from map(work, tasks)


def _dispatch(
    work: Callable[[Task], Result], tasks: Iterable[Task], executor: Executor, in_flight: int
) -> Iterator[Result]:
    pending: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(work, task))
            if len(pending) >= in_flight:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


@contextmanager
def progress_bar(
    total: int, label: str, unit: str, show: bool | None
) -> Iterator[Callable[[int], object]]:
    """Give a function to call with each amount of work done.

    If `show` is None, the bar appears only in a terminal or a notebook, once the job proves long.
    """
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if show is None else read_flag("progress", show)):
        yield lambda amount: None
        return
    from tqdm import tqdm

    delay = 0.0 if show else _QUIET_SECONDS
    with tqdm(total=total, desc=label, unit=f" {unit}", delay=delay) as bar:
        yield bar.update
