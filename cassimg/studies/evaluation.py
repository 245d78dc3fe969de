"""`cassimg.evaluate`."""

from cassimg.files import PathLike
from cassimg.images import Loading
from cassimg.options import with_options
from cassimg.studies.findings import Evaluation
from cassimg.studies.grid import DEFAULT_METHODS, Methods, SharedOptions, Snrs
from cassimg.studies.plan import make_plan

__all__ = ["Evaluation", "evaluate"]


@with_options
def evaluate(
    source: PathLike,
    *,
    out: PathLike | None = None,
    method: Methods = DEFAULT_METHODS,
    snr: Snrs = None,
    trials: int = 1,
    sensing: SharedOptions,
    loading: Loading,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Evaluation:
    """Run each method at each SNR on every image of a dataset.

    Parameters
    ----------
    source
        A folder, whose subfolders are classes; a zip; ``"samples"``; or ``"msrc"``.
    out
        A folder for the tables and the report. The same call again goes on where it stopped.
        Without it nothing is written.
    trials
        The repeats of each run. A row's seed comes from `seed`, the trial and the image's pixels.
    workers
        How many processes to use; by default, one for each core. With 1, a method that is given
        as a function runs in the calling process.
    scheduler
        The address of a Dask scheduler, to use its cluster in place of `workers`.
    method, snr, progress
        As for `compare`.

    Raises
    ------
    DatasetError
        If the source cannot be opened, or not one of its files can be evaluated.
    OutputError
        If `out` is in use, or holds another evaluation.

    Examples
    --------
    >>> evaluation = evaluate("samples", method="cass,lasso", size=32, gray=True)
    >>> cass, lasso = evaluation.overall
    >>> len(evaluation.rows), cass["psnr_db"] > lasso["psnr_db"]
    (30, True)
    """
    # These bring in processes, archives and locks, which `import cassimg` should not pay for.
    from cassimg.studies.tally import run_evaluation
    from cassimg.studies.workers.backends import choose_backend

    plan = make_plan(method, snr, trials, loading, sensing)
    backend = choose_backend(plan, workers, scheduler)
    return run_evaluation(source, out, plan, backend, progress=progress)
