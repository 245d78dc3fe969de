"""How much some coefficients look like those of a picture, and how noisy they are.

Evidence is a log-likelihood ratio, in nats, against readings that have nothing to do with their
patterns.
"""

import math

import numpy as np

from cassimg.arrays import Floats
from cassimg.readings.families import Family, Rows
from cassimg.readings.lamp import robust_deviation

_MOST_FITTED = 8192
_TAIL = 1 / 8
_MANY_CHANNELS = 8
_MOST_MATERIALS = 16


def spectral_evidence(family: Family, rows: Rows) -> float:
    """Score how well the magnitudes fall with frequency, as a picture's do."""
    features, sizes = _features(family, rows), np.abs(rows.values)
    logs = np.log(sizes + (0.2 * np.median(sizes) or sizes.mean() * 0.01 or 1.0))
    logs -= logs.mean()
    features -= features.mean(axis=0)
    products = features.T @ logs
    if products.sum() >= 0 or not logs.any():
        return 0.0
    explained = products @ np.linalg.lstsq(features.T @ features, products, rcond=1e-9)[0]
    return -len(logs) / 2 * math.log(max(1 - explained / (logs @ logs), 1e-3))


def structural_evidence(family: Family, rows: Rows) -> float:
    """Score how much smoother the image is than the same magnitudes give with random signs."""
    values = np.where(rows.indices > 0, rows.values, 0)
    if not values.any():
        return 0.0
    values /= np.abs(values).max()
    signs = np.random.default_rng(0).choice([-1, 1], len(values))
    own, random = (
        _roughness(family.image(rows._replace(values=some))) for some in (values, signs * values)
    )
    return len(values) * math.log(random / own)


def estimate_noise(family: Family, rows: Rows) -> Floats:
    """Return the deviation of each channel's noise, for a reading whose gain is 1.

    A picture's coefficients fade with frequency and noise does not, so it is the floor under them.
    Many channels see few materials, and there it is what those leave unexplained.
    """
    values = rows.values / rows.gains[:, None]
    features = _features(family, rows)
    finest = np.argsort(features[:, :2].sum(axis=1))[-max(int(_TAIL * len(values)), 16) :]
    channels = values.shape[1]
    if channels >= _MANY_CHANNELS and len(values) > 4 * _MOST_MATERIALS:
        count = min(channels // 3, _MOST_MATERIALS)
        levels = robust_deviation(values[finest])
        scaled = values[:: -(-len(values) // 2048)] / np.where(levels > 0, levels, 1)
        spectra = np.linalg.eigh(scaled.T @ scaled)[1][:, -count:]
        rest = scaled - scaled @ spectra @ spectra.T
        share = (1 - np.sum(spectra**2, axis=1)).clip(0.1) * (1 - count / len(scaled))
        return np.asarray(levels * np.minimum(1, rest.std(axis=0) / np.sqrt(share)))
    every = slice(None, None, -(-len(values) // _MOST_FITTED))
    bounds = robust_deviation(values[finest])
    return np.array(
        [
            _floor(own[every], features[every], top)
            for own, top in zip(values.T, bounds, strict=True)
        ]
    )


def _floor(values: Floats, features: Floats, bound: float) -> float:
    """Fit Student's law about a power law plus a floor, and return the floor's median."""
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
    chances = np.exp((min(costs) - np.array(costs)) / _DOUBT)
    return float(bound * chances @ _FLOORS / chances.sum())


_SCALES = np.array([0.3, 1.0, 3.3])
_FLOORS = np.array([0.0, 0.15, 0.3, 0.45, 0.6, 0.72, 0.84, 0.92, 1.0])
_DOUBT = 2.0


def _features(family: Family, rows: Rows) -> Floats:
    down, across = family.frequencies(rows.indices)
    return np.asarray(np.log1p(np.column_stack([down, across, np.maximum(down, across)])))


def _roughness(image: Floats) -> float:
    """Return a size of the gradient that favours a few sharp edges over many faint ones."""
    squares = np.diff(image, axis=0, append=image[-1:]) ** 2
    squares += np.diff(image, axis=1, append=image[:, -1:]) ** 2
    return float(np.mean(squares**0.25)) ** 2 or 1e-30
