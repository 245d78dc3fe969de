"""Refit the forecaster of `tree`: ``python -m tuning.fit_tree MSRC_FOLDER``.

The search is run with the present forecaster and stopped at random rounds. There the record is
refined, and the forecaster is fitted to the errors that remain in the unmeasured coefficients.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from cassimg.arrays import Floats
from cassimg.decoders.refine import refine_record
from cassimg.decoders.refine.constants import read_constants, write_constants
from cassimg.methods.tree.forecast import FORECASTER_FILE, Forecaster
from cassimg.methods.tree.search import Search
from cassimg.methods.tree.sites import NEIGHBOURS
from cassimg.methods.tree.survey import PLAIN_CLUES, SIGNED_CLUES, Clues, Survey
from tuning.gradients import back_through_rectify
from tuning.optimizer import Optimizer
from tuning.scenes import Scenes

_FILTERS = 32
_WIDTHS = 48, 24
_SIDES = 128, 128, 128, 160, 107, 125, 130, 135
_STOP_CHANCE = 0.07
_SITES_PER_STOP = 2500
_BATCH = 1024
_LARGEST_ERROR = 30.0
_STEEPEST = 400.0


class Cases(NamedTuple):
    """Sites to learn from, a row each."""

    signed: Floats
    plain: Floats
    errors: Floats
    """What refinement got wrong in each member; NaN if it was measured."""


def collect(scenes: Scenes, forecaster: Forecaster) -> Iterator[Cases]:
    """Search one scene, and yield cases from some of its rounds."""
    image = scenes.crop(int(scenes.rng.choice(_SIDES)))
    basis = scenes.basis(image)
    sensor = scenes.sensor(image, basis, scenes.measurements(basis.size))
    for survey in Search(sensor, basis, forecaster).rounds():
        if scenes.rng.random() > _STOP_CHANCE or not survey.unit:
            continue
        errors = np.abs(basis.analyze(image) - refine_record(sensor.record)) / survey.unit
        cases = _frontier_cases(survey, np.minimum(errors, _LARGEST_ERROR))
        logs = forecaster.layers(Clues(cases.signed, cases.plain)).log_variances.T
        # Only the order of the front runners matters, so they are drawn most often.
        ranks = np.argsort(np.argsort(-np.where(np.isnan(cases.errors), -np.inf, logs).max(axis=1)))
        chances = 1 / (ranks + 0.3 * sensor.record.measurements) ** 2
        kept = scenes.rng.random(len(ranks)) < chances / chances.sum() * _SITES_PER_STOP
        yield Cases(*(column[kept].astype(np.float32) for column in cases))


def _frontier_cases(survey: Survey, errors: Floats) -> Cases:
    parts = []
    for channel, plane in enumerate(errors.reshape(len(survey.unmeasured), -1)):
        if len(sites := survey.frontier(channel)):
            members = plane[survey.sites.members[sites]]
            members[~survey.unmeasured[channel, sites]] = np.nan
            parts.append(Cases(*survey.clues(channel, sites), members))
    return _joined(parts)


def _joined(parts: list[Cases]) -> Cases:
    return Cases(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def fresh_constants(rng: np.random.Generator) -> dict[str, Floats]:
    """Return random constants that roughly add up the sizes around a site."""
    first, second = _WIDTHS
    constants = {
        "filters": rng.normal(0, 0.15, (_FILTERS, SIGNED_CLUES)),
        "energy_layer": rng.normal(0, 0.05, (first, _FILTERS)),
        "plain_layer": rng.normal(0, 0.05, (first, PLAIN_CLUES)),
        "second_layer": rng.normal(0, 0.15, (second, first)),
        "last_layer": rng.normal(0, 0.02, (3, second)),
    }
    constants["filters"][:, 4 * (len(NEIGHBOURS) - 4) :] = 0
    constants["energy_layer"][0] = 0.5 / _FILTERS
    constants["second_layer"][0] = np.eye(first)[0]
    constants["last_layer"][:, 0], constants["last_layer"][:, -1] = 1, (-1, -1, -2)
    return {name: array.astype(np.float32) for name, array in constants.items()}


def loss_and_gradients(cases: Cases, forecaster: Forecaster) -> tuple[float, dict[str, Floats]]:
    """Return the mean of ``s + error**2 / s``, which is least where s is the true deviation."""
    responses, energies, first, second, logs = forecaster.layers(Clues(cases.signed, cases.plain))
    counted, squares = ~np.isnan(cases.errors.T), np.nan_to_num(cases.errors.T) ** 2
    deviations = np.exp(logs.clip(-8, 8) / 2)
    by_logs = (
        counted
        * (deviations - squares / deviations).clip(-_STEEPEST, _STEEPEST)
        / len(cases.errors)
    )
    by_second = back_through_rectify(forecaster.last_layer.T @ by_logs, second)
    by_first = back_through_rectify(forecaster.second_layer.T @ by_second, first)
    by_responses = forecaster.energy_layer.T @ by_first * 2 * responses / (1 + responses**2)
    return float(np.mean(deviations + squares / deviations, where=counted)), {
        "filters": by_responses @ cases.signed,
        "energy_layer": by_first @ energies.T,
        "plain_layer": by_first @ cases.plain,
        "second_layer": by_second @ first.T,
        "last_layer": by_logs @ second.T,
    }


def fit(constants: dict[str, Floats], cases: Cases, steps: int, rng: np.random.Generator) -> None:
    """Improve the constants in place."""
    optimizer, losses = Optimizer(constants, dict.fromkeys(constants, 4e-3), steps), []
    for _ in range(steps):
        rows = rng.integers(len(cases.errors), size=_BATCH)
        batch = Cases(*(column.take(rows, axis=0) for column in cases))
        loss, gradients = loss_and_gradients(batch, Forecaster(**constants))
        optimizer.step(gradients)
        losses.append(loss)
    print(f"{len(cases.errors)} sites, loss {np.mean(losses[-steps // 10 :]):.4f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("msrc", type=Path)
    parser.add_argument("--fresh", action="store_true")
    parser.add_argument("--scenes", type=int, default=1200)
    parser.add_argument("--steps", type=int, default=30000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    scenes = Scenes(arguments.msrc, arguments.seed)
    constants = fresh_constants(scenes.rng) if arguments.fresh else read_constants(FORECASTER_FILE)
    with threadpool_limits(1):
        forecaster = Forecaster(**constants)
        stops = [stop for _ in range(arguments.scenes) for stop in collect(scenes, forecaster)]
        fit(constants, _joined(stops), arguments.steps, scenes.rng)
    write_constants(FORECASTER_FILE, constants)


if __name__ == "__main__":
    main()
