import numpy as np
import pytest

from cassimg.studies.fingerprint import changed_parts, fingerprint

NOTEBOOK = """
import collections, functools, itertools, types
import numpy as np, pywt
from cassimg.methods import METHODS

GAIN, TABLE, WEIGHTS, CONFIG = 1.0, {"gain": 1, "calls": 0}, np.ones(4), types.SimpleNamespace(a=1)
UNUSED, log, count, cache, lazy = 1, [], 0, {}, None
rng, calls = np.random.default_rng(), itertools.count()
WAVELET, STEPS, norm = pywt.Wavelet("db2"), collections.deque([1]), np.linalg.norm

@functools.cache
def helper():
    return GAIN

class Model:
    def __init__(self):
        self.scale, self.calls = 1, 0
    def fit(self, scale):
        self.scale = scale
    def predict(self):
        self.calls += 1
        return self.scale

model = Model()

@functools.wraps(METHODS["cass"].run)
def method(sensor, problem, *, offset=0):
    global count, lazy
    count += 1
    lazy = lazy or len
    log.append((rng.random(), next(calls), WAVELET.name, norm(STEPS)))
    cache[count] = TABLE["gain"]
    TABLE["calls"] += 1
    return [helper() * weight for weight in WEIGHTS], CONFIG.a, model.predict()
"""


@pytest.fixture
def notebook():
    cells = {"__name__": "notebook"}
    exec(NOTEBOOK, cells)
    return cells


@pytest.mark.parametrize(
    ("cell", "changed"),
    [
        ("GAIN = 2.0", ["GAIN"]),
        ("TABLE['gain'] = 2", ["TABLE"]),
        ("WEIGHTS[3] = 2", ["WEIGHTS"]),
        ("CONFIG.a = 2", ["CONFIG"]),
        ("model.fit(2)", ["model"]),
        ("Model.predict = lambda self: 0", ["model"]),
        ("def helper(): return -GAIN", ["helper"]),
        ("method.__kwdefaults__['offset'] = 1", ["its code"]),
        ("WAVELET = pywt.Wavelet('db4')", ["WAVELET"]),
        ("STEPS[0] = 2", ["STEPS"]),
        ("from scipy.linalg import norm", ["norm"]),
        ("UNUSED = 2", []),
        ("method(None, None)", []),
        (NOTEBOOK, []),
    ],
    ids=lambda value: str(value)[:20].strip(),
)
def test_what_a_method_reads_counts_and_what_it_writes_does_not(notebook, cell, changed):
    before = fingerprint(notebook["method"])
    exec(cell, notebook)
    assert changed_parts(before, fingerprint(notebook["method"])) == changed


def test_a_file_of_weights_counts_unless_the_method_saves_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    methods = lambda *_: np.load("weights.npy"), lambda *_: np.save("weights.npy", 0)
    np.save("weights.npy", 1)
    before = [fingerprint(method) for method in methods]
    np.save("weights.npy", 2)
    assert list(map(changed_parts, before, map(fingerprint, methods))) == [["weights.npy"], []]
