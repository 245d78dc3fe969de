"""Building HTML as a tree, so that no name can ever be taken for markup."""

from base64 import b64encode
from collections.abc import Sequence
from xml.etree.ElementTree import Element, tostring


def tag(name: str, /, *children: Element | str, **attributes: str) -> Element:
    """Make an element. Strings become text, and ``class_`` stands for ``class``.

    >>> to_html(tag("p", "<b>", tag("i", "x"), "&", class_="a"))
    '<p class="a">&lt;b&gt;<i>x</i>&amp;</p>'
    """
    element = Element(
        name, {key.rstrip("_").replace("_", "-"): value for key, value in attributes.items()}
    )
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif len(element):
            element[-1].tail = (element[-1].tail or "") + child
        else:
            element.text = (element.text or "") + child
    return element


def to_html(element: Element) -> str:
    """Write an element out."""
    return tostring(element, encoding="unicode", method="html")


def table(rows: Sequence[Sequence[str]], *, text_columns: int = 1) -> Element:
    """Make a table whose first row is its header: text on the left, and then numbers.

    A row of one cell is a heading for the rows below it.
    """

    def line(cells: Sequence[str], kind: str) -> Element:
        if len(cells) == 1:
            return tag("tr", tag("td", *cells, colspan=str(len(rows[0])), class_="text heading"))
        # On a phone the header is hidden, and each cell shows its own label.
        styles: list[dict[str, str]] = [{"class_": "text"}, {}]
        return tag(
            "tr",
            *(
                tag(kind, cell, data_label=label, **styles[at >= text_columns])
                for at, (label, cell) in enumerate(zip(rows[0], cells, strict=True))
            ),
        )

    body = tag("tbody", *(line(row, "td") for row in rows[1:]))
    return tag("div", tag("table", tag("thead", line(rows[0], "th")), body), class_="scrolls")


def embedded_image(data: bytes, kind: str, description: str) -> Element:
    """Make an image that carries its own data."""
    return tag("img", src=f"data:image/{kind};base64,{b64encode(data).decode()}", alt=description)
