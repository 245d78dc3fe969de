"""Refit the forecaster of `tree`: ``python tuning/fit_tree.py MSRC_FOLDER``.

The search is run with the present forecaster and stopped at random rounds. There the record is
refined, and the forecaster is fitted to the errors that remain in the unmeasured coefficients.
"""

import argparse
from pathlib import Path

import numpy as np
from adam import Adam
from scenes import Scenes
from threadpoolctl import threadpool_limits

from cassimg.arrays import Floats
from cassimg.methods.tree.clues import CLUES, open_levels
from cassimg.methods.tree.forecast import FORECASTER_FILE, Forecaster
from cassimg.methods.tree.search import Search
from cassimg.refine import refine_record
from cassimg.refine.activity import band_view
from cassimg.refine.constants import read_constants, write_constants

PATTERNS = 24
_SIDE = 128
_STOP_CHANCE = 0.09
_SITES_PER_STOP = 1500
_BATCH = 1024
_LARGEST_ERROR = 6.0


def collect(scenes: Scenes, forecaster: Forecaster) -> list[Floats]:
    """Search one scene. Return rows of clues, three errors and three flags for unmeasured."""
    image = scenes.crop(_SIDE)
    basis = scenes.basis(image)
    sensor = scenes.sensor(image, basis, scenes.measurements(basis.size))
    search, examples = Search(sensor, basis, forecaster), []
    for forecast in search.rounds():
        if scenes.rng.random() > _STOP_CHANCE:
            continue
        errors = np.abs(basis.analyze(image) - refine_record(sensor.record)) / search.unit
        sites = np.concatenate(list(_sites(search, basis, errors, forecast)))
        # Only the order of the front runners matters, so they are drawn most often.
        ranks = np.argsort(np.argsort(-sites[:, -3:].max(axis=1)))
        chances = (sites[:, -3:].max(axis=1) > 0) / (ranks + 0.3 * sensor.record.measurements) ** 2
        kept = scenes.rng.random(len(sites)) < chances / chances.sum() * _SITES_PER_STOP
        examples.append(sites[kept])
    return examples


def _sites(search, basis, errors, forecast):
    for level in open_levels(basis, search.scaled_values, search.measured, search.noise):
        targets = [
            level.by_site([band_view(a, basis, b) for b in level.bands]) for a in (errors, forecast)
        ]
        for channel in range(basis.channels):
            clues = level.clues(channel, slice(0, level.shape[0]))
            maps = np.concatenate([clues, targets[0][channel], targets[1][channel]])
            yield maps.reshape(len(maps), -1).T


def fit(examples: Floats, steps: int, rng: np.random.Generator) -> dict[str, Floats]:
    """Fit the log variances by Poisson regression on the squared errors."""
    clues, errors, unmeasured = np.split(examples, [CLUES, CLUES + 3], axis=1)
    centre, spread = clues.mean(axis=0), clues.std(axis=0) + 0.05
    arrays = {
        "mixing": rng.normal(0, CLUES**-0.5, (PATTERNS, CLUES)),
        "mixing_offsets": np.zeros(PATTERNS),
        "unmixing": rng.normal(0, 0.05, (3, PATTERNS)),
        "offsets": np.zeros(3),
    }
    arrays = {name: array.astype(np.float32) for name, array in arrays.items()}
    adam, recent = Adam(arrays, dict.fromkeys(arrays, 3e-3), steps), []
    for _ in range(steps):
        rows = rng.integers(len(examples), size=_BATCH)
        inputs = (clues[rows] - centre) / spread
        patterns = np.maximum(inputs @ arrays["mixing"].T + arrays["mixing_offsets"], 0)
        logs = patterns @ arrays["unmixing"].T + arrays["offsets"]
        squares, weights = np.minimum(errors[rows], _LARGEST_ERROR) ** 2, unmeasured[rows] > 0
        half = np.exp(logs.clip(-8, 8) / 2)
        recent.append(np.sum(weights * 2 * (half + squares / half)) / weights.sum())
        slopes = weights * (half - squares / half).clip(-30, 30) / _BATCH
        inner = (slopes @ arrays["unmixing"]) * (patterns > 0)
        adam.step(
            {
                "mixing": inner.T @ inputs,
                "mixing_offsets": inner.sum(axis=0),
                "unmixing": slopes.T @ patterns,
                "offsets": slopes.sum(axis=0),
            }
        )
    print(f"{len(examples)} sites, deviance {np.mean(recent[-steps // 10 :]):.4f}")
    arrays["mixing"] /= spread
    arrays["mixing_offsets"] -= arrays["mixing"] @ centre
    return arrays


def first_forecaster() -> Forecaster:
    """Return a forecaster that only adds up the clues, to start from."""
    return Forecaster(np.ones((1, CLUES)) / 10, np.zeros(1), np.ones((3, 1)), np.full(3, -3.0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("msrc", type=Path)
    parser.add_argument("--scenes", type=int, default=800)
    parser.add_argument("--steps", type=int, default=40000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    scenes = Scenes(arguments.msrc, arguments.seed)
    exists = FORECASTER_FILE.exists()
    forecaster = Forecaster(**read_constants(FORECASTER_FILE)) if exists else first_forecaster()
    with threadpool_limits(1):
        stops = [stop for _ in range(arguments.scenes) for stop in collect(scenes, forecaster)]
        write_constants(FORECASTER_FILE, fit(np.concatenate(stops), arguments.steps, scenes.rng))


if __name__ == "__main__":
    main()
