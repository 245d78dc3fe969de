"""The report's sections, and the page around them."""

from collections.abc import Iterable, Iterator, Sequence
from importlib.resources import files
from xml.etree.ElementTree import Element

from cassimg.figures import labels
from cassimg.studies.findings import Evaluation
from cassimg.studies.grid import Row
from cassimg.studies.report import charts, wording
from cassimg.studies.report.examples import Example
from cassimg.studies.report.markup import embedded_image, table, tag, to_html
from cassimg.studies.store import layout
from cassimg.studies.store.settings import Settings, spell

Content = Iterator[Element]

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_CLASSES = 50
_MOST_FILES = 200


def render_report(
    evaluation: Evaluation, examples: Sequence[Example], settings: Settings, history: list[Settings]
) -> str:
    """Return the whole page."""
    sections = {
        "Summary": _summary(evaluation),
        "By class": _classes(evaluation),
        "PSNR against SNR": _against_snr(evaluation),
        "Paired differences": _differences(evaluation),
        "Reconstructions": _reconstructions(examples),
        "Skipped files": _file_list(evaluation.skipped, "reason", layout.SKIPPED),
        "Notes": _file_list(evaluation.notes, "note", layout.NOTES),
        "Settings": _settings(settings, history),
    }
    title = f"Evaluation of {evaluation.title}"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("title", title),
        tag("style", files("cassimg.studies.report").joinpath("style.css").read_text("utf-8")),
    )
    body = tag("body", tag("h1", title), tag("p", f"{wording.headline(evaluation)}."))
    for heading, content in sections.items():
        if parts := list(content):
            body.append(tag("section", tag("h2", heading), *parts))
    return f"<!DOCTYPE html>\n{to_html(tag('html', head, body, lang='en'))}\n"


def _summary(evaluation: Evaluation) -> Content:
    yield table(wording.summary_table(evaluation.overall))
    yield _remark(
        "Means over the images, ± their standard errors. Higher is better for PSNR and SSIM. "
        "The set difference counts the coefficients missed and those wrongly chosen, so lower is "
        "better."
    )
    yield from (tag("p", caveat) for caveat in wording.caveats(evaluation))


def _classes(evaluation: Evaluation) -> Content:
    lines = [row for row in evaluation.summary if row["scope"] == "class" and row["images"]]
    if not lines:
        yield _remark("The images have no classes. Subfolders of a dataset are its classes.")
        return
    first_run = lines[:: len(evaluation.overall)]
    if len(first_run) > _MOST_CLASSES:
        ranked = [row["class"] for row in sorted(first_run, key=lambda row: row["psnr_db"])]
        shown = {*ranked[: _MOST_CLASSES // 2], *ranked[-_MOST_CLASSES // 2 :]}
        lines = [row for row in lines if row["class"] in shown]
        yield _remark(
            f"Of {len(ranked)} classes, these are the {_MOST_CLASSES // 2} best and worst for "
            f"{labels.run_label(lines[0])}. {layout.SUMMARY} has them all."
        )
    for score, name, unit in (
        ("psnr_db", "PSNR", " (dB)"),
        ("set_difference", "Set difference", ""),
    ):
        limits = charts.shared_limits(lines, score)
        yield tag("h3", name)
        yield _panels(
            (charts.per_class(group, score, name + unit, limits) for group in _by_snr(lines)),
            f"{name} per class",
        )
    yield _remark("Bars show one standard error." + _omissions(lines, "psnr_db"))
    header, *cells = wording.summary_table(lines)
    rows = [
        (wording.class_label(row["class"]), *text, str(row["images"]))
        for row, text in zip(lines, cells, strict=True)
    ]
    numbers = table([("class", *header, "images"), *rows], text_columns=2)
    yield tag("details", tag("summary", "The numbers for each class"), numbers)


def _against_snr(evaluation: Evaluation) -> Content:
    lines = evaluation.overall
    yield _panels([charts.against_snr(lines)], "PSNR against SNR")
    advice = "" if len(_by_snr(lines)) > 1 else " For curves, give several SNRs, as --snr 16,10,4."
    yield _remark("Bars show one standard error." + _omissions(lines, "psnr_db") + advice)


def _differences(evaluation: Evaluation) -> Content:
    psnr, ssim, sets = (
        [row for row in evaluation.differences if row["score"] == score]
        for score in ("psnr_db", "ssim", "set_difference")
    )
    if not psnr:
        yield _remark("There is one method, so there is nothing to pair.")
        return
    yield _panels(map(charts.paired, _by_snr(psnr)), "Paired differences in PSNR")
    header = ("methods", "SNR (dB)", "PSNR (dB)", "higher PSNR on", "SSIM", "set difference")
    rows = [
        (
            f"{pair['first']} \N{MINUS SIGN} {pair['second']}",
            wording.level_label(pair["snr_db"]),
            _interval(pair, "+.2f", evaluation.images),
            f"{pair['first_higher']} of {evaluation.images}",
            _interval(similarity, "+.3f", evaluation.images),
            _interval(support, "+.1f", evaluation.images),
        )
        for pair, similarity, support in zip(psnr, ssim, sets, strict=True)
    ]
    yield table([header, *rows])
    yield _remark(
        "The first method minus the second, image by image: the mean and its 95% confidence "
        "interval (Student's t, not corrected for the number of pairs). An image on which either "
        "score is infinite or undefined is left out of that mean."
    )


def _interval(pair: Row, style: str, images: int) -> str:
    text = wording.number(pair["difference"], style)
    if pair["low"] is not None:
        text += f" [{pair['low']:{style}}, {pair['high']:{style}}]"
    if 0 < pair["images"] < images:
        text += f" on {wording.counted(pair['images'], 'image')}"
    return text


def _reconstructions(examples: Sequence[Example]) -> Content:
    if not examples:
        return
    first = examples[0].scores.rows()[0][0]
    yield _remark(
        f"Ranked by the PSNR of {first.label}, and shown for the first trial, "
        f"{wording.condition_label(first.snr_db)}."
    )
    for rank, item, scores in examples:
        rows = scores.rows()
        captions = [("Original", labels.shape_label(tuple(rows[0][1]["shape"])))]
        captions += [(run.label, labels.psnr_label(row["psnr_db"])) for run, row in rows]
        figures = (
            tag(
                "figure",
                embedded_image(picture, "png", f"{name}: {item.name}"),
                tag("figcaption", tag("b", name), f" {detail}"),
            )
            for picture, (name, detail) in zip(scores.pictures, captions, strict=True)
        )
        aside = "" if item.name.startswith(item.category) else f" ({item.category})"
        yield tag("h3", f"{rank}: {item.name}{aside}")
        yield tag("div", *figures, class_="pictures")


def _file_list(rows: Sequence[Row], column: str, file_name: str) -> Content:
    if rows:
        cells = [(row["image"], row[column]) for row in rows[:_MOST_FILES]]
        yield tag("div", table([("file", column), *cells], text_columns=2), class_="wraps")
    if len(rows) > _MOST_FILES:
        yield _remark(
            f"These are the first {_MOST_FILES} of {len(rows)}; {file_name} has them all."
        )


def _settings(settings: Settings, history: list[Settings]) -> Content:
    flags = [
        f"--{name.replace('_', '-')}" + ("" if value is True else f" {spell(value)}")
        for name, value in settings.items()
        if name != "own_methods" and value is not False and value not in (None, [])
    ]
    yield tag("p", *(tag("code", f"{flag} ") for flag in flags))
    stacks = (", ".join(map(" ".join, entry["versions"].items())) for entry in history)
    yield from (_remark(f"Made with {stack}.") for stack in dict.fromkeys(stacks))


def _by_snr(lines: Sequence[Row]) -> list[list[Row]]:
    levels = dict.fromkeys(row["snr_db"] for row in lines)
    return [[row for row in lines if row["snr_db"] == level] for level in levels]


def _omissions(lines: Sequence[Row], score: str) -> str:
    missing = sum(not charts.is_drawable(row[score]) for row in lines)
    return f" Not drawn: {wording.counted(missing, 'infinite mean')}." if missing else ""


def _panels(drawings: Iterable[bytes], description: str) -> Element:
    images = (embedded_image(drawing, "svg+xml", description) for drawing in drawings)
    return tag("div", *images, class_="panels")


def _remark(text: str) -> Element:
    return tag("p", text, class_="remark")
