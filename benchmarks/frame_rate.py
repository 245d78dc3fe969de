"""How fast `tree`'s Haar frames are made at 128 x 128, beside a mirror that shows 22 000 a second.

The time is that of the whole `acquire` call, the search included, less the camera's own.
"""

import statistics
import time

import numpy as np

import cassimg

MIRROR_RATE = 22_000
SIZE = 128
REPEATS = 7


class StoppedClockCamera(cassimg.SimulatedCamera):
    """Keeps the time that it takes to answer."""

    busy = 0.0

    def expose(self, patterns: np.ndarray, seconds: float) -> np.ndarray:
        started = time.perf_counter()
        readings = super().expose(patterns, seconds)
        self.busy += time.perf_counter() - started
        return readings


def frames_per_second(scene: np.ndarray) -> float:
    camera = StoppedClockCamera(scene, light=1e8, bit_depth=1)
    started = time.perf_counter()
    cassimg.acquire(camera, k=512, method="tree")
    return camera.frames / (time.perf_counter() - started - camera.busy)


def main() -> None:
    scene = cassimg.load_image("sample:camera", size=SIZE)
    rate = statistics.median(frames_per_second(scene) for _ in range(REPEATS))
    print(
        f"tree, Haar, {SIZE} x {SIZE}: {rate:.0f} frames a second, "
        f"{rate / MIRROR_RATE:.1f} times a {MIRROR_RATE / 1000:g} kHz mirror (must reach 1)"
    )


if __name__ == "__main__":
    main()
