"""Downloading a known dataset, and checking what arrived."""

from pathlib import Path
from tempfile import TemporaryDirectory

from cassimg.datasets import msrc
from cassimg.datasets.catalogue import CATALOGUE, Known, data_folder, find_copy
from cassimg.datasets.opening import open_dataset
from cassimg.errors import CassimgError, DatasetError, ImageError, OutputError
from cassimg.files import PathLike, check_writable, make_folder
from cassimg.images import decode_picture

_TIMEOUT_SECONDS = 30
_CHUNK_BYTES = 1 << 16


def fetch(
    name: str, *, to: PathLike | None = None, url: str | None = None, progress: bool = False
) -> Path:
    """Return the path of a checked copy of a dataset, downloading it if there is none.

    Parameters
    ----------
    name
        ``"msrc"``. Its terms are in ``CATALOGUE[name].terms``.
    to
        The folder to keep it in; by default ``CASSIMG_DATA``, or else the user's cache.
    url
        A mirror to use in place of the publisher's address.
    progress
        Whether to show a progress bar.
    """
    known = find_known(name)
    if known.url is None:
        raise DatasetError(f"{name} is built in, so there is nothing to fetch; just evaluate it")
    if copy := find_copy(known, to):
        if fault := _find_fault(copy, known):
            raise DatasetError(
                f"{copy} is no good copy of {name} ({fault}); move it away and retry"
            )
        return copy
    target = make_folder(data_folder(to)) / known.copies[0]
    check_writable(target)
    url = url or known.url
    try:
        with TemporaryDirectory(prefix=".cassimg-", dir=target.parent) as scratch:
            arrived = Path(scratch) / target.name
            if fault := _download(url, arrived, progress) or _find_fault(arrived, known):
                raise DatasetError(
                    f"cannot fetch {name} from {url} ({fault}); get the zip another way and save "
                    f"it as {target}, or give the path of any copy in place of {name}"
                )
            return arrived.replace(target)
    except OSError as error:
        raise OutputError(
            f"cannot write {target}: {error.strerror}; choose another place"
        ) from error


def find_known(name: str) -> Known:
    """Look a dataset up by its name."""
    if name.lower() not in CATALOGUE:
        raise DatasetError(f"unknown dataset {name!r}; choose from {', '.join(CATALOGUE)}")
    return CATALOGUE[name.lower()]


def _download(url: str, target: Path, progress: bool) -> str | None:
    """Return what went wrong, if anything."""
    import pooch

    downloader = pooch.HTTPDownloader(progress, _CHUNK_BYTES, timeout=_TIMEOUT_SECONDS)
    try:
        downloader(url, str(target), None)
    except (OSError, ValueError) as error:
        if (response := getattr(error, "response", None)) is not None:
            return f"the server answered {response.status_code} {response.reason}"
        cause: BaseException = error
        while earlier := cause.__cause__ or cause.__context__:
            cause = earlier
        return f"{type(cause).__name__}: {cause}"
    return None


def _find_fault(path: Path, known: Known) -> str | None:
    """Judge a copy by its contents, as no checksum is published."""
    try:
        with open_dataset(path) as dataset:
            items = [
                item for item in dataset.items if item.category and dataset.title == msrc.TITLE
            ]
            if len(items) != known.images:
                return f"it holds {len(items)} of the {known.images} photographs"
            for item in items:
                try:
                    decode_picture(item.read(), item.name)
                except ImageError:
                    return f"{item.name} in it is damaged"
    except CassimgError:
        return "it is empty, cut off or no zip"
    return None
