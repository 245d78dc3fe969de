"""A Sphinx extension that completes the pages which come from the README, the code and examples."""

import re

from generators import commands, front_page, gallery, library

_COMPLETIONS = {
    "index": front_page.write,
    "gallery": gallery.write,
    "commands": commands.write,
    "library": library.write,
}


def setup(application):
    application.connect("source-read", _complete)
    application.connect("autodoc-process-docstring", library.before_napoleon, priority=400)
    application.connect("autodoc-process-docstring", library.after_napoleon, priority=600)


def _complete(application, page, source):
    if page in _COMPLETIONS:
        source[0] = _COMPLETIONS[page](source[0])
    # On the site, an example is best seen beside its pictures.
    source[0] = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](#example-\1)", source[0])
