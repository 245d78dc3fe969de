"""Forecasting how much each unmeasured coefficient would add to the refined image."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cassimg.arrays import Floats
from cassimg.bases import Basis
from cassimg.methods.tree.clues import CLUES, Level, open_levels
from cassimg.refine.activity import band_view
from cassimg.refine.constants import read_constants
from cassimg.threads import map_pieces, slices

FORECASTER_FILE = Path(__file__).with_name("forecaster.json")
_LOG_LIMIT = 30


class Forecaster(NamedTuple):
    """A fitted map from a site's clues to the log variances of its three coefficients.

    The variance is that of what refinement would get wrong, not of the coefficient itself: the
    details of a smooth ramp are large, but need no measuring.
    """

    mixing: Floats
    mixing_offsets: Floats
    unmixing: Floats
    offsets: Floats

    def log_variances(self, clues: Floats) -> Floats:
        """Turn (CLUES, sites) into (3, sites), through one layer of rectified mixtures."""
        patterns = self.mixing @ clues
        patterns += self.mixing_offsets[:, None]
        patterns *= patterns > 0
        return self.unmixing @ patterns + self.offsets[:, None]

    def variances(self, basis: Basis, values: Floats, measured: Floats, noise: float) -> Floats:
        """Return n variances: zero where measured, and next to zero where out of reach."""
        logs = np.full(basis.size, -_LOG_LIMIT, np.float32)
        for level in open_levels(basis, values, measured, noise):
            for band, forecast in level.by_band(self._forecast(level)):
                band_view(logs, basis, band)[...] = forecast.clip(1 - _LOG_LIMIT, _LOG_LIMIT)
        np.exp(logs, out=logs)
        logs *= 1 - measured
        return logs

    def _forecast(self, level: Level) -> Floats:
        (height, width), channels = level.shape, len(level.image)
        logs = np.empty((channels, 3, height, width), np.float32)

        def fill(rows: slice) -> None:
            for channel in range(channels):
                clues = level.clues(channel, rows).reshape(CLUES, -1)
                logs[channel, :, rows] = self.log_variances(clues).reshape(3, -1, width)

        map_pieces(fill, slices(height, width=32 * width), size=logs.size)
        return logs


@cache
def fitted_forecaster() -> Forecaster:
    """Return the forecaster that ``tuning/fit_tree.py`` fitted."""
    return Forecaster(**read_constants(FORECASTER_FILE))
