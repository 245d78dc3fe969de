"""What a Dask worker is asked to call."""

from typing import Any, NamedTuple

from cassimg.errors import DatasetError
from cassimg.studies.task import Task
from cassimg.studies.workers.pool import WorkerPool
from cassimg.version import __version__

_pools: dict[str, WorkerPool] = {}


class Job(NamedTuple):
    """One evaluation, of which a cluster may serve several at once."""

    name: str
    version: str
    parcel: bytes


def perform(job: Job, task: Task) -> Any:
    """Evaluate an image in one of the job's processes on this machine."""
    if job.version != __version__:
        raise DatasetError(
            f"a Dask worker has cassimg {__version__}, and this is {job.version}; install the "
            "same version on both"
        )
    return _pools.setdefault(job.name, WorkerPool(job.parcel)).perform(task)


def finish(name: str) -> None:
    """End a job's processes on this machine."""
    if pool := _pools.pop(name, None):
        pool.close()
