"""Refit the image prior of `refine`: ``python -m tuning.fit_refine MSRC_FOLDER``.

One set of constants serves every method. It is fitted for the mean PSNR over a mix of methods,
wavelets, budgets and noise levels, starting from the present constants or, with ``--fresh``, from
plain thresholding of a sliding DCT.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.fft import dct
from threadpoolctl import threadpool_limits

from cassimg.arrays import Floats
from cassimg.decoders.refine.constants import read_constants, write_constants
from cassimg.decoders.refine.context import COVERAGE_MAPS, TRAITS
from cassimg.decoders.refine.denoiser import NOTES, PATCH_SIDE
from cassimg.decoders.refine.evidence import busiest_basis, gather_evidence
from cassimg.decoders.refine.fitting import CLUES
from cassimg.decoders.refine.gaussian import QUICK_ROUNDS
from cassimg.decoders.refine.patches import in_patch_order
from cassimg.decoders.refine.schedule import BANKED, SCHEDULE_FILE
from cassimg.methods import METHODS, Problem, largest_k
from tuning.gradients import Example, loss_and_gradients
from tuning.optimizer import Optimizer
from tuning.scenes import Scenes

_FILTERS = 96
_WIDTHS = 96, 64
_SIDES = 64, 64, 64, 64, 61, 66, 71
_METHOD_SHARES = {"tree": 0.7, "cass": 0.1, "lowpass": 0.09, "direct": 0.09, "hadamard": 0.02}
_QUANTIZATION = 1 / 255**2 / 4
_RATES = {"synthesis": 0.02, "trait_layers": 3.0, "trust": 3.0}
_STEPS_PER_REPORT = 500


def draw_example(scenes: Scenes, rounds: int) -> Example:
    """Sense a random scene with a random method."""
    method = METHODS[scenes.rng.choice(list(_METHOD_SHARES), p=list(_METHOD_SHARES.values()))]
    image = scenes.crop(int(scenes.rng.choice(_SIDES)))
    basis = scenes.basis(image)
    allowed = scenes.measurements(basis.size) if method.compressive else basis.size
    sensor = scenes.sensor(image, basis, allowed)
    method.run(sensor, Problem(max(1, largest_k(basis.size, allowed)), basis, scenes.rng))
    if not (method.compressive or sensor.record.noise.any()):
        return draw_example(scenes, rounds)
    evidence = gather_evidence(sensor.record, busiest_basis(sensor.record))
    truth = (evidence.basis.analyze(image) / evidence.unit).astype(np.float32)
    # Message passing stops early on what look like direct readings.
    judged = (rounds,) if method.compressive else (QUICK_ROUNDS, rounds)
    return Example(evidence, truth, judged, _QUANTIZATION / evidence.unit**2)


def fresh_constants(rounds: int, rng: np.random.Generator) -> dict[str, Floats]:
    """Return the constants of sliding-DCT thresholding at a falling level."""
    whole = _cosines(PATCH_SIDE)
    analysis = 2 * np.concatenate([whole, _cosines(4), _cosines(6)])[:_FILTERS]
    synthesis = np.zeros_like(analysis.T)
    synthesis[:, : len(whole)] = whole.T / PATCH_SIDE**2
    first, second = _WIDTHS
    first_layer = rng.normal(0, 0.05, (first, _FILTERS + 4 * NOTES + COVERAGE_MAPS))
    second_layer = rng.normal(0, 0.12, (second, first))
    gate = rng.normal(0, 0.02, (_FILTERS, second))
    trait_layers = np.tile(rng.normal(0, 0.2, (first, TRAITS)), (rounds, 1, 1))
    # One path through the layers carries the threshold from each round's offsets to the gate.
    first_layer[-2], second_layer[-2], trait_layers[:, -2] = 0, 0, 0
    trait_layers[:, -2, 0], second_layer[-2, -2], gate[:, -2] = np.linspace(1.7, 0.4, rounds), 1, 1
    moves, trust = np.zeros((rounds, 3, TRAITS)), np.zeros((rounds, CLUES, TRAITS))
    moves[..., 0], trust[:, 0, 1] = (1, 0.3, 0), 1.5
    banked = analysis, first_layer, second_layer, gate, synthesis
    constants = {name: np.stack([bank, bank]) for name, bank in zip(BANKED, banked, strict=True)}
    constants |= {
        "trait_layers": trait_layers,
        "slopes": np.full(rounds, 0.75),
        "moves": moves,
        "trust": trust,
    }
    return {name: array.astype(np.float32) for name, array in constants.items()}


def stretched(constants: dict[str, Floats], rounds: int) -> dict[str, Floats]:
    """Return the constants for another number of rounds, by repeating or dropping pairs of them."""
    pairs = np.linspace(0, len(constants["slopes"]) // 2 - 1, rounds // 2).round().astype(int)
    sources = (2 * pairs[:, None] + [0, 1]).ravel()
    return {name: array if name in BANKED else array[sources] for name, array in constants.items()}


def fit(
    constants: dict[str, Floats],
    examples: list[Example],
    steps: int,
    rate: float,
    rng: np.random.Generator,
) -> None:
    """Improve the constants in place, an example a step, and save them now and then."""
    optimizer = Optimizer(constants, {n: rate * _RATES.get(n, 1) for n in constants}, steps)
    usual_norm, gains = 1.0, []
    for step in range(1, steps + 1):
        example = examples[rng.integers(len(examples))]
        loss, gradients = loss_and_gradients(example, constants)
        # A drawing that can be recovered almost exactly has a huge gradient in decibels.
        norm = float(np.linalg.norm(gradients["gate"]))
        shrink = min(1.0, 1.5 * usual_norm / (norm + 1e-12))
        usual_norm += 0.02 * (shrink * norm - usual_norm)
        optimizer.step({name: shrink * gradient for name, gradient in gradients.items()})
        opening_error = np.mean((example.opening - example.truth) ** 2) + example.floor
        gains.append(10 * np.log10(opening_error / np.exp(loss)))
        if step % _STEPS_PER_REPORT == 0 or step == steps:
            gain = np.mean(gains[-_STEPS_PER_REPORT:])
            print(f"step {step}: {gain:.3f} dB above the opening estimate", flush=True)
            write_constants(SCHEDULE_FILE, constants)


def _cosines(side: int) -> Floats:
    """Return the DCT's filters of this side, but for the constant one, centred in a patch."""
    cosines = dct(np.eye(side), norm="ortho", axis=0)
    margins = ((PATCH_SIDE - side) // 2,) * 2
    squares = np.einsum("ai,bj->abij", cosines, cosines).reshape(-1, side, side)[1:]
    return in_patch_order(np.pad(squares, ((0, 0), margins, margins)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("msrc", type=Path)
    parser.add_argument("--fresh", action="store_true")
    parser.add_argument("--rounds", type=int, default=8, help="an even number")
    parser.add_argument("--scenes", type=int, default=4000)
    parser.add_argument("--steps", type=int, default=20000)
    parser.add_argument("--rate", type=float, default=1e-3)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    scenes, rounds = Scenes(arguments.msrc, arguments.seed), arguments.rounds
    if arguments.fresh:
        constants = fresh_constants(rounds, scenes.rng)
    else:
        constants = stretched(read_constants(SCHEDULE_FILE), rounds)
    with threadpool_limits(1):
        examples = [draw_example(scenes, rounds) for _ in range(arguments.scenes)]
        fit(constants, examples, arguments.steps, arguments.rate, scenes.rng)


if __name__ == "__main__":
    main()
