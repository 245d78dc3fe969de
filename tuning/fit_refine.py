"""Refit the image prior of `refine`: ``python tuning/fit_refine.py MSRC_FOLDER``.

One set of constants serves every method. It is fitted for the mean PSNR over a mix of methods,
wavelets, budgets and noise levels, starting from the present constants or, with ``--fresh``, from
plain thresholding of a sliding DCT.
"""

import argparse
from pathlib import Path

import numpy as np
from adam import Adam
from gradients import Example, loss_and_gradients
from scenes import Scenes
from scipy.fft import dct
from threadpoolctl import threadpool_limits

from cassimg.arrays import Floats
from cassimg.methods import METHODS, Problem, largest_k
from cassimg.refine.constants import read_constants, write_constants
from cassimg.refine.context import COVERAGE_MAPS, TRAITS
from cassimg.refine.evidence import busiest_basis, gather_evidence
from cassimg.refine.gaussian import QUICK_ROUNDS
from cassimg.refine.schedule import SCHEDULE_FILE

ROUNDS = 10
PATCH_SIDE = 6
PATTERNS = 24
_SIDE = 48
_METHOD_SHARES = {"tree": 0.55, "cass": 0.15, "lowpass": 0.14, "direct": 0.13, "hadamard": 0.03}
_QUANTIZATION = 1 / 255**2 / 4
_RATES = {"filters": 1.5, "steps": 0.3, "mixing": 2, "unmixing": 1}


def draw_example(scenes: Scenes) -> Example:
    """Sense a random scene with a random method."""
    method = METHODS[scenes.rng.choice(list(_METHOD_SHARES), p=list(_METHOD_SHARES.values()))]
    image = scenes.crop(_SIDE)
    basis = scenes.basis(image)
    allowed = scenes.measurements(basis.size) if method.compressive else basis.size
    sensor = scenes.sensor(image, basis, allowed)
    method.run(sensor, Problem(max(1, largest_k(basis.size, allowed)), basis, scenes.rng))
    if not (method.compressive or sensor.record.noise.any()):
        return draw_example(scenes)
    evidence = gather_evidence(sensor.record, busiest_basis(sensor.record))
    truth = (evidence.basis.analyze(image) / evidence.unit).astype(np.float32)
    # Message passing stops early on what look like direct readings.
    judged = (ROUNDS,) if method.compressive else (QUICK_ROUNDS, ROUNDS)
    return Example(evidence, truth, judged, _QUANTIZATION / evidence.unit**2)


def fresh_constants(rng: np.random.Generator) -> dict[str, Floats]:
    """Return the constants of sliding-DCT thresholding at a falling level."""
    cosines = dct(np.eye(PATCH_SIDE), norm="ortho", axis=0)
    filters = 2 * np.kron(cosines, cosines)[1:]
    constants = {
        "filters": filters,
        "mixing": rng.normal(0, 0.15, (PATTERNS, len(filters) + COVERAGE_MAPS + TRAITS)),
        "mixing_offsets": np.zeros((ROUNDS, PATTERNS)),
        "unmixing": rng.normal(0, 0.02, (len(filters), PATTERNS)),
        "unmixing_offsets": np.linspace(1.7, 0.2, ROUNDS),
        "slopes": np.full(ROUNDS, 0.75),
        "steps": np.full(ROUNDS, 0.125),
        "trust": np.tile([0.0, 0.5, 0.3], (ROUNDS, 1)),
        "momenta": np.full(ROUNDS, 0.3),
        "overshoots": np.zeros(ROUNDS),
    }
    return {name: array.astype(np.float32) for name, array in constants.items()}


def fit(
    constants: dict[str, Floats],
    examples: list[Example],
    steps: int,
    rate: float,
    rng: np.random.Generator,
) -> None:
    """Improve the constants in place, an example a step."""
    adam = Adam(constants, {name: rate * _RATES.get(name, 3) for name in constants}, steps)
    usual_norm = 1.0
    for _ in range(steps):
        _, gradients = loss_and_gradients(examples[rng.integers(len(examples))], constants)
        # A drawing that can be recovered almost exactly has a huge gradient in decibels.
        norm = float(np.sqrt(sum(np.sum(gradient**2) for gradient in gradients.values())))
        shrink = min(1.0, 1.5 * usual_norm / (norm + 1e-12))
        usual_norm += 0.02 * (shrink * norm - usual_norm)
        adam.step({name: shrink * gradient for name, gradient in gradients.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("msrc", type=Path)
    parser.add_argument("--fresh", action="store_true")
    parser.add_argument("--scenes", type=int, default=4000)
    parser.add_argument("--steps", type=int, default=20000)
    parser.add_argument("--rate", type=float, default=1e-3)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    scenes = Scenes(arguments.msrc, arguments.seed)
    constants = fresh_constants(scenes.rng) if arguments.fresh else read_constants(SCHEDULE_FILE)
    with threadpool_limits(1):
        examples = [draw_example(scenes) for _ in range(arguments.scenes)]
        fit(constants, examples, arguments.steps, arguments.rate, scenes.rng)
    write_constants(SCHEDULE_FILE, constants)


if __name__ == "__main__":
    main()
