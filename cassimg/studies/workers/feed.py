"""Keeping workers busy, with only a few files in memory at a time."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice

from cassimg.studies.outcomes import Outcome
from cassimg.studies.task import Task

Runner = Callable[[Iterable[Task]], Iterator[tuple[Task, Outcome]]]
"""Performs tasks, and yields each with its outcome in the order in which they end."""

_TASKS_PER_WORKER = 2
_PATIENCE_SECONDS = 1.0


def as_finished(
    submit: Callable[[Task], Future[Outcome]], workers: Callable[[], int], tasks: Iterable[Task]
) -> Iterator[tuple[Task, Outcome]]:
    """Submit tasks as room comes free. `workers` is asked often, as a cluster may grow."""
    waiting = iter(tasks)
    running: dict[Future[Outcome], Task] = {}
    while True:
        room = max(0, _TASKS_PER_WORKER * workers() - len(running))
        running.update((submit(task), task) for task in islice(waiting, room))
        if not running:
            return
        for future in wait(running, _PATIENCE_SECONDS, FIRST_COMPLETED).done:
            yield running.pop(future), future.result()
