import hashlib
import io
import json
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest
from PIL import Image

from cassimg.cli import main
from cassimg.datasets import CATALOGUE, open_dataset
from cassimg.errors import DatasetError

ZIP_NAME = "msrc_objcategimagedatabase_v2.zip"
CLASS_SIZES = dict.fromkeys(range(1, 21), 30) | {10: 32, 12: 34, 15: 24, 20: 21}


def make_archive(*, count=591, last=None):
    picture, file = io.BytesIO(), io.BytesIO()
    Image.new("RGB", (4, 3), "olive").save(picture, "BMP")
    stems = [f"{row}_{n + 1}_s" for row, size in CLASS_SIZES.items() for n in range(size)][:count]
    with zipfile.ZipFile(file, "w") as archive:
        for stem in stems:
            data = last if last and stem == stems[-1] else picture.getvalue()
            archive.writestr(f"MSRC_ObjCategImageDatabase_v2/Images/{stem}.bmp", data)
            archive.writestr(f"MSRC_ObjCategImageDatabase_v2/GroundTruth/{stem}_GT.bmp", data)
    return file.getvalue()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        self.send_response(self.server.faults.pop() if self.server.faults else self.server.status)
        self.send_header("Content-Length", str(len(self.server.body) + self.server.withheld))
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """Stand in for the publisher, so that no test can reach the real address."""
    with HTTPServer(("127.0.0.1", 0), Handler) as local:
        local.requests, local.status, local.body, local.withheld = [], 200, make_archive(), 0
        local.url = f"http://127.0.0.1:{local.server_port}"
        local.faults = []
        for name, known in CATALOGUE.items():
            if known.url:
                monkeypatch.setitem(CATALOGUE, name, known._replace(url=f"{local.url}/{name}"))
        monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda seconds: None))
        monkeypatch.setenv("CASSIMG_DATA", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=local.serve_forever, args=(0.01,), daemon=True).start()
        yield local
        local.shutdown()


def test_fetch_states_the_terms_and_downloads_once(tmp_path, server, capsys):
    assert main(["datasets", "fetch", "msrc"]) == main(["datasets", "fetch", "msrc"]) == 0
    printed = capsys.readouterr()

    assert printed.out.split() == [str(tmp_path / "cache" / ZIP_NAME)] * 2
    assert printed.err.index("non-commercial") < printed.err.index("100%")
    assert server.requests == ["/msrc"]
    assert [path.name for path in (tmp_path / "cache").iterdir()] == [ZIP_NAME]
    with open_dataset("msrc") as dataset:
        classes = [item.category for item in dataset.items]
    assert (len(classes), len(set(classes)), classes.count("bird")) == (591, 20, 34)


def test_fetch_takes_a_folder_and_a_mirror(tmp_path, server, capsys):
    flags = ["--to", str(tmp_path / "mine"), "--url", f"{server.url}/mirror"]
    assert main(["datasets", "fetch", "msrc", *flags]) == 0

    assert server.requests == ["/mirror"]
    assert (tmp_path / "mine" / ZIP_NAME).read_bytes() == server.body
    assert f"cassimg evaluate {tmp_path / 'mine' / ZIP_NAME}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        (lambda: {"status": 404}, "answered 404"),
        (lambda: {"body": b"<html>This download has moved.</html>"}, "no zip"),
        (lambda: {"body": make_archive()[:5000], "withheld": 5000}, "cannot fetch"),
        (lambda: {"body": make_archive(count=590)}, "590 of the 591"),
        (lambda: {"body": make_archive(last=b"BM")}, "20_21_s.bmp in it is damaged"),
    ],
)
def test_a_failed_fetch_says_where_to_put_a_copy(tmp_path, server, capsys, fault, complaint):
    vars(server).update(fault())
    assert main(["datasets", "fetch", "msrc"]) == 1
    line = capsys.readouterr().err.splitlines()[-1]

    assert line.startswith("error: ")
    assert complaint in line
    assert f"save it as {tmp_path / 'cache' / ZIP_NAME}" in line
    assert not list((tmp_path / "cache").iterdir())


def test_a_bad_copy_is_named_and_kept(tmp_path, server, capsys):
    (tmp_path / ZIP_NAME).write_text("half a zip")
    assert main(["datasets", "fetch", "msrc", "--to", str(tmp_path)]) == 1

    assert "move it away" in capsys.readouterr().err
    assert (tmp_path / ZIP_NAME).read_text() == "half a zip"
    assert not server.requests


def test_only_a_known_remote_dataset_is_fetched(server, capsys):
    assert main(["datasets", "fetch", "samples"]) == 0
    assert main(["datasets", "fetch", "imagenet"]) == 1

    assert "choose from samples, msrc" in capsys.readouterr().err
    assert not server.requests


def test_the_list_says_what_is_here(tmp_path, capsys):
    assert main(["datasets", "list"]) == 0
    assert "msrc: 591 images in 20 classes, not here" in capsys.readouterr().out

    (tmp_path / "cache/msrc").mkdir(parents=True)
    assert main(["datasets", "list", "--json"]) == 0
    paths = {entry["name"]: entry["path"] for entry in json.loads(capsys.readouterr().out)}
    assert paths == dict.fromkeys(CATALOGUE) | {"msrc": str(tmp_path / "cache/msrc")}


def test_a_passing_fault_is_retried_and_a_lasting_one_is_not(server, capsys):
    server.faults = [503, 429]
    assert main(["datasets", "fetch", "msrc"]) == 0
    assert len(server.requests) == 3
    server.status = 404
    assert main(["datasets", "fetch", "set11"]) == 1
    assert len(server.requests) == 4


@pytest.mark.parametrize(("name", "command"), [("set11", "evaluate set11"), ("walsh", "hadamard")])
def test_files_are_fetched_by_their_checksums(tmp_path, server, capsys, monkeypatch, name, command):
    server.body = b"P2 1 1 4 1\n"
    assert main(["datasets", "fetch", name]) == 1
    assert "SHA-256" in capsys.readouterr().err
    assert not list((tmp_path / "cache").iterdir())

    files = dict.fromkeys(CATALOGUE[name].files, hashlib.sha256(server.body).hexdigest())
    monkeypatch.setitem(CATALOGUE, name, CATALOGUE[name]._replace(files=files))
    assert main(["datasets", "fetch", name]) == 0
    assert command in capsys.readouterr().err.splitlines()[-1]
    assert {path.name for path in (tmp_path / "cache" / name).iterdir()} == set(files)
    if name == "set11":
        with open_dataset("Set11") as dataset:
            assert len(dataset.items) == 11
        (tmp_path / "cache/set11/house.tif").write_text("another house")
        with pytest.raises(DatasetError, match=r"house\.tif"), open_dataset("set11"):
            pass
