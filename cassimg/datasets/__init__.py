"""Collections of images: folders, zips, the built-in samples and MSRC."""

from cassimg.datasets.catalogue import CATALOGUE, data_folder, find_copy
from cassimg.datasets.fetching import fetch
from cassimg.datasets.items import Dataset, Item
from cassimg.datasets.opening import open_dataset

__all__ = ["CATALOGUE", "Dataset", "Item", "data_folder", "fetch", "find_copy", "open_dataset"]
