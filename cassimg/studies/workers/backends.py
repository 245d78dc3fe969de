"""Where the tasks run: in worker processes, in this process, or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from functools import partial
from importlib import import_module
from importlib.util import find_spec

from cassimg.errors import MethodError, OptionError, note
from cassimg.options import check_whole
from cassimg.studies.outcomes import Outcome
from cassimg.studies.plan import Plan
from cassimg.studies.task import Task, perform
from cassimg.studies.workers.feed import Runner, as_finished
from cassimg.studies.workers.parcel import ship
from cassimg.studies.workers.pool import WorkerPool
from cassimg.threads import available_cores

Backend = Callable[[], AbstractContextManager[Runner]]


def choose_backend(plan: Plan, workers: int | None, scheduler: str | None) -> Backend:
    """Check the choice of back end. Nothing starts until the result is called and entered."""
    if scheduler is None:
        if workers is not None:
            check_whole(workers, "workers", least=1)
        return partial(_this_machine, plan, int(workers or available_cores()))
    if workers is not None:
        raise OptionError("a cluster has its own workers; give --workers or --scheduler, not both")
    if not (isinstance(scheduler, str) and scheduler):
        raise OptionError(
            f"the scheduler must be an address, as tcp://host:8786, not {scheduler!r}"
        )
    if not find_spec("distributed"):
        raise OptionError(
            "--scheduler needs Dask; install cassimg's `dask` extra (pip install distributed)"
        )
    from cassimg.studies.workers.cluster import on_cluster

    return partial(on_cluster, plan, scheduler)


def _this_machine(plan: Plan, workers: int) -> AbstractContextManager[Runner]:
    # A lone worker is a process too, so that an image which crashes it cannot end the run. But
    # whoever passes a function with workers=1 expects its breakpoints and side effects to work.
    pool = None if plan.has_functions and workers == 1 else _make_pool(plan)
    if pool is None:
        return nullcontext(partial(_in_this_process, plan))
    return _in_workers(pool, workers)


@contextmanager
def _in_workers(pool: WorkerPool, workers: int) -> Iterator[Runner]:
    with ThreadPoolExecutor(workers) as threads, closing(pool):
        yield partial(as_finished, lambda task: threads.submit(pool.perform, task), lambda: workers)


def _make_pool(plan: Plan) -> WorkerPool | None:
    pool = None
    try:
        pool = WorkerPool(ship(plan))
        if plan.has_functions:
            pool.check()
    except MethodError as error:
        if pool:
            pool.close()
        note(f"{error}, so it runs on one core; give it as package.module:function")
        return None
    return pool


def _in_this_process(plan: Plan, tasks: Iterable[Task]) -> Iterator[tuple[Task, Outcome]]:
    from threadpoolctl import ThreadpoolController

    import_module("scipy.linalg")  # It has a BLAS of its own, which can be limited once loaded.
    libraries = ThreadpoolController()
    for task in tasks:
        with libraries.limit(limits=1):  # As in a worker: BLAS rounds by its number of threads.
            outcome = perform(plan, task)
        yield task, outcome
