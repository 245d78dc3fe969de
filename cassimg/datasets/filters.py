"""Keeping and leaving out a dataset's files by glob patterns."""

from collections.abc import Iterable
from fnmatch import fnmatchcase

from cassimg.datasets.items import Dataset, Item, printable
from cassimg.errors import DatasetError, OptionError, note

Globs = str | Iterable[str] | None


def filtered(dataset: Dataset, include: Globs, exclude: Globs) -> Dataset:
    """Keep the files that match any of `include`, if given, and none of `exclude`."""
    wanted = _matching(dataset, include, "include")
    unwanted = _matching(dataset, exclude, "exclude") or set()
    items = [
        item
        for item in dataset.items
        if (wanted is None or item.name in wanted) and item.name not in unwanted
    ]
    if not items:
        raise DatasetError(
            f"`include` and `exclude` leave none of the {len(dataset.items)} files; "
            f"they have names like {dataset.items[0].name}"
        )
    return dataset._replace(items=items)


def _matching(dataset: Dataset, globs: Globs, option: str) -> set[str] | None:
    patterns = (
        list(globs) if isinstance(globs, Iterable) and not isinstance(globs, str) else [globs]
    )
    if globs is None or not patterns:
        return None
    names: set[str] = set()
    for pattern in patterns:
        if not isinstance(pattern, str):
            raise OptionError(f"`{option}` takes patterns such as '*_mask.png', not {pattern!r}")
        found = {item.name for item in dataset.items if _matches(item, pattern, dataset.location)}
        if not found and (option == "exclude" or len(patterns) > 1):
            note(f"`{option}` has the pattern {pattern!r}, which matches no file")
        names |= found
    return names


def _matches(item: Item, pattern: str, location: str) -> bool:
    """Try a pattern on the file's name, its path, and each folder that it is in."""
    pattern = _plain(pattern).removeprefix("./").removeprefix("**/").rstrip("/")
    paths = [f"/{_plain(item.name).removeprefix('sample:')}", f"/{_plain(item.name)}"]
    # Only a pattern that spells a folder out reaches above the dataset, or *mask* could match all.
    if "/" in pattern and not pattern.startswith("*"):
        paths.append(f"/{_plain(location)}/{_plain(item.name)}")
    return any(fnmatchcase(path, f"*/{pattern}{below}") for path in paths for below in ("", "/*"))


def _plain(path: str) -> str:
    return printable(path.replace("\\", "/")).casefold()
