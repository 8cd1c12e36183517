"""Cells that read raw data are shown from a stored run, which must be that of the present code."""

import json
import re

import nbformat
import pytest

from studies import RESULTS
from studies.pages import run, stored_runs

WITH_RAW_CELLS = [p for p in sorted(run.NOTEBOOKS.glob("*.ipynb")) if stored_runs.raw_cells(run.read(p))]
each_case = pytest.mark.parametrize("path", WITH_RAW_CELLS, ids=lambda path: path.stem)


def small_notebook():
    cells = {
        "parameters": "times = 2\noutput = ''\nrecompute = False\noverwrite = False",
        "raw-data": "from studies import raw\nprint(times * (raw.data_folder() / 'word').read_text())",
        "remove-input": "print(times)",
    }
    return nbformat.v4.new_notebook(
        cells=[nbformat.v4.new_code_cell(source, metadata={"tags": [tag]}) for tag, source in cells.items()],
        metadata={
            "kernelspec": {"name": "python3", "language": "python", "display_name": "Python 3"},
            "mlgcp": {"raw": ["word"]},
        },
    )


def printing(text, name="stdout"):
    notebook = small_notebook()
    notebook.cells[1].outputs = [nbformat.v4.new_output("stream", name=name, text=text)]
    return notebook


def test_a_run_is_stored_with_the_data_and_shown_without_them(tmp_path, monkeypatch):
    monkeypatch.setenv("MLGCP_DATA", str(tmp_path))
    monkeypatch.setattr(stored_runs, "RESULTS", tmp_path)
    nbformat.write(small_notebook(), source := tmp_path / "case.ipynb")
    (tmp_path / "word").write_text("oak")
    assert run._recompute(source, {})["kept"] == []

    (tmp_path / "word").unlink()
    assert run._recompute(source, {})["kept"] == ["case.run.json"]
    run.page(source, tmp_path / "page.ipynb")
    _, replayed, live = run.read(tmp_path / "page.ipynb").cells
    assert (replayed.outputs[0].text, live.outputs[0].text) == ("oakoak\n", "2\n")
    assert replayed.source == small_notebook().cells[1].source


@pytest.mark.parametrize(
    ("cell", "old", "new", "stale"),
    [
        (0, "2", "3", True),
        (1, "times *", "2 * times *", True),
        (1, "\n", "  # a comment\n\n", False),
        (2, "times", "times + 1", False),
    ],
)
def test_a_stale_run_is_noticed(tmp_path, cell, old, new, stale):
    notebook, file = printing("oakoak"), tmp_path / "case.run.json"
    stored_runs.write(notebook, notebook, file)
    notebook.cells[cell].source = notebook.cells[cell].source.replace(old, new)
    notebook.cells.insert(0, nbformat.v4.new_markdown_cell("New words."))
    if stale:
        with pytest.raises(ValueError, match="make paper ONLY=case"):
            stored_runs.read(notebook, file)
    else:
        assert [outputs[0].text for outputs in stored_runs.read(notebook, file).values()] == ["oakoak"]


def test_warnings_and_folders_are_not_stored(tmp_path, monkeypatch):
    monkeypatch.setenv("MLGCP_DATA", str(tmp_path))
    for notebook, fault in ((printing("odd", "stderr"), "warning"), (printing(f"{tmp_path}/word"), "folder")):
        with pytest.raises(ValueError, match=fault):
            stored_runs.write(notebook, notebook, tmp_path / "case.run.json")
    assert not list(tmp_path.iterdir())


def test_each_stored_run_has_its_notebook():
    assert sorted(RESULTS.glob("*.run.json")) == [stored_runs.path_of(path.stem) for path in WITH_RAW_CELLS]


@each_case
def test_the_books_runs_are_current_with_their_pictures_and_no_points(path):
    notebook = run.read(path)
    cells = stored_runs.read(notebook, stored_runs.path_of(path.stem))
    pictured = {id for id, cell in cells.items() if any("image/png" in one.get("data", {}) for one in cell)}
    assert pictured == {cell.id for cell in stored_runs.raw_cells(notebook) if "mystnb" in cell.metadata}
    outputs = [output for cell in cells.values() for output in cell]
    for output in outputs:
        output.get("data", {}).pop("image/png", None)
    text = json.dumps(outputs)
    assert not re.search(r"\(-?\d+\.\d{4,}, -?\d+\.\d{4,}\)|<th>g?x</th>", text), "a point's coordinates"
    assert len(text) < 100_000, "more than a few tables"
    assert "".join(cell.source for cell in notebook.cells).count("stored run") == 1
