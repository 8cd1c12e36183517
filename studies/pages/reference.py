"""A Sphinx extension that writes the tables of notebook parameters from the notebooks themselves."""

import ast
import io
import re
import tokenize
from pathlib import Path
from typing import Any

import nbformat
import yaml

from .. import ROOT

MARKER = "% The build writes a table for each notebook here: see studies/pages/reference.py."
SHARED = ("workers", "scheduler", "output", "recompute", "overwrite")
USUAL = {"seed": "of all random choices", "folds": "of the cross-validation"}  # where a notebook says no more


def described(source: str) -> dict[str, tuple[str, str]]:
    """Each parameter's default, and the comments beside it or on the lines above it."""
    tokens = tokenize.generate_tokens(io.StringIO(source).readline)
    comments = {t.start[0]: t.string.lstrip("# ") for t in tokens if t.type == tokenize.COMMENT}
    found, first = {}, 1
    for node in ast.parse(source).body:
        last = node.end_lineno or node.lineno
        if isinstance(node, ast.Assign):
            meaning = " ".join(text for line, text in comments.items() if first <= line <= last)
            found[ast.unparse(node.targets[0])] = (ast.unparse(node.value), meaning)
        first = last + 1
    return found


def section(path: Path) -> str:
    cells = nbformat.read(path, as_version=4).cells
    (source,) = [cell.source for cell in cells if "parameters" in cell.metadata.get("tags", [])]
    parameters = described(source)
    lines = [f"### {path.stem}", "", f"Chapter: {{doc}}`/notebooks/{path.stem}`.", ""]
    if shared := [f"`{name}`" for name in SHARED if name in parameters]:
        lines[2] += f" Of the shared parameters it takes {', '.join(shared)}."
    rows = [
        f"| `{name}` | `{default}` | {_literal(meaning or USUAL.get(name, ''))} |"
        for name, (default, meaning) in parameters.items()
        if name not in SHARED
    ]
    if rows:
        lines += ["| Parameter | Default | Meaning |", "|---|---|---|", *rows, ""]
    return "\n".join(lines)


def tables() -> str:
    """A section for each notebook, in the book's order."""
    contents = yaml.safe_load((ROOT / "book" / "_toc.yml").read_text(encoding="utf-8"))
    pages = [ROOT / f"{page['file']}.ipynb" for part in contents["parts"] for page in part["chapters"]]
    return "\n".join(section(page) for page in pages if page.exists())


def _literal(text: str) -> str:
    return re.sub(r"([\\*_$|<\[\]])", r"\\\1", text)


def _fill(app: Any, name: str, source: list[str]) -> None:
    if MARKER in source[0]:
        source[0] = source[0].replace(MARKER, tables())


def setup(app: Any) -> dict[str, bool]:
    app.connect("source-read", _fill)
    return {"parallel_read_safe": True}
