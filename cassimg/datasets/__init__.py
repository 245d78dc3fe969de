"""Collections of images: folders, archives, lists, and the datasets that have a name."""

from cassimg.datasets.catalogue import CATALOGUE, data_folder, find_copy
from cassimg.datasets.fetching import fetch
from cassimg.datasets.items import Dataset, Item
from cassimg.datasets.opening import Source, open_dataset

__all__ = [
    "CATALOGUE",
    "Dataset",
    "Item",
    "Source",
    "data_folder",
    "fetch",
    "find_copy",
    "open_dataset",
]
