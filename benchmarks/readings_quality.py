"""Decoders on real readings, and on Set11 through a published block matrix.

python benchmarks/readings_quality.py --walsh FOLDER --phi phi_0_10_1089.mat --set11 FOLDER
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from scipy.io import loadmat

import cassimg

DECODERS = ("linear", "dgi", "tv", "refine")
BLOCK = 33


def psnr(reference, image, peak):
    return 10 * np.log10(peak**2 / np.mean((reference - image) ** 2))


def walsh(folder):
    print("PSNR against the plain inverse of the full scan, and in brackets the holdout score")
    for path in sorted(folder.glob("*.txt")):
        told = {"patterns": "hadamard", "order": "zigzag", "size": 64, "pairs": True}
        full = cassimg.decode(cassimg.load_readings(path, **told), decoder="linear").image
        for ratio in (0.1, 0.25):
            record = cassimg.load_readings(path, ratio=ratio, **told)
            results = (cassimg.decode(record, decoder=name) for name in DECODERS)
            scores = (
                f"{r.decoder} {psnr(full, r.image, np.ptp(full)):.2f} ({r.holdout:.1f})"
                for r in results
            )
            print(f"{path.stem} at {ratio:.0%}:", ", ".join(scores), flush=True)


def blocks(phi, folder):
    """Follow ISTA-Net+: pad with zeros to whole blocks, add no noise, and clip the result."""
    scores = []
    for path in sorted(folder.glob("*.tif")):
        image = cassimg.load_image(path, gray=True)
        padded = np.pad(image, [(0, -side % BLOCK) for side in image.shape])
        rows, columns = np.array(padded.shape) // BLOCK
        cut = padded.reshape(rows, BLOCK, columns, BLOCK).swapaxes(1, 2).reshape(rows, columns, -1)
        record = cassimg.load_readings(
            cut @ phi.T, patterns=phi.reshape(-1, BLOCK, BLOCK), blocks=True, size=image.shape
        )
        images = (cassimg.decode(record, decoder=name).image for name in ("tv", "refine"))
        scores.append([psnr(image, decoded.clip(0, 1), 1) for decoded in images])
        print(f"{path.stem}: tv {scores[-1][0]:.2f}, refine {scores[-1][1]:.2f}", flush=True)
    print("Mean: tv {:.2f}, refine {:.2f}".format(*np.mean(scores, axis=0)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for flag in ("--walsh", "--phi", "--set11"):
        parser.add_argument(flag, type=Path)
    arguments = parser.parse_args()
    if bool(arguments.phi) != bool(arguments.set11) or not (arguments.walsh or arguments.phi):
        parser.error("give --walsh, or --phi with --set11, or all three")
    warnings.simplefilter("ignore", cassimg.CassimgWarning)
    if arguments.walsh:
        walsh(arguments.walsh)
    if arguments.phi:
        blocks(loadmat(arguments.phi)["phi"], arguments.set11)
