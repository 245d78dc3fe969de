"""The record of a scan with a family of patterns."""

import math

import numpy as np

from cassimg.errors import OptionError, note
from cassimg.readings import inference
from cassimg.readings.columns import Numbers, by_frame
from cassimg.readings.evidence import estimate_noise
from cassimg.readings.families import Biorthogonal, Family, Fourier, Rows, Wavelet
from cassimg.readings.findings import Findings, choose_inversion, is_negative, start_record
from cassimg.readings.frames import are_parts, find_grouping, grouped
from cassimg.readings.inference import Judge, Verdict
from cassimg.readings.layout import Layout, Order, spell, told_order
from cassimg.readings.options import Bench, Scan, refuse
from cassimg.sensing import Batch, PatternBatch, Query, Record
from cassimg.tables import TableError

_LEAST_EVIDENCE, _LEAST_FADING, _POINTS = 20.0, 8.0, 0.1
_SOME_EDGES, _PLENTY = 2.0, 150.0
_FEWEST_TO_JUDGE = 48
_SMALLEST_TABLE = 8


def scan_record(
    table: Numbers, header: tuple[str, ...], name: str, kind: type[Family], scan: Scan, bench: Bench
) -> Record:
    """Match readings to the patterns of a family, and work out whatever was not told."""
    refuse(bench, "needs a file of patterns", "blocks", "patterns_variable")
    if not issubclass(kind, Wavelet):
        refuse(bench, "applies only to wavelets", "flip_details")
    order = told_order(scan, kind, name)
    frames, table_shape = _as_frames(table, header, kind, scan, order, bench)
    layout = _choose_layout(frames, table_shape, name, kind, order, scan, bench)
    family, places = layout.family, layout.places()
    if table_shape:  # A table is in no order of time, so a share of it is the coarsest.
        down, across = family.frequencies(places)
        coarse_first = np.argsort(np.maximum(down, across), kind="stable")
        frames, places = frames[coarse_first], places[coarse_first]
    if wanted := scan.wanted(family.basis.size):
        count, read = len(layout.first(wanted)), (len(frames) - layout.shift) // layout.steps
        if count > read + 1:
            share = read * (2 if kind is Fourier else 1) / family.basis.size
            raise OptionError(f"the readings cover only {share:.4g} of the pixels; lower `ratio`")
        places = places[:count]
    signal = inference.signal_of(frames, layout, places, bench)
    rows = inference.rows_of(signal, layout, places)
    if not len(rows.indices):
        raise TableError("not one pattern has all its readings; check the file, or `column`")
    invert = choose_inversion(is_negative(family.image(_summed(rows))), bench)
    if invert:
        rows = rows._replace(values=-rows.values)

    frame_noise = np.full(frames.shape[1], bench.noise)
    if bench.noise is None:
        lamp_gains = rows.gains / signal.lamp[rows.owners]
        unscaled = rows._replace(gains=lamp_gains * signal.noise_gain)
        frame_noise = estimate_noise(family, unscaled, signal.frame_noise)
    noise = np.outer(signal.noise_gain * rows.gains / signal.lamp[rows.owners], frame_noise)
    findings = Findings(
        options=layout.options() | ({"invert": True} if invert else {}),
        frames=grouped(frames, layout.steps, layout.shift)[: len(signal.values)],
        lamp=signal.lamp,
        is_kept=np.isin(np.arange(len(signal.values)), rows.owners),
        noise=frame_noise,
        offset=signal.offset,
        odd_white=signal.odd_white,
        is_timed=not table_shape,
    )
    record = start_record(name, family.basis, len(rows.indices), findings, scan, bench)
    values, noise = (a[:, 0] if frames.shape[1] == 1 else a for a in (rows.values, noise))
    if isinstance(family, Biorthogonal):
        patterns, sorter = family.patterns(rows)
        record.add_patterns(PatternBatch(patterns, values[sorter], noise[sorter]))
    else:
        record.add(Batch(Query.singles(rows.indices, 1.0), values, noise))
    return record


def _as_frames(
    table: Numbers,
    header: tuple[str, ...],
    kind: type[Family],
    scan: Scan,
    order: Order | None,
    bench: Bench,
) -> tuple[Numbers, tuple[int, int] | None]:
    """Return (frames, channels) and, if the readings lie in a table of coefficients, its shape."""
    if table.dtype.kind == "c" and kind is not Fourier:
        raise TableError("the readings are complex, which only fourier patterns give; check them")
    may_be_table = order is None or (isinstance(order, str) and order in kind.tables)
    if may_be_table and not (scan.pairs or scan.steps or bench.column):
        squeezed = np.squeeze(table)
        if shape := _table_shape(squeezed, scan.shape, may_be_padded=issubclass(kind, Wavelet)):
            return squeezed[: shape[0], : shape[1]].reshape(-1, 1), shape
    pixels = [math.prod(scan.shape)] if scan.shape else []
    counts = {count * steps for count in pixels for steps in kind.steps}
    frames = table if bench.column is not None else by_frame(table, header, counts)
    if len(frames) > _SMALLEST_TABLE and (np.diff(frames.real, axis=0) > 0).all():
        raise TableError(
            "the readings only ever rise, as frame numbers or times do; check that the file has "
            "the detector's column, or name it with `column`"
        )
    if (steps := frames.shape[1]) in kind.steps and scan.pairs is not False and steps > 1:
        flat = frames.reshape(-1, 1)
        if frames.dtype.kind != "c" and find_grouping(flat[:, 0], (steps,)) == (steps, 0):
            note(f"the {steps} columns add up alike, so they are taken for one pattern's frames")
            return flat, None
    return frames, None


def _table_shape(
    table: Numbers, told: tuple[int, int] | None, *, may_be_padded: bool
) -> tuple[int, int] | None:
    """Return the image's shape, if this is a table of its coefficients.

    A wavelet's table may be that of a larger image, with zeros for levels that were not measured.
    """
    if table.ndim != 2 or table.shape == told:
        return told if table.ndim == 2 else None
    side = len(table)
    if side != table.shape[1] or side < _SMALLEST_TABLE:
        return None
    filled = int(np.argwhere(np.nan_to_num(table)).max(initial=0)) + 1
    if not may_be_padded or filled < _SMALLEST_TABLE or side % filled:
        filled = side
    if told is None:
        return filled, filled
    return told if filled <= min(told) and max(told) <= side else None


def _choose_layout(
    frames: Numbers,
    table_shape: tuple[int, int] | None,
    name: str,
    kind: type[Family],
    order: Order | None,
    scan: Scan,
    bench: Bench,
) -> Layout:
    """Return the best layout that the options allow, and say if another is much better."""
    total = frames.sum(axis=1, keepdims=True)
    if np.isnan(total).all():
        raise TableError("no frame has a number in every column; check the file, or `column`")
    steps, start = _choose_steps(total[:, 0], kind, scan, is_table=bool(table_shape))
    near = [start, start - steps, start + steps][: 2 if start else 3]
    shifts = [0] if table_shape or issubclass(kind, Wavelet) else near + [0] * bool(start)
    free_orders: list[Order] = list(kind.tables if table_shape else kind.orders)
    patterns = (len(frames) + 1) // steps if steps > 1 else len(frames)
    free_shapes = [table_shape] if table_shape else inference.likely_shapes(kind, patterns, order)
    shapes = [scan.shape] if scan.shape else free_shapes
    told = {"level": scan.level, "transpose": scan.transpose, "flip_details": bench.flip_details}
    judge = Judge(total, bench)

    orders = free_orders if order is None else [order]
    own_shifts = shifts if bench.shift is None else [int(bench.shift)]
    allowed = inference.layouts(name, kind, shapes, orders, steps, own_shifts, told)
    chosen = judge.best(list(inference.possible(allowed)) or allowed[:1])
    if chosen is None:
        needed = len(allowed[0].places()) * steps
        raise TableError(
            f"there are {len(frames)} readings, but {spell(allowed[0].options())} has only "
            f"{needed} frames; check `size` and `{'steps' if kind is Fourier else 'pairs'}`, or "
            "`column`"
        )
    if len(frames) % steps and bench.shift is None and not chosen.layout.shift:
        raise TableError(
            f"there are {len(frames)} readings, which is no whole number of patterns of {steps} "
            "frames, so one was lost or added; if that was at the very end, set `shift=0`"
        )
    if patterns < _FEWEST_TO_JUDGE:
        return chosen.layout
    rivals = inference.layouts(
        name, kind, list(dict.fromkeys(shapes + free_shapes)), free_orders, steps, shifts, {}
    )
    is_free = order is None and not scan.shape and bench.shift is None and scan.level is None
    rival = None if is_free else judge.best(list(inference.possible(rivals)))
    _judge_fit(chosen, rival, name, patterns, is_told=order is not None)
    return chosen.layout


def _choose_steps(
    total: Numbers, kind: type[Family], scan: Scan, *, is_table: bool
) -> tuple[int, int]:
    """Return the frames of a pattern, and where the first whole pattern seems to start."""
    if is_table or total.dtype.kind == "c":
        refuse(scan, "does not apply to complex readings, which are combined already", "steps")
        return 1, 0
    found, start = find_grouping(total, kind.steps)
    if issubclass(kind, Wavelet) and 2 in kind.steps and len(total) % 2 == 0:
        found, start = 2 if found == 2 or are_parts(total) else 1, 0
    told = scan.steps or (None if scan.pairs is None else 1 + scan.pairs)
    if told is None and found == 1 and kind is Fourier:
        found = 3 if len(total) % 4 and not len(total) % 3 else 4
    if told is None or told == found:
        return found, start
    if found > 1:
        seen = f"`steps={found}`" if kind is Fourier else "`pairs=True`"
        note(f"the readings come in groups of {found} that belong together; try {seen}")
    elif len(total) > 8 * _FEWEST_TO_JUDGE:
        note(f"the readings show no sign of coming in groups of {told}; check that they do")
    return told, 0


def _judge_fit(
    chosen: Verdict, rival: Verdict | None, name: str, patterns: int, *, is_told: bool
) -> None:
    def is_picture(verdict: Verdict) -> bool:
        # Only a few bright points have a flat spectrum, and then their signs leave no doubt.
        fades = verdict.spectral > _LEAST_FADING or verdict.structural > _POINTS * patterns
        return fades and verdict.evidence > _LEAST_EVIDENCE

    if rival and is_picture(rival) and rival.beats(chosen):
        own, better = chosen.layout.options(), rival.layout.options()
        defaults = {"shift": 0, "transpose": False, "flip_details": False}
        differences = {
            key: value
            for key, value in (defaults | better).items()
            if value != (defaults | own).get(key)
        }
        note(f"the readings fit much worse as given than with {spell(differences)}; try that")
    elif not is_picture(chosen):
        doubt = f"nothing fits: as {name} patterns, these readings look like noise, not a picture"
        if not is_told:
            raise TableError(
                f"{doubt}, in every order; check `patterns` and `column`, give the lab's own "
                "`order` as a file, or name an order to see the result anyway"
            )
        note(f"{doubt}; do not trust the image")
    elif chosen.structural < _SOME_EDGES and chosen.spectral > _PLENTY:
        note(
            "the readings fade with frequency as a picture's do, but their signs show no edges, so "
            "the image may be scrambled; if the lab breaks ties in the order another way, give its "
            "`order` as a file of indices"
        )


def _summed(rows: Rows) -> Rows:
    return rows._replace(values=rows.values.sum(axis=1))
