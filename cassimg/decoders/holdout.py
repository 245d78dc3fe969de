"""A score that needs no true image."""

import math

import numpy as np

from cassimg.decoders.operators import operator_of
from cassimg.decoders.table import Decoder
from cassimg.sensing import Record

_LEFT_OUT = 0.1
_ALWAYS_KEPT = 0.05
_FEWEST = 40


def holdout_score(record: Record, decoder: Decoder) -> float | None:
    """Decode without a tenth of the readings, and return how well those are predicted, in dB.

    It compares their squared error with that of the best flat image, so 0 means that nothing was
    learned. The tenth is drawn with a fixed seed, and never from the first twentieth of the rows,
    where a scan has the few that carry most of the picture. Channels are added up. There is no
    score for fewer than 40 readings, or for a Gaussian matrix.
    """
    if record.gaussian or record.measurements < _FEWEST:
        return None
    if record.channels:
        record = record.mixed(np.ones(record.channels))
    count = record.measurements
    later = np.arange(math.ceil(_ALWAYS_KEPT * count), count)
    kept = np.ones(count, bool)
    kept[np.random.default_rng(0).choice(later, round(_LEFT_OUT * count), replace=False)] = False
    image = record.basis.synthesize(decoder(record.keeping(kept)))
    rows = operator_of(record)
    norms = rows.norms
    readings, sums = record.readings / norms, rows.apply(np.ones(image.shape)) / norms
    mean = np.linalg.lstsq(sums[kept, None], readings[kept], rcond=None)[0]
    flat, own = (
        math.hypot(*(readings - predicted)[~kept])
        for predicted in (mean * sums, rows.apply(image) / norms)
    )
    if not flat:
        return None
    return 20 * math.log10(flat / own) if own else math.inf
