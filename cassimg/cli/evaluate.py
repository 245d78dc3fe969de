"""``cassimg evaluate``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cassimg.cli import console, flags
from cassimg.cli.grouping import with_flag_groups
from cassimg.images import Loading
from cassimg.studies import evaluation
from cassimg.studies.grid import DEFAULT_METHODS, SharedOptions


@with_flag_groups
def evaluate(
    source: Annotated[
        str,
        Argument(
            metavar="SOURCE",
            help="A folder, whose subfolders are classes; a zip; samples (built in); or msrc.",
        ),
    ],
    *,
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder for results.csv, summary.csv and report.html.")
    ],
    method: flags.Methods = DEFAULT_METHODS,
    snr: flags.Snrs = None,
    trials: flags.Trials = 1,
    sensing: SharedOptions,
    loading: Loading,
    workers: flags.Workers = None,
    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Run on the Dask cluster of this scheduler instead."),
    ] = None,
    json: flags.Json = False,
) -> None:
    """Compare methods and SNRs over a dataset, and write a report.

    A run that was stopped goes on where it was when you give the same command again. A file that
    cannot be evaluated is listed with its reason. --json prints the summary.

    \b
    Examples:
      cassimg evaluate samples --size 128 --gray --out results
      cassimg evaluate photos/ --method cass,direct,lasso --snr 10,4 --k 512 --size 128 --out run1
    """
    with console.guarding_stdout():
        try:
            outcome = evaluation.evaluate(
                source,
                out=out,
                method=method,
                snr=snr,
                trials=trials,
                workers=workers,
                scheduler=scheduler,
                progress=True,
                sensing=sensing,
                loading=loading,
            )
        except KeyboardInterrupt:
            console.say("Stopped. The same command goes on from here.")
            raise
    if json:
        tables = ("summary", "differences", "skipped", "notes")
        console.print_json({name: getattr(outcome, name) for name in tables})
    else:
        _print_summary(outcome)
    _say_what_was_written(outcome, out)


def _print_summary(outcome: evaluation.Evaluation) -> None:
    from cassimg.studies.report import wording

    print(f"{outcome.title}: {wording.headline(outcome)}. Means ± standard errors:\n")
    console.print_table(wording.summary_table(outcome.overall))
    for caveat in wording.caveats(outcome):
        print(caveat)


def _say_what_was_written(outcome: evaluation.Evaluation, out: Path) -> None:
    from cassimg.studies.store import layout

    if outcome.resumed:
        console.say(f"Done by an earlier run: {outcome.resumed} of {outcome.images}")
    names = [layout.RESULTS, layout.SUMMARY]
    names += [layout.SKIPPED] * bool(outcome.skipped) + [layout.NOTES] * bool(outcome.notes)
    console.say(f"Wrote {out / layout.REPORT}, and beside it {', '.join(names)}")
