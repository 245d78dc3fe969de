"""Forecasting how much each unmeasured coefficient would add to the refined image."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cassimg.arrays import Floats, Integers
from cassimg.decoders.refine.constants import read_constants
from cassimg.decoders.refine.denoiser import rectify
from cassimg.methods.tree.survey import Clues, Survey
from cassimg.threads import map_pieces, slices

FORECASTER_FILE = Path(__file__).with_name("forecaster.npz")
_LOG_LIMIT = 30
_FLOATS_PER_SITE = 200


class Forecast(NamedTuple):
    """The coefficients that could be measured next."""

    indices: Integers
    variances: Floats
    """In the survey's unit, squared."""


class Layers(NamedTuple):
    """The steps from some sites' clues to their log variances, a column each."""

    responses: Floats
    energies: Floats
    first: Floats
    second: Floats
    log_variances: Floats


class Forecaster(NamedTuple):
    """A fitted map from a site's clues to the log variances of its three coefficients.

    The variance is that of what refinement would get wrong, not of the coefficient itself: the
    details of a smooth ramp are large, but need no measuring.
    """

    filters: Floats
    energy_layer: Floats
    plain_layer: Floats
    second_layer: Floats
    last_layer: Floats

    def layers(self, clues: Clues) -> Layers:
        """Weigh the energies of the signed clues, and the plain clues, in two rectified layers."""
        responses = self.filters @ clues.signed.T
        energies = np.square(responses)
        energies += 1
        np.log(energies, out=energies)
        first = self.plain_layer @ clues.plain.T
        first += self.energy_layer @ energies
        second = rectify(self.second_layer @ rectify(first))
        return Layers(responses, energies, first, second, self.last_layer @ second)

    def __call__(self, survey: Survey) -> Forecast:
        """Forecast the unmeasured members of the survey's frontier."""

        def forecast(piece: tuple[int, Integers]) -> Forecast:
            channel, sites = piece
            logs = self.layers(survey.clues(channel, sites)).log_variances.T.ravel()
            left = np.flatnonzero(survey.unmeasured[channel].take(sites, axis=0))
            indices = survey.sites.members.take(sites, axis=0).take(left).astype(np.int64)
            variances = np.exp(logs[left].clip(-_LOG_LIMIT, _LOG_LIMIT))
            return Forecast(indices + channel * len(survey.sites.slots), variances)

        frontiers = [survey.frontier(channel) for channel in range(len(survey.unmeasured))]
        pieces = [
            (channel, sites[run])
            for channel, sites in enumerate(frontiers)
            for run in slices(len(sites), width=_FLOATS_PER_SITE)
        ]
        parts = map_pieces(forecast, pieces, size=16 * sum(map(len, frontiers)))
        return Forecast(*(np.concatenate(column) for column in zip(*parts, strict=True)))


@cache
def fitted_forecaster() -> Forecaster:
    """Return the forecaster that ``tuning/fit_tree.py`` fitted."""
    return Forecaster(**read_constants(FORECASTER_FILE))
