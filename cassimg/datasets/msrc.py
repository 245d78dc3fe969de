"""Recognising the Microsoft Research Cambridge object images, version 2, by their layout."""

import re
from pathlib import PurePosixPath

from cassimg.datasets.items import Item, has_image_suffix

TITLE = "MSRC v2"
IMAGE_COUNT = 591
CLASSES = (
    *("grass", "tree", "building", "aeroplane", "cow", "face", "car", "bike", "sheep", "flower"),
    *("sign", "bird", "book", "chair", "cat", "dog", "road", "water", "body", "coast"),
)
"""By the row of the database, which is the first number in a photograph's name."""

_PHOTOGRAPH = r"(?i)([1-9]|1[0-9]|20)_[0-9]+_s\.(?:bmp|png)"
_LABEL_MAP = r"(?i)(?:^|/)(?:GroundTruth|SegmentationsGTHighQuality)/|_s_(?:HQ)?GT\.\w+$"


def recognise(items: list[Item]) -> list[Item] | None:
    """Return the photographs with their classes, or None if these files are not MSRC or part of it.

    Images in other folders make it a wider collection, in which none may be dropped.

    >>> names = ["Images/5_1_s.bmp", "GroundTruth/5_1_s_GT.bmp", "ClickMe.html"]
    >>> [item[:2] for item in recognise([Item(name, "", bytes) for name in names])]
    [('5_1_s.bmp', 'cow')]
    """
    images = [
        (PurePosixPath(item.name), item)
        for item in items
        if has_image_suffix(item.name) and not re.search(_LABEL_MAP, item.name)
    ]
    homes = {path.parent for path, _ in images if _class_of(path.name)}
    if len(homes) != 1:
        return None
    home = homes.pop()
    if home.name.lower() not in ("", "images"):
        return None
    if any(path.parent not in (home, home.parent) for path, _ in images):
        return None
    photographs = [
        Item(path.name, _class_of(path.name), item.read)
        for path, item in images
        if path.parent == home
    ]
    classified = sum(bool(item.category) for item in photographs)
    return photographs if 2 * classified >= len(images) else None


def _class_of(name: str) -> str:
    match = re.fullmatch(_PHOTOGRAPH, name)
    return CLASSES[int(match[1]) - 1] if match else ""
