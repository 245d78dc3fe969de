"""``cassimg compare``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from cassimg.cli import console, flags
from cassimg.cli.grouping import with_flag_groups
from cassimg.figures import labels
from cassimg.figures.canvas import check_figure_output
from cassimg.figures.gallery import draw_comparison
from cassimg.images import Loading
from cassimg.studies import comparison
from cassimg.studies.grid import DEFAULT_METHODS, SharedOptions


@with_flag_groups
def compare(
    image: flags.Image,
    *,
    method: flags.Methods = DEFAULT_METHODS,
    snr: flags.Snrs = None,
    trials: flags.Trials = 1,
    sensing: SharedOptions,
    loading: Loading,
    figure: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the first trial of each run in a grid.")
    ] = None,
    json: flags.Json = False,
) -> None:
    """Compare methods and SNRs on one image, at one budget.

    The table gives the mean and the standard deviation over the trials. Trial t uses the seed
    --seed + t, so `cassimg reconstruct` can repeat any of them. --json lists every trial.

    \b
    Example:
      cassimg compare photo.png --method cass,lasso,direct --snr 16,10,4 --trials 10
    """
    if figure:
        check_figure_output(figure, keep=[image])
    with console.guarding_stdout():
        outcome = comparison.compare(
            image,
            method=method,
            snr=snr,
            trials=trials,
            progress=True,
            sensing=sensing,
            loading=loading,
        )
    if json:
        console.print_json(outcome.rows)
    else:
        _print_summary(outcome)
    if figure:
        draw_comparison(outcome, figure)
        console.say(f"Wrote {figure}")


def _print_summary(outcome: comparison.Comparison) -> None:
    first = outcome.cells[0].trials[0]
    print(
        f"{labels.shape_label(outcome.reference.shape)}, {first['wavelet']} basis, "
        f"k = {first['k']}; the best k terms allow {labels.psnr_label(first['best_k_psnr_db'])}\n"
    )
    header = ("method", "SNR (dB)", "PSNR (dB)", "set difference", "measurements", "seconds")
    rows = [
        (
            cell.label,
            "undefined" if cell.snr is None else f"{cell.snr:.4g}",
            labels.spread_label(cell.mean("psnr_db"), cell.deviation("psnr_db"), 2),
            labels.spread_label(cell.mean("set_difference"), cell.deviation("set_difference"), 0),
            f"{cell.mean('measurements'):.0f}",
            f"{cell.mean('seconds'):.3f}",
        )
        for cell in outcome.cells
    ]
    console.print_table([header, *rows])
