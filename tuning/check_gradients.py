"""Compare the fit's gradients with finite differences: ``python -m tuning.check_gradients``."""

import numpy as np

import cassimg
from cassimg.decoders.refine.constants import read_constants
from cassimg.decoders.refine.evidence import gather_evidence
from cassimg.decoders.refine.natural import restore_image
from cassimg.decoders.refine.schedule import SCHEDULE_FILE, make_schedule
from tuning.gradients import Example, loss_and_gradients

_CHANGE = 1e-3
_TOLERANCE = 0.05


def main() -> None:
    image = cassimg.load_image("sample:camera", size=24)
    result = cassimg.reconstruct(image, method="tree", wavelet="db2")
    evidence, constants = (
        gather_evidence(result.record, result.basis),
        read_constants(SCHEDULE_FILE),
    )
    truth = result.basis.analyze(image) / evidence.unit
    example = Example(evidence, truth.astype(np.float32), (len(constants["slopes"]),), floor=0.0)
    for name, gradient in loss_and_gradients(example, constants)[1].items():
        nudge = _CHANGE * gradient / np.sum(gradient**2)
        schedules = (
            make_schedule(constants | {name: constants[name] + n}) for n in (nudge, -nudge)
        )
        errors = (
            restore_image(evidence, schedule) / evidence.unit - truth for schedule in schedules
        )
        up, down = (error @ error for error in errors)
        ratio = np.log(up / down) / (2 * _CHANGE)
        print(f"{name}: the error moves {ratio:.3f} times as far as the gradient says")
        if abs(ratio - 1) > _TOLERANCE:
            raise SystemExit("tuning/gradients.py no longer matches cassimg/decoders/refine")


if __name__ == "__main__":
    main()
