import numpy as np
import pytest

import cassimg
from cassimg import CameraError, SimulatedCamera, acquire

COLOUR = cassimg.load_image("sample:astronaut", size=16)
CUBE = COLOUR @ np.random.default_rng(0).random((3, 7)) / 3


@pytest.mark.parametrize("scene", [COLOUR, CUBE, CUBE[..., :2]], ids=["rgb", "seven", "two"])
def test_each_channel_is_read_with_its_own_dark_and_its_own_lamp(scene, tmp_path):
    channels = scene.shape[2]

    class Spectrometer:
        shape, bit_depth, max_batch, clock = (16, 16), 1, 7, 0.0

        def expose(self, patterns, seconds):
            moments = self.clock + seconds * (np.arange(len(patterns)) + 0.5)
            self.clock += seconds * len(patterns)
            lamp = 1 - np.outer(moments, np.linspace(0, 0.1, channels))
            light = np.einsum("fij,ijc->fc", patterns / 255, scene)
            return seconds * (lamp * light + np.arange(channels)) + 9 - np.arange(channels)

    path = tmp_path / "run.npz"
    result = acquire(Spectrometer(), method="direct", decoder="linear", record=path)
    np.testing.assert_allclose(result.image, scene, atol=1e-3)
    assert cassimg.load_record(path).readings.shape == (256, channels)


@pytest.mark.parametrize("method", ["tree", "cass", "hadamard"])
def test_one_search_follows_the_mean_of_the_channels(method):
    rig, options = {"photon_noise": False}, {"method": method, "k": 12}
    cube = acquire(SimulatedCamera(CUBE, channels=True, **rig), **options)
    gray = acquire(SimulatedCamera(CUBE.mean(axis=2), **rig), **options)
    assert cube.image.shape == CUBE.shape
    assert cube.frames == gray.frames
    np.testing.assert_array_equal(cube.support, gray.support)


@pytest.mark.parametrize("max_batch", [1, 3])
def test_a_batch_as_long_as_the_channels_is_not_mistaken_for_them(max_batch):
    camera = SimulatedCamera(COLOUR[:4, :4], channels=True, photon_noise=False, max_batch=max_batch)
    known = {"dark_level": 0, "dark_rate": 0, "read_noise": 0, "gain": 0}
    for given in {}, known:
        assert acquire(camera, method="direct", decoder="linear", **given).psnr > 100


def test_noise_is_stated_truly_in_each_channel():
    scene = CUBE * np.geomspace(1, 0.01, 7)
    record = acquire(SimulatedCamera(scene, channels=True, read_noise=20), method="direct").record
    truth = np.column_stack([record.basis.analyze(1e6 * scene[..., c]) for c in range(7)])
    deviations = ((record.readings - record.matrix() @ truth) / record.noise).std(axis=0)
    np.testing.assert_allclose(deviations, 1, atol=0.35)


def test_a_saturated_channel_is_named():
    scene = CUBE * [0.01, 0.01, 1, 0.01, 0.01, 0.01, 0.01]
    with pytest.raises(CameraError, match="channel 2 saturates"):
        acquire(SimulatedCamera(scene, channels=True, light=1e8, saturation=5e6))


def test_a_detector_may_not_change_its_channels():
    class Fickle(SimulatedCamera):
        def expose(self, patterns, seconds):
            return super().expose(patterns, seconds)[:, : 3 - (self.frames > 100)]

    with pytest.raises(CameraError, match="a row of 3 channels"):
        acquire(Fickle(COLOUR, channels=True))
