"""The outputs of the cells that read raw data, kept so that the book can show them without those data.

Such cells have the tag ``raw-data``, and the notebook's metadata lists their files under ``mlgcp.raw``.
"""

import base64
import copy
import io
import json
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from PIL import Image

from mlgcp.support.atomic import replacing

from .. import RESULTS, ROOT, raw
from ..recipe import code_digest

TAG = "raw-data"


def path_of(name: str) -> Path:
    return RESULTS / f"{name}.run.json"


def raw_cells(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if TAG in cell.metadata.get("tags", [])]


def can_run(notebook: NotebookNode) -> bool:
    """Whether the raw files that the notebook reads are at hand."""
    files = notebook.metadata.get("mlgcp", {}).get("raw", [])
    return all((raw.data_folder() / file).exists() for file in files)


def key(notebook: NotebookNode) -> str:
    """A digest of the code up to the last raw cell, with the parameters. Prose and comments may change."""
    cells = notebook.cells[: notebook.cells.index(raw_cells(notebook)[-1]) + 1]
    tagged = {cell.id for cell in raw_cells(notebook)}
    return code_digest([f"{cell.id in tagged}\n{cell.source}" for cell in cells if cell.cell_type == "code"])


def write(notebook: NotebookNode, executed: NotebookNode, path: Path) -> None:
    """Store the outputs of a run of `notebook` with its own parameters."""
    outputs = [[_compact(output) for output in cell.outputs] for cell in raw_cells(executed)]
    text = json.dumps({"code": key(notebook), "outputs": outputs}, indent=1, ensure_ascii=False)
    for folder in (ROOT, raw.data_folder()):
        if f"{folder}/" in text:
            raise ValueError(
                f"an output for {path.name} names the folder {folder}: print the file's name only"
            )
    with replacing(path) as scratch:
        scratch.write_text(text + "\n", "utf-8")


def read(notebook: NotebookNode, path: Path) -> dict[str, list[NotebookNode]]:
    """The stored outputs, by the id of their cell."""
    stored = json.loads(path.read_text("utf-8")) if path.exists() else {}
    if stored.get("code") != key(notebook):
        raise ValueError(
            f"{path.name} is not a run of the notebook's present code. With the raw data (see `make data`), "
            f"`make paper ONLY={path.name.partition('.')[0]}` stores a new one."
        )
    ids = [cell.id for cell in raw_cells(notebook)]
    return dict(zip(ids, nbformat.from_dict(stored["outputs"]), strict=True))


def without_raw_cells(notebook: NotebookNode) -> NotebookNode:
    """A copy in which those cells are empty, so that the others can run."""
    rest = copy.deepcopy(notebook)
    for cell in raw_cells(rest):
        cell.source = ""
    return rest


def _compact(output: NotebookNode) -> NotebookNode:
    if output.get("name") == "stderr":
        raise ValueError(f"a cell wrote a warning, which would show on its page:\n{output.text}")
    output = copy.deepcopy(output)
    if "execution_count" in output:
        output.execution_count = None
    if "image/png" in output.get("data", {}):
        image, buffer = Image.open(io.BytesIO(base64.b64decode(output.data["image/png"]))), io.BytesIO()
        image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(buffer, "png", optimize=True)
        output.data["image/png"] = base64.b64encode(buffer.getvalue()).decode()
    return output
