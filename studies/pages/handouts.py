"""A lesson as a student gets it: no solutions, and nothing that needs the repository."""

import copy
import re

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell

BLANK = "# Your answer"
ARCHIVE = "colab.zip"
INSTALL = """\
# Run this cell first. It installs the package if it is missing; README.md says more.
import importlib.util
import pathlib
import shutil

if not pathlib.Path("course").is_dir():
    if not pathlib.Path("{archive}").exists():
        raise FileNotFoundError("Open this notebook in the course's folder, or upload {archive} first.")
    shutil.unpack_archive("{archive}")
if importlib.util.find_spec("mlgcp") is None:
    %pip install --quiet {wheel}
importlib.invalidate_caches()"""
CREDITS = "../book/reference/data.md"


def without_solutions(lesson: NotebookNode) -> NotebookNode:
    """A copy with a blank cell for each solution, no answers, and the captions that only the book shows."""
    handout = copy.deepcopy(lesson)
    cells, handout.cells = handout.cells, []
    for position, cell in enumerate(cells):
        tags = cell.metadata.get("tags", [])
        if "solution" in tags and cell.cell_type == "code":
            handout.cells.append(new_code_cell(_blank(cells[position + 1]), id=cell.id))
        elif not {"solution", "book-only"} & set(tags):
            if "check" in tags:
                cell.source, cell.metadata = _comment_and_call(cell)[1], {"tags": ["check"]}
            handout.cells.append(cell)
            if caption := cell.metadata.get("mystnb", {}).get("figure", {}).get("caption"):
                handout.cells.append(new_markdown_cell(f"**Figure.** {caption}", id=f"{cell.id}-caption"))
    return handout


def _comment_and_call(check: NotebookNode) -> tuple[str, str]:
    """A check's cell opens with a comment that says what `answer` must hold."""
    comment, call, arguments = check.source.partition("course.check(")
    return comment, call + arguments


def _blank(check: NotebookNode) -> str:
    return f"{BLANK}\n\n\n{_comment_and_call(check)[0]}answer = None"


def standalone(notebook: NotebookNode, wheel: str) -> NotebookNode:
    """A copy for the pack: it installs `wheel`, imports the pack's ``course``, and links only to the pack."""
    moved = copy.deepcopy(notebook)
    for cell in moved.cells:
        if cell.cell_type == "code":
            cell.source = cell.source.replace("from studies import course", "import course")
        else:
            cell.source = re.sub(r"\[([^\[\]]+)\]\((?!https?:)([^()\s]+)\)", _in_pack, cell.source)
    moved.cells.insert(1, new_code_cell(INSTALL.format(archive=ARCHIVE, wheel=wheel), id="install"))
    return moved


def _in_pack(link: re.Match[str]) -> str:
    label, target = link.groups()
    if target == CREDITS:
        return f"[{label}](data/README.md)"
    if lesson := re.search(r"lesson\d\.ipynb", target):
        return f"[{label}]({lesson[0]})"
    return label


def worksheet(page: str) -> NotebookNode:
    """A Markdown page as a notebook, with a cell to work in under each numbered heading."""
    cells = []
    for n, section in enumerate(re.split(r"\n(?=#+ )", page.strip())):
        cells.append(new_markdown_cell(section.strip(), id=f"text-{n}"))
        if re.match(r"#+ \d", section):
            cells.append(new_code_cell(BLANK, id=f"work-{n}"))
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    return nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
