"""Keeping workers busy, with only a few files in memory at a time."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice
from typing import Any

Work = Callable[[Any], Any]
"""Turns a task into its outcome."""
Runner = Callable[[Iterable[Any]], Iterator[tuple[Any, Any]]]
"""Performs tasks, and yields each with its outcome or a `Failure`, as they end."""

_TASKS_PER_WORKER = 2
_PATIENCE_SECONDS = 1.0


def as_finished(
    submit: Callable[[Any], Future[Any]], workers: Callable[[], int], tasks: Iterable[Any]
) -> Iterator[tuple[Any, Any]]:
    """Submit tasks as room comes free. `workers` is asked often, as a cluster may grow."""
    waiting = iter(tasks)
    running: dict[Future[Any], Any] = {}
    while True:
        room = max(0, _TASKS_PER_WORKER * workers() - len(running))
        running.update((submit(task), task) for task in islice(waiting, room))
        if not running:
            return
        for future in wait(running, _PATIENCE_SECONDS, FIRST_COMPLETED).done:
            yield running.pop(future), future.result()
