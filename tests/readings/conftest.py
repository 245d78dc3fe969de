import warnings

import numpy as np
import pytest

import cassimg


@pytest.fixture(scope="session")
def scene():
    return cassimg.load_image("sample:astronaut", gray=True, size=32)


@pytest.fixture(scope="session")
def expose():
    def read(frames, scene):
        return np.tensordot(frames / 255, scene, 2)

    return read


@pytest.fixture
def load():
    """Return a record and all that was said while it was read."""

    def run(source, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", cassimg.CassimgWarning)
            record = cassimg.load_readings(source, **options)
        return record, "\n".join(str(warning.message) for warning in caught)

    return run


@pytest.fixture(scope="session")
def error_of():
    def measure(record, scene, decoder="linear"):
        return np.sqrt(np.mean((cassimg.decode(record, decoder=decoder).image - scene) ** 2))

    return measure
