"""Telling a frame that was dropped from one that looked at a black part of the scene."""

import numpy as np
from numpy.typing import NDArray

from cassimg.arrays import Floats
from cassimg.cameras.detector import Detector
from cassimg.cameras.shots import Shots

_DARK, _LIT = 3, 10
"""In standard deviations of a black frame: the most for a suspect, and the least to clear it."""
_LEAST_PHOTONS = 20
_FAINTEST = 1e-3
"""Even without noise, a frame is dark below this share of what a flat scene would give."""
_TRIES, _TRIES_AFTER_A_DROP = 2, 4
_FIRST_CREDIT, _CREDIT_PER_FRAME, _CREDIT_PER_DROP = 16, 0.02, 30
"""How many repeats may be spent on frames that turn out to be truly dark."""


class DropWatch:
    """Shows dark frames again, for as long as that pays.

    Attributes
    ----------
    repeated, left_out
        The dropped frames that were read at another try, and those that never were.
    """

    def __init__(self) -> None:
        self.repeated = self.left_out = 0
        self._in_vain = 0

    def mend(self, shots: Shots, detector: Detector, expected: Floats) -> None:
        """Repeat the frames that read dark, where a flat scene would give `expected`.

        One that there is no time for becomes NaN, if most dark frames so far were drops.
        """
        seconds, expected = shots.seconds[:, None], expected.sum(axis=1)
        noise = np.sqrt(detector.dark_variances(seconds).sum(axis=1))
        noise *= (shots.readings.shape[1] / len(detector.gain)) ** 0.5
        dark = _DARK * noise + _FAINTEST * expected
        lit = _LIT * noise + 2 * _FAINTEST * expected + _LEAST_PHOTONS * detector.gain.max()

        def light() -> Floats:
            totals: Floats = detector.light(shots.readings, seconds).sum(axis=1)
            return totals

        def suspects() -> NDArray[np.bool_]:
            return np.asarray((light() <= dark) & (expected > lit))

        self.repeated += shots.recovered
        tries = np.zeros(len(seconds), int)
        while True:
            doubted = np.flatnonzero(
                suspects() & (tries < (_TRIES_AFTER_A_DROP if self.repeated else _TRIES))
            )
            doubted = doubted[np.lexsort((-expected[doubted], tries[doubted]))]
            shown = shots.repeat(doubted[: self._credit(shots.timetable.camera.frames)])
            if not len(shown):
                break
            tries[shown] += 1
            found = int(np.count_nonzero((light() > lit)[shown]))
            self.repeated += found
            self._in_vain += len(shown) - found
        if self.repeated > self._in_vain:
            shots.readings[doubted] = np.nan
        self.left_out += int(np.count_nonzero(np.isnan(light()) & (shots.seconds > 0)))

    def _credit(self, frames: int) -> int:
        earned = _FIRST_CREDIT + _CREDIT_PER_FRAME * frames + _CREDIT_PER_DROP * self.repeated
        return max(0, int(earned) - self._in_vain)
