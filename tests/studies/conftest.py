import numpy as np
import pytest
from PIL import Image

from cassimg.methods import METHODS
from cassimg.studies.report import outputs


@pytest.fixture(scope="session")
def write_image():
    """Return a function that writes a seeded, blocky picture."""

    def write(path, seed, shape=(16, 16)):
        rng = np.random.default_rng(seed)
        walk = rng.normal(size=shape).cumsum(axis=0).cumsum(axis=1)
        pixels = np.rint(255 * (walk - walk.min()) / np.ptp(walk)).astype(np.uint8)
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(path)
        return path

    return write


@pytest.fixture
def images(tmp_path, write_image):
    """Return a folder of five images in two classes."""
    folder = tmp_path / "images"
    for seed, name in enumerate(["a/1.png", "a/2.png", "a/3.png", "b/4.png", "b/5.png"]):
        write_image(folder / name, seed)
    return folder


@pytest.fixture
def quick(monkeypatch):
    """Return options that start no process, and leave the report and its redone images out."""
    monkeypatch.setattr(outputs, "publish", lambda *_: None)
    return {"method": [METHODS["cass"].run, "direct"], "workers": 1}


@pytest.fixture(scope="session")
def untimed():
    """Return a function that drops the one column which may differ between runs."""
    return lambda rows: [{key: row[key] for key in row if key != "seconds"} for row in rows]
