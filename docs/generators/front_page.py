"""The site's front page: the README, whose table of pages also makes the side bar."""

import re
from pathlib import Path

_README = Path(__file__).parents[2] / "README.md"
_ROW = re.compile(r"^\|(?P<part>[^|]*)\| \[(?P<title>[^]]+)\]\(docs/(?P<page>[\w-]+)\.md\)", re.M)


def write(_stub: str) -> str:
    readme = _README.read_text(encoding="utf-8")
    parts: list[list[str]] = []
    for row in _ROW.finditer(readme):
        if caption := row["part"].strip(" *"):
            parts.append([":hidden:", f":caption: {caption}"])
        parts[-1].append(f"{row['title']} <{row['page']}>")
    trees = ["\n".join(["```{toctree}", *lines, "```"]) for lines in parts]
    from_docs = re.sub(r"\]\((?!https:|#)", "](../", readme).replace("](../docs/", "](")
    return "\n\n".join([from_docs, *trees])
