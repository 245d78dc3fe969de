import base64
import io
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import cassimg
from cassimg.methods import METHODS
from cassimg.studies.evaluation import evaluate
from cassimg.studies.report import page

pytestmark = pytest.mark.filterwarnings("ignore::cassimg.CassimgWarning")

HOSTILE = "<script>&$x^$ 猫"
HERE = {"method": [METHODS["cass"].run, "direct"], "workers": 1}


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed((folder / "report.html").read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += f"{data}\n"

    def images(self, description):
        return [
            base64.b64decode(attributes["src"].partition(",")[2])
            for tag, attributes in self.elements
            if tag == "img" and attributes["alt"].startswith(description)
        ]

    def chart_texts(self, description):
        drawings = map(ElementTree.fromstring, self.images(description))
        return [set(drawing.itertext()) for drawing in drawings]


def write_noise(path, seed, contrast=255):
    path.parent.mkdir(parents=True, exist_ok=True)
    pixels = np.random.default_rng(seed).integers(contrast, size=(12, 16), dtype=np.uint8)
    Image.fromarray(pixels).save(path)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    root = tmp_path_factory.mktemp("report")
    for seed, name in enumerate([f"{HOSTILE}/faint.png", "b/middle.png", 'b/"loud".png']):
        write_noise(root / "images" / name, seed, contrast=(10, 80, 255)[seed])
    (root / "images/<img src=x>.png").write_text("no image")
    evaluation = evaluate(root / "images", snr="10,4", out=root / "out", **HERE)
    return evaluation, Page(root / "out"), root / "images"


def test_the_page_stands_alone_and_names_stay_text(made):
    _, report, _ = made
    addresses = [a[key] for _, a in report.elements for key in ("src", "href") if key in a]

    assert all(address.startswith("data:image/") for address in addresses)
    assert not {"script", "link", "iframe"} & {tag for tag, _ in report.elements}
    assert not re.search(r"url\(|@import", report.text)
    assert f"Best: {HOSTILE}/faint.png" in report.text
    assert "<img src=x>.png\nit is not an image" in report.text


def test_each_snr_has_its_charts(made):
    _, report, _ = made
    for description in ("PSNR per class", "Set difference per class"):
        at_10, at_4 = report.chart_texts(description)
        assert {HOSTILE, "b", "cass", "direct", "SNR 10 dB"} <= at_10
        assert "SNR 4 dB" in at_4
    assert {"4", "10", "SNR (dB)"} <= report.chart_texts("PSNR against SNR")[0]
    assert len(report.chart_texts("Paired differences")) == 2


def test_the_tables_hold_the_evaluations_numbers(made):
    evaluation, report, _ = made
    line, pair = evaluation.overall[0], evaluation.differences[0]

    assert "3 images in 2 classes; 1 file skipped" in report.text
    assert f"{line['psnr_db']:.2f} ± {line['psnr_db_se']:.2f}" in report.text
    assert f"{pair['difference']:+.2f} [{pair['low']:+.2f}, {pair['high']:+.2f}]" in report.text


def test_the_pictures_are_those_of_the_rows(made):
    evaluation, report, images = made
    row = next(row for row in evaluation.rows if row["image"] == "b/middle.png")
    expected = cassimg.reconstruct(images / row["image"], seed=row["seed"]).image
    (shown,) = report.images("cass: b/middle.png")

    assert "Median: b/middle.png" in report.text
    assert 'Worst: b/"loud".png' in report.text
    assert np.array_equal(Image.open(io.BytesIO(shown)), np.rint(255 * expected.clip(0, 1)))


def test_infinite_and_undefined_scores_are_explained(tmp_path):
    (tmp_path / "images/dots").mkdir(parents=True)
    Image.new("L", (2, 1)).save(tmp_path / "images/dots/black.png")
    evaluate(tmp_path / "images", snr="inf", out=tmp_path / "out", **HERE)
    text = Page(tmp_path / "out").text

    assert "rebuilt 1 of 1 image exactly" in text
    assert "SSIM leaves out 1 image" in text
    assert "Not drawn: 2 infinite means" in text
    assert not re.search(r"\b(nan|None)\b", text)


def test_many_classes_are_cut_to_the_extremes(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_MOST_CLASSES", 2)
    for seed, name in enumerate(["faint", "middle", "loud"]):
        write_noise(tmp_path / "images" / name / "1.png", seed, contrast=(10, 80, 255)[seed])
    method = METHODS["cass"].run
    evaluate(tmp_path / "images", energy=1e6, out=tmp_path / "out", method=method, workers=1)
    report = Page(tmp_path / "out")

    (texts,) = report.chart_texts("PSNR per class")
    assert {"faint", "loud", "fixed energy"} <= texts
    assert "middle" not in texts
    assert "nothing to pair" in report.text
