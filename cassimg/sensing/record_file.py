"""The record file: a JSON header and plain arrays in an ``.npz``. See docs/records.md."""

import io
import math
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from cassimg.bases import make_basis
from cassimg.errors import RecordError
from cassimg.files import PathLike, check_writable, replacing
from cassimg.sensing.budget import Budget
from cassimg.sensing.orders import Listing, Order, Shuffle
from cassimg.sensing.query import Query
from cassimg.sensing.record import Batch, Record, Terms
from cassimg.sensing.sensor import OTHER_BASES
from cassimg.version import __version__

FORMAT = "cassimg record"
VERSION = 1

Arrays = dict[str, NDArray[Any]]
Json = dict[str, Any]

_STORED = "stored"
_FLOAT_COLUMNS = ("amplitudes", "readings", "noise", "term_values")
_ZIP_SIGNATURE = b"PK\x03\x04"
_FOREIGN = "it is not a cassimg record; make one with --record or record.save"
_VALID_SETTINGS: dict[str, Callable[[Any], bool]] = {
    "method": lambda value: type(value) is str,
    "refine": lambda value: type(value) is bool,
    "k": lambda value: _is_whole(value, least=1),
    "epsilon": lambda value: _is_finite(value),
    "seed": lambda value: value is None or _is_whole(value),
    "snr_db": lambda value: value in (None, math.inf) or _is_finite(value),
    "bit_depth": lambda value: value in (8, 16),
    "dtype": lambda value: value in ("float32", "float64"),
    "frames": lambda value: _is_whole(value),
    "exposure": lambda value: _is_finite(value),
    "white": lambda value: _is_finite(value) and value > 0,
}


def save_record(record: Record, path: PathLike) -> None:
    """Write a record. A failure leaves an existing file whole."""
    import json

    check_writable(path)
    columns = _ColumnWriter()
    try:
        text = json.dumps(_describe(record, columns), allow_nan=False, default=np.generic.item)
    except (TypeError, ValueError) as error:
        raise RecordError(
            f"cannot write {path}: record.settings may hold only text, finite numbers, lists and "
            "dicts"
        ) from error
    with replacing(path) as file:
        _write_archive(file, {"header": np.array(text.encode()), **columns.arrays()})


def load_record(path: PathLike) -> Record:
    """Open a file that ``record.save`` or ``--record`` wrote. No code in it is run.

    Raises
    ------
    RecordError
        If the file is missing, damaged, no record, or of a newer version of the format.

    Examples
    --------
    >>> import cassimg, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cassimg.recover(np.arange(64), k=2).record.save(f"{folder}/run.npz")
    ...     load_record(f"{folder}/run.npz")
    <record of 20 measurements in a pixel basis>
    """
    try:
        with Path(path).open("rb") as file:
            header, arrays = _read_archive(file if file.seekable() else io.BytesIO(file.read()))
        return _rebuild(header, _ColumnReader(arrays))
    except RecordError as error:
        raise RecordError(f"cannot open {path}: {error}") from error.__cause__
    except OSError as error:
        cause = error.strerror or error
        raise RecordError(f"cannot open {path}: {cause}; check the path") from error
    except Exception as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else error
        raise RecordError(
            f"cannot open {path}: its contents are inconsistent ({reason}); use another copy"
        ) from error


class _ColumnWriter:
    """Describes each run of numbers as a constant or a range, or else adds it to its array."""

    def __init__(self) -> None:
        self._parts: dict[str, list[NDArray[Any]]] = defaultdict(list)

    def put(self, name: str, values: NDArray[Any] | None) -> object:
        if values is None:
            return None
        values = values.astype(_type_of(name), copy=False)
        if name != "readings" and len(values):
            if (values == values[0]).all():
                return values[0].item()
            if name not in _FLOAT_COLUMNS and np.ptp(steps := np.diff(values)) == 0:
                return {"first": values[0].item(), "step": steps[0].item()}
        self._parts[name].append(values)
        return _STORED

    def arrays(self) -> Arrays:
        arrays = {name: np.concatenate(parts) for name, parts in self._parts.items()}
        for name, values in arrays.items():
            if name not in _FLOAT_COLUMNS:
                arrays[name] = values.astype(np.min_scalar_type(-1 - abs(values).max(initial=0)))
        return arrays


class _ColumnReader:
    """Inverts `_ColumnWriter`, if asked in the same order."""

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays
        self._taken: Counter[str] = Counter()

    def take(self, name: str, column: Any, count: int) -> NDArray[Any]:
        if column == _STORED:
            values = self._arrays[name][self._taken[name] :][:count]
            _require(values.shape == (count,), f"there are too few {name}")
            self._taken[name] += count
        elif isinstance(column, dict):
            values = column["first"] + column["step"] * np.arange(count)
        else:
            values = np.array(column).reshape(())
        values = values.astype(_type_of(name), casting="same_kind", copy=False)
        _require(np.isfinite(values).all(), f"the {name} are not all finite")
        return np.broadcast_to(values, count)

    def check_used_up(self) -> None:
        for name, count in self._taken.items():
            _require(count == len(self._arrays[name]), f"there are too many {name}")


def _describe(record: Record, columns: _ColumnWriter) -> Json:
    basis, settings = record.basis, record.settings
    orders = dict.fromkeys(batch.query.order for batch in record.batches)
    places = {order: place for place, order in enumerate(filter(None, orders))}
    return {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "basis": {"name": basis.name, "shape": basis.shape, "level": basis.level},
        "budget": record.budget._asdict(),
        "settings": settings | ({"snr_db": "inf"} if settings.get("snr_db") == math.inf else {}),
        "orders": [_describe_order(order, columns) for order in places],
        "batches": [_describe_batch(batch, places, columns) for batch in record.batches],
        "terms": None if record.terms is None else _describe_terms(record.terms, columns),
    }


def _describe_order(order: Order, columns: _ColumnWriter) -> Json:
    if isinstance(order, Shuffle):
        # As text, because many JSON readers keep only 53 bits of a number.
        seed = str(order.seed)
        return {"kind": "shuffle", "size": order.size, "seed": seed, "signed": bool(order.signed)}
    return {
        "kind": "listing",
        "size": order.size,
        "indices": columns.put("indices", order.indices),
        "signs": columns.put("signs", order.signs),
    }


def _describe_batch(batch: Batch, places: dict[Order, int], columns: _ColumnWriter) -> Json:
    query = batch.query
    return {
        "rows": len(query),
        "basis": query.basis,
        "order": None if query.order is None else places[query.order],
        "starts": columns.put("starts", query.starts),
        "lengths": columns.put("lengths", query.lengths),
        "splits": columns.put("splits", query.splits),
        "amplitudes": columns.put("amplitudes", query.amplitudes),
        "readings": columns.put("readings", batch.readings),
        "noise": columns.put("noise", batch.noise),
    }


def _describe_terms(terms: Terms, columns: _ColumnWriter) -> Json:
    return {
        "count": len(terms.indices),
        "term_indices": columns.put("term_indices", terms.indices),
        "term_values": columns.put("term_values", terms.values),
    }


def _rebuild(header: Json, columns: _ColumnReader) -> Record:
    name, shape, level = (header["basis"][key] for key in ("name", "shape", "level"))
    energy, measurements = header["budget"]["energy"], header["budget"]["measurements"]
    _require(all(map(_is_whole, (*shape, level))), "the shape and the level must be whole")
    _require(_is_finite(energy) and _is_whole(measurements), "the budget must be finite")
    record = Record(make_basis(name, tuple(shape), level), Budget(energy, measurements))
    n = record.basis.size
    record.settings = _rebuild_settings(header["settings"], n)
    orders = dict(enumerate(_rebuild_order(entry, columns) for entry in header["orders"]))
    for entry in header["batches"]:
        record.add(_rebuild_batch(entry, orders, columns, n))
    if header["terms"] is not None:
        record.terms = _rebuild_terms(header["terms"], columns, n)
    columns.check_used_up()
    return record


def _rebuild_settings(stored: Json, n: int) -> Json:
    settings = stored | ({"snr_db": math.inf} if stored.get("snr_db") == "inf" else {})
    for name, is_valid in _VALID_SETTINGS.items():
        if name in settings:
            _require(is_valid(settings[name]), f"{name} cannot be {settings[name]!r}")
    _require(settings.get("k", 1) <= n, "k is more than n")
    _require(("frames" in settings) == ("exposure" in settings), "frames go with an exposure")
    return settings


def _rebuild_order(entry: Json, columns: _ColumnReader) -> Order:
    size = entry["size"]
    _require(entry["kind"] in ("shuffle", "listing") and _is_whole(size), "an order is unknown")
    if entry["kind"] == "shuffle":
        seed = int(entry["seed"])
        _require(0 <= seed < 1 << 64, "a seed is out of range")
        return Shuffle(size, seed, bool(entry["signed"]))
    signs = None if entry["signs"] is None else columns.take("signs", entry["signs"], size)
    return Listing(columns.take("indices", entry["indices"], size), signs)


def _rebuild_batch(entry: Json, orders: dict[int, Order], columns: _ColumnReader, n: int) -> Batch:
    def column(name: str) -> NDArray[Any]:
        return columns.take(name, entry[name], entry["rows"])

    _require(entry["basis"] in (None, *OTHER_BASES), "a batch has an unknown basis")
    readings, noise = column("readings"), column("noise")
    _require((noise >= 0).all(), "the noise is negative")
    query = Query(
        column("starts"),
        column("lengths"),
        column("amplitudes"),
        order=None if entry["order"] is None else orders[entry["order"]],
        splits=None if entry["splits"] is None else column("splits"),
        basis=entry["basis"],
    )
    query.check(n)
    return Batch(query, readings, noise)


def _rebuild_terms(entry: Json, columns: _ColumnReader, n: int) -> Terms:
    indices, values = (
        columns.take(name, entry[name], entry["count"]).copy()
        for name in ("term_indices", "term_values")
    )
    is_rising = (np.diff(indices, prepend=-1, append=n) > 0).all()
    _require(len(indices) and is_rising, "the terms' indices must rise, and stay below n")
    return Terms(indices, values)


def _write_archive(file: BinaryIO, arrays: Arrays) -> None:
    """Write what `numpy.savez` would, but undated, and without trying to compress noise."""
    from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile, ZipInfo

    with ZipFile(file, "w") as archive:
        for name, values in arrays.items():
            buffer = io.BytesIO()
            np.lib.format.write_array(buffer, values, version=(1, 0), allow_pickle=False)
            packing = ZIP_STORED if name in ("readings", "term_values") else ZIP_DEFLATED
            archive.writestr(ZipInfo(f"{name}.npy"), buffer.getbuffer(), packing, compresslevel=1)


def _read_archive(file: BinaryIO) -> tuple[Json, Arrays]:
    from zipfile import ZipFile

    def read(member: str) -> NDArray[Any]:
        # Reading a member whole is what makes zipfile verify its checksum.
        return np.lib.format.read_array(io.BytesIO(archive.read(member)), allow_pickle=False)

    if not (signature := file.read(len(_ZIP_SIGNATURE))):
        raise RecordError("it is empty; use another copy")
    if signature != _ZIP_SIGNATURE:
        raise RecordError(_FOREIGN)
    try:
        with ZipFile(file) as archive:
            members = archive.namelist()
            header = _parse_header(read("header.npy") if "header.npy" in members else None)
            return header, {m.removesuffix(".npy"): read(m) for m in members if m.endswith(".npy")}
    except RecordError:
        raise
    except Exception as error:
        raise RecordError("it is damaged or cut off; use another copy") from error


def _parse_header(stored: NDArray[Any] | None) -> Json:
    import json

    try:
        header = None if stored is None else json.loads(stored.item())
    except (TypeError, ValueError):
        header = None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise RecordError(_FOREIGN)
    _require(_is_whole(header["version"], least=1), "the version must be whole")
    if header["version"] > VERSION:
        raise RecordError(
            f"it has the newer format version {header['version']}, and cassimg {__version__} "
            f"reads up to version {VERSION}; upgrade cassimg"
        )
    return header


def _type_of(column: str) -> type[np.generic]:
    if column in _FLOAT_COLUMNS:
        return np.float64
    return np.int8 if column == "signs" else np.int64


def _is_whole(value: object, *, least: int = 0) -> bool:
    return type(value) is int and value >= least


def _is_finite(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def _require(condition: object, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)
