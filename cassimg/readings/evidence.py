"""How much some coefficients look like those of a picture, and how noisy they are.

Evidence is a log-likelihood ratio, in nats, against readings that have nothing to do with their
patterns.
"""

import math

import numpy as np

from cassimg.arrays import Floats
from cassimg.differences import gradient, gradient_adjoint
from cassimg.readings.families import Family, Rows
from cassimg.readings.lamp import robust_deviation

_MOST_FITTED = 8192
_TAIL = 1 / 8
_MANY_CHANNELS = 8
_MOST_MATERIALS = 16
_FOLDS = 4
_COST_OF_A_WEAK_MEAN = 25.0
_SCALES = np.array([0.3, 1.0, 3.3])
_FLOORS = np.array([0.0, 0.15, 0.3, 0.45, 0.6, 0.72, 0.84, 0.92, 1.0])
_CLEAR_FLOOR, _PLAIN_FLOOR = 3.0, 0.8


def spectral_evidence(family: Family, rows: Rows) -> float:
    """Score how well the magnitudes fall with frequency, as a picture's do."""
    logs, fitted = _fit_spectrum(family, rows)
    # The few largest would flatter any layout that moves one more of them to a low frequency.
    spread = np.sort(logs)[: max(2, len(logs) - 3)].var()
    if not spread:
        return 0.0
    misfit = np.var((logs - fitted)[rows.indices > 0] if len(logs) > 1 else logs)
    evidence = -len(logs) / 2 * math.log(max(misfit / spread, 1e-3))
    # No pattern can read more of a scene's light than the one that is all on.
    sizes, is_mean = np.abs(rows.values / rows.gains), rows.indices == 0
    is_outdone = is_mean.any() and sizes[~is_mean].max(initial=0) > 0.97 * sizes[is_mean][0]
    return evidence - _COST_OF_A_WEAK_MEAN * bool(is_outdone)


def structural_evidence(family: Family, rows: Rows) -> float:
    """Score how well each coefficient's sign follows from the others, if the image has edges.

    A share of the coefficients is left out at a time, and is foreseen as the way in which the image
    of the rest would lose total variation. If the signs are random, the score z of their agreement
    is standard normal whatever the magnitudes are.
    """
    if not (peak := np.abs(rows.values).max()):
        return 0.0
    values = np.where(rows.indices > 0, rows.values / peak, 0)
    folds = np.random.default_rng(0).integers(_FOLDS, size=len(values))
    foreseen = np.zeros(len(values))
    for fold in range(_FOLDS if len(values) <= _MOST_FITTED else 1):
        image = family.image(rows._replace(values=values * (folds != fold)))
        foreseen += (folds == fold) * family.read(_smoothing(image), rows)
    whitened = np.tanh(values * peak / rows.gains / np.exp(_fit_spectrum(family, rows)[1]) / 2)
    agreements = whitened * np.tanh(foreseen / (2 * foreseen.std() or 1))
    # The agreement of a with b is counted again as that of b with a, which doubles the variance.
    z = agreements.sum() / (2 * agreements @ agreements or 1) ** 0.5
    return float(max(z, 0) ** 2 * (1 if len(values) <= _MOST_FITTED else _FOLDS))


def estimate_noise(family: Family, rows: Rows, seen: Floats | None) -> Floats:
    """Return the deviation of each channel's noise for a gain of 1, if it was not `seen` directly.

    A picture's coefficients fade with frequency and noise does not, so it is the floor under them.
    Many channels see few materials, and there it is what those leave unexplained.
    """
    values = rows.values / rows.gains[:, None]
    features = _features(family, rows)
    finest = np.argsort(features[:, :2].sum(axis=1))[-max(int(_TAIL * len(values)), 16) :]
    channels, bounds = values.shape[1], robust_deviation(values[finest])
    if seen is not None:
        return np.asarray(np.minimum(seen, 1.2 * bounds))
    if channels >= _MANY_CHANNELS and len(values) > 4 * _MOST_MATERIALS:
        count = min(channels // 3, _MOST_MATERIALS)
        scaled = values[:: -(-len(values) // 2048)] / np.where(bounds > 0, bounds, 1)
        spectra = np.linalg.eigh(scaled.T @ scaled)[1][:, -count:]
        rest = scaled - scaled @ spectra @ spectra.T
        share = (1 - np.sum(spectra**2, axis=1)).clip(0.1) * (1 - count / len(scaled))
        return np.asarray(bounds * np.minimum(1, rest.std(axis=0) / np.sqrt(share)))
    every = slice(None, None, -(-len(values) // _MOST_FITTED))
    return np.array(
        [
            _floor(own[every], features[every], top)
            for own, top in zip(values.T, bounds, strict=True)
        ]
    )


def _floor(values: Floats, features: Floats, bound: float) -> float:
    """Fit a power law plus a floor, and return the lowest floor that fits about as well as any.

    A decoder loses far more by being told too much noise than too little. A floor well
    under the finest coefficients may be only a bend in their spectrum, and is discounted.
    """
    from scipy.optimize import minimize

    if not bound or len(values) < 64:
        return 0.0
    design = np.column_stack([np.ones(len(values)), features - features.mean(axis=0)])
    squares = (values / bound) ** 2
    weights = np.linalg.lstsq(design, np.log(squares + 0.1), rcond=1e-9)[0]

    def cost(weights: Floats, floor: float) -> tuple[float, Floats]:
        signal = np.exp((design @ weights).clip(-40, 40))
        # The signal has heavy tails, as a mixture of scales, and the noise has none.
        variances = np.outer(_SCALES, signal) + floor**2
        logs = -(np.log(variances) + squares / variances) / 2
        shares = np.exp(logs - (top := logs.max(axis=0)))
        totals = shares.sum(axis=0)
        slopes = shares / totals * (1 - squares / variances) * (1 - floor**2 / variances) / 2
        return -float(np.sum(np.log(totals) + top)), slopes.sum(axis=0) @ design

    costs = []
    for floor in _FLOORS:
        best = minimize(cost, weights, (floor,), "L-BFGS-B", jac=True, options={"maxiter": 12})
        weights = best.x
        costs.append(best.fun)
    share = _FLOORS[np.argmax(np.array(costs) < min(costs) + _CLEAR_FLOOR)]
    return float(bound * share * min(1, share / _PLAIN_FLOOR) ** 2)


def _features(family: Family, rows: Rows) -> Floats:
    down, across = family.frequencies(rows.indices)
    return np.asarray(np.log1p(np.column_stack([down, across, np.maximum(down, across)])))


def _fit_spectrum(family: Family, rows: Rows) -> tuple[Floats, Floats]:
    """Return the logs of the magnitudes, and their fit by a falling power law."""
    features, sizes = _features(family, rows), np.abs(rows.values / rows.gains)
    logs = np.log(sizes + (0.2 * np.median(sizes) or sizes.mean() * 0.01 or 1.0))
    features -= features.mean(axis=0)
    products = features.T @ logs
    slopes = np.linalg.lstsq(features.T @ features, products, rcond=1e-9)[0] * (products.sum() < 0)
    return logs, logs.mean() + features @ slopes


def _smoothing(image: Floats) -> Floats:
    """Return the change of an image that lowers its total variation fastest."""
    slopes = gradient(image)
    sizes = np.hypot(*slopes)
    return -gradient_adjoint(slopes / (sizes + (0.3 * sizes.mean() or 1)))
