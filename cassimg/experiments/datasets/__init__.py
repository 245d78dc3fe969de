"""Collections of images: folders, zips, the built-in samples and MSRC."""

from cassimg.experiments.datasets.catalogue import CATALOGUE, data_folder, find_copy
from cassimg.experiments.datasets.fetching import fetch
from cassimg.experiments.datasets.items import Dataset, Item
from cassimg.experiments.datasets.opening import open_dataset

__all__ = ["CATALOGUE", "Dataset", "Item", "data_folder", "fetch", "find_copy", "open_dataset"]
