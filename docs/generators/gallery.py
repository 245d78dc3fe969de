"""The gallery: each script of examples/, beside what it printed and drew when it was run."""

import ast
import contextlib
import io
import runpy
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

_DOCS = Path(__file__).parents[1]
_PICTURES = Path("pictures", "gallery")
_FIRST = ("reconstruct_photo", "search_animation", "sparse_vector", "own_method", "evaluate_folder")


def write(introduction: str) -> str:
    shutil.rmtree(_DOCS / _PICTURES, ignore_errors=True)
    (_DOCS / _PICTURES).mkdir()
    folder = _DOCS.parent / "examples"
    scripts = dict.fromkeys(
        [folder / f"{name}.py" for name in _FIRST] + sorted(folder.glob("*.py"))
    )
    return "\n\n".join([introduction, *(part for script in scripts for part in _show(script))])


def _show(script: Path) -> Iterator[str]:
    source = script.read_text(encoding="utf-8")
    module = ast.parse(source)
    question, _, answer = ast.get_docstring(module).partition("\n")
    code = "\n".join(source.splitlines()[module.body[0].end_lineno :]).strip()
    yield f"(example-{script.stem})=\n## {question}\n{answer}"
    printed = io.StringIO()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        with contextlib.redirect_stdout(printed), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: print(f"note: {message}")
            runpy.run_path(str(script), run_name="__main__")
        pictures = sorted(path for path in Path().iterdir() if path.suffix in (".png", ".gif"))
        for picture in pictures:
            shutil.copy(picture, _DOCS / _PICTURES / f"{script.stem}.{picture}")
    if not (pictures and printed.getvalue()):
        raise RuntimeError(f"examples/{script.name} must print something and draw a picture")
    yield " ".join(f"![{name}]({_PICTURES.as_posix()}/{script.stem}.{name})" for name in pictures)
    yield f"```{{code-block}} python\n:caption: examples/{script.name}\n{code}\n```"
    yield f"```output\n{printed.getvalue()}```"
