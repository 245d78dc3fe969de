import os
import shutil
import unicodedata
import zipfile

import pytest

from cassimg import CassimgWarning, DatasetError, ImageError
from cassimg.datasets import CATALOGUE, open_dataset
from cassimg.images import decode_picture

MSRC_ROOT = "MSRC_ObjCategImageDatabase_v2"
MSRC_FILES = [
    "Images/1_2_s.bmp",
    "Images/1_10_s.bmp",
    "Images/20_1_s.PNG",
    "Images/5_1_s.bmp",
    "Images/Thumbs.db",
    "GroundTruth/1_2_s_GT.bmp",
    "SegmentationsGTHighQuality/1_2_s_HQGT.bmp",
    "ClickMe.html",
    "cover.png",
]
MSRC_PHOTOGRAPHS = [
    ("1_2_s.bmp", "grass"),
    ("1_10_s.bmp", "grass"),
    ("5_1_s.bmp", "cow"),
    ("20_1_s.PNG", "coast"),
]


def make_folder(root, names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(os.fsencode(name))
    return root


def make_zip(path, names):
    with zipfile.ZipFile(path, "w") as archive:
        for name in names:
            archive.writestr(name, name)
    return path


def listing(source):
    with open_dataset(source) as dataset:
        return [(item.name, item.category) for item in dataset.items]


def test_top_folders_are_classes_and_clutter_is_ignored(tmp_path):
    wanted = ["cats/2.PNG", "cats/10.png", "cats/old/1.jpg", "loose.bmp", "猫/é.png"]
    clutter = [".DS_Store", "cats/._2.PNG", "cats/THUMBS.DB", "__MACOSX/cats/2.PNG", ".git/a.png"]
    folder = make_folder(tmp_path / "pets", wanted + clutter)
    expected = list(zip(wanted, ["cats", "cats", "cats", "", "猫"], strict=True))

    assert listing(folder) == expected
    assert listing(shutil.make_archive(tmp_path / "inside", "zip", folder)) == expected
    assert listing(shutil.make_archive(tmp_path / "wrapped", "zip", tmp_path, "pets")) == expected


def test_a_zip_of_one_class_keeps_it(tmp_path):
    assert listing(make_zip(tmp_path / "pets.zip", ["cats/a.png"])) == [("cats/a.png", "cats")]
    assert listing(make_zip(tmp_path / "cats.zip", ["cats/a.png"])) == [("a.png", "")]


def test_zips_from_windows_and_macos_give_the_same_names(tmp_path):
    windows = make_zip(tmp_path / "windows.zip", ["café\\a.png", "b.png"])
    decomposed = unicodedata.normalize("NFD", "café").encode()
    stand_in = "x" * len(decomposed)
    macos = make_zip(tmp_path / "macos.zip", [f"{stand_in}/a.png", "b.png"])
    macos.write_bytes(macos.read_bytes().replace(stand_in.encode(), decomposed))

    assert listing(windows) == listing(macos) == [("b.png", ""), ("café/a.png", "café")]


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_a_name_that_a_zip_holds_twice_is_told_apart(tmp_path):
    twice = make_zip(tmp_path / "twice.zip", ["a.png", "a.png"])
    assert listing(twice) == [("a.png", ""), ("a.png (2)", "")]


def test_a_damaged_member_fails_alone(tmp_path):
    path = tmp_path / "set.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.png", "first")
        archive.writestr("b.png", "second")
    path.write_bytes(path.read_bytes().replace(b"first", b"fir5t"))
    with open_dataset(path) as dataset:
        with pytest.raises(ImageError, match="cannot be unpacked"):
            dataset.items[0].read()
        assert dataset.items[1].read() == b"second"


@pytest.mark.skipif(os.name != "posix", reason="needs links and pipes")
def test_links_are_followed_and_odd_files_give_reasons(tmp_path):
    folder = make_folder(tmp_path / "set", ["a.png", "film.mp4"])
    (folder / "linked").symlink_to(make_folder(tmp_path / "elsewhere", ["b.png"]))
    (folder / "linked" / "loop").symlink_to(folder)
    (folder / "broken.png").symlink_to(tmp_path / "gone")
    os.mkfifo(folder / "pipe")
    os.truncate(folder / "film.mp4", 10**8)

    with open_dataset(folder) as dataset:
        items = {item.name: item for item in dataset.items}
    assert list(items) == ["a.png", "broken.png", "film.mp4", "linked/b.png", "pipe"]
    for name, reason in [("broken.png", "No such"), ("film.mp4", "100 MB"), ("pipe", "ordinary")]:
        with pytest.raises(ImageError, match=reason):
            items[name].read()


def test_msrc_is_recognised_however_it_is_pointed_at(tmp_path, monkeypatch):
    root = make_folder(tmp_path / "data" / MSRC_ROOT, MSRC_FILES)
    archive = shutil.make_archive(tmp_path / "download", "zip", root.parent)
    monkeypatch.setenv("CASSIMG_DATA", str(root.parent))

    for source in (archive, root.parent, root, root / "Images", "msrc"):
        assert listing(source) == MSRC_PHOTOGRAPHS


def test_a_wider_collection_that_holds_msrc_loses_no_image(tmp_path):
    make_folder(tmp_path, ["msrc/Images/1_1_s.bmp", "set11/lena.tif"])
    assert listing(tmp_path) == [("msrc/Images/1_1_s.bmp", "msrc"), ("set11/lena.tif", "set11")]


def test_the_samples_are_as_the_catalogue_says():
    with open_dataset("samples") as dataset:
        pictures = [decode_picture(item.read(), item.name) for item in dataset.items]
    assert len(pictures) == CATALOGUE["samples"].images
    assert len({item.category for item in dataset.items}) == CATALOGUE["samples"].classes


def test_a_folder_called_samples_needs_its_path(tmp_path, monkeypatch):
    monkeypatch.chdir(make_folder(tmp_path, ["samples/mine.png"]))
    with pytest.warns(CassimgWarning, match=r"write \./samples"):
        assert len(listing("samples")) > 1
    assert listing("./samples") == [("mine.png", "")]


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("missing", "there is no folder or zip missing"),
        ("photo.png", "cassimg compare"),
        ("sample:camera", "cassimg compare"),
        ("cut.zip", "not a zip, or is cut off"),
        ("empty", "holds no files"),
        ("msrc", "cassimg datasets fetch msrc"),
        ("", "give a folder"),
        (["photo.png"], "give a folder"),
    ],
)
def test_a_bad_source_is_refused(tmp_path, monkeypatch, source, complaint):
    monkeypatch.chdir(make_folder(tmp_path, ["photo.png", "cut.zip", "empty/.keep"]))
    monkeypatch.setenv("CASSIMG_DATA", str(tmp_path / "cache"))
    with pytest.raises(DatasetError, match=complaint):
        listing(source)
