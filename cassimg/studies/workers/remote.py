"""What a Dask worker is asked to call."""

from typing import Any, NamedTuple

from cassimg.errors import DatasetError
from cassimg.studies.outcomes import Scores, Task
from cassimg.studies.versions import CODE, current_versions
from cassimg.studies.workers.pool import WorkerPool

_pools: dict[str, WorkerPool] = {}


class Job(NamedTuple):
    """One evaluation, of which a cluster may serve several at once."""

    name: str
    versions: dict[str, str]
    has_own_code: bool
    parcel: bytes


def perform(job: Job, task: Task) -> Any:
    """Evaluate an image in one of the job's processes on this machine."""
    here = current_versions()
    _check_versions(here, job)
    outcome = _pools.setdefault(job.name, WorkerPool(job.parcel)).perform(task)
    return outcome._replace(versions=here) if isinstance(outcome, Scores) else outcome


def finish(name: str) -> None:
    """End a job's processes on this machine."""
    if pool := _pools.pop(name, None):
        pool.close()


def _check_versions(here: dict[str, str], job: Job) -> None:
    ours, theirs = (f"{found['cassimg']} ({found[CODE]})" for found in (here, job.versions))
    if ours != theirs:
        raise DatasetError(
            f"a Dask worker has cassimg {ours}, and this is {theirs}; install the same on both"
        )
    ours, theirs = (".".join(found["python"].split(".")[:2]) for found in (here, job.versions))
    if job.has_own_code and ours != theirs:
        raise DatasetError(
            f"a Dask worker has Python {ours}, and this is {theirs}; your own method is sent as "
            "byte code, which only its own Python can run, so use one version on both"
        )
