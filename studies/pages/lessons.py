"""Write the course's lessons without their solutions, to hand out."""

import argparse
import copy
import os
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from mlgcp.support.files import replacing

from .. import ROOT

LESSONS = sorted((ROOT / "notebooks").glob("lesson*.ipynb"))
BLANK = "# Your answer"


def without_solutions(lesson: NotebookNode) -> NotebookNode:
    """A copy with a blank cell for each solution, no answers, and the captions that only the book shows."""
    handout = copy.deepcopy(lesson)
    cells, handout.cells = handout.cells, []
    for cell in cells:
        tags = cell.metadata.get("tags", [])
        if "solution" not in tags:
            handout.cells.append(cell)
            if caption := cell.metadata.get("mystnb", {}).get("figure", {}).get("caption"):
                text = f"**Figure.** {caption}"
                handout.cells.append(nbformat.v4.new_markdown_cell(text, id=f"{cell.id}-caption"))
        elif cell.cell_type == "code":
            handout.cells.append(nbformat.v4.new_code_cell(BLANK, id=cell.id))
    return handout


def write(folder: Path) -> list[Path]:
    """Write the handouts, unless a different file is in the way: it may hold someone's work."""
    texts = {
        folder / path.name: nbformat.writes(without_solutions(nbformat.read(path, as_version=4))) + "\n"
        for path in LESSONS
    }
    if taken := [p.name for p, text in texts.items() if p.exists() and p.read_bytes() != text.encode()]:
        raise FileExistsError(
            f"{folder} already holds a different {', '.join(taken)}, so nothing was written. "
            "Move or delete those, or name another folder: python -m studies.pages.lessons FOLDER"
        )
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in texts.items():
        with replacing(path) as scratch:
            scratch.write_bytes(text.encode())
    return list(texts)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.pages.lessons", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT / "output" / "lessons")
    try:
        written = write(parser.parse_args().folder)
    except OSError as error:
        parser.exit(1, f"{error}\n")
    print("\n".join(os.path.relpath(path) for path in written))


if __name__ == "__main__":
    main()
