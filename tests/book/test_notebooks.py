"""What holds for every notebook. Each names its tiny size in its own metadata, under mlgcp.tiny."""

import re

import matplotlib as mpl
import nbclient
import pytest

from studies import RESULTS, ROOT
from studies.pages import lessons, run
from studies.pages.links import book_links

each_notebook = pytest.mark.parametrize("path", sorted(run.NOTEBOOKS.glob("*.ipynb")), ids=lambda p: p.stem)
ROLE = r"\{(?:glue|cite|doc|ref|numref)\b[^}]*\}+`"  # which only Sphinx understands


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@each_notebook
def test_is_committed_clean_and_listed(path):
    notebook = run.read(path)
    assert not any(cell.outputs or cell.execution_count for cell in code_cells(notebook))
    parameters = run.defaults(notebook)
    assert not parameters.get("recompute")
    assert not parameters.get("overwrite")
    for needed in notebook.metadata.get("mlgcp", {}).get("needs", []):
        assert (run.NOTEBOOKS / f"{needed}.ipynb").exists()
    assert f"file: notebooks/{path.stem}\n" in (ROOT / "book" / "_toc.yml").read_text("utf-8")


@each_notebook
def test_links_lead_somewhere_in_jupyter_too(path):
    text = "\n".join(cell.source for cell in run.read(path).cells)
    assert not re.findall(ROLE, text), "write a Markdown link, or `say` the number"
    assert not re.findall(r"\S*\]\(\S+\.(?:bib|py)\b", book_links(text)), "the book would offer a download"
    for label, target, anchor in re.findall(r"\[([^\[\]]+)\]\(([\w./]+\.\w+)#?([\w-]*)\)", text):
        content = (path.parent / target).read_text(encoding="utf-8")
        if target.endswith(".py"):
            assert re.search(rf"(def|class) {label.strip('`').split('.')[-1]}\b", content), label
        if target.endswith(".bib"):
            assert f"{{{anchor}," in content


@each_notebook
def test_refuses_a_misspelt_parameter_at_once(path):
    """Plays papermill's part, which saves starting a kernel for each notebook."""
    cells = code_cells(run.read(path))
    after = 1 + next(n for n, cell in enumerate(cells) if "parameters" in cell.metadata.get("tags", []))
    sources = [cell.source for cell in cells[: after + 2]]
    sources.insert(after, "# Parameters\nsede = 1\n")
    namespace = {"In": []}
    with mpl.rc_context(), pytest.raises(ValueError, match=r"Unknown parameter.*sede"):
        for source in sources:
            namespace["In"].append(source)
            exec(source, namespace)


# The course's tests run the lessons.
@pytest.mark.parametrize(
    "path", sorted({*run.NOTEBOOKS.glob("*.ipynb")} - {*lessons.LESSONS}), ids=lambda p: p.stem
)
def test_runs_at_a_tiny_size_without_raw_data(path, tmp_path, monkeypatch):
    monkeypatch.setenv("MLGCP_DATA", str(tmp_path / "absent"))
    notebook = run.read(path)
    parameters = dict(notebook.metadata.get("mlgcp", {}).get("tiny", {}))
    if "output" in run.defaults(notebook):
        parameters["output"] = str(tmp_path / "output")
    before = {file: file.stat().st_mtime_ns for file in RESULTS.iterdir()}

    if parameters:
        executed = run.replay(path, parameters, cwd=run.NOTEBOOKS)
    else:  # as Jupyter does: without papermill, and from the notebook's own folder
        executed = nbclient.execute(notebook, cwd=run.NOTEBOOKS)

    assert {file: file.stat().st_mtime_ns for file in RESULTS.iterdir()} == before
    for file, source in run.sources(executed).items():
        assert (tmp_path / "output" / file).exists() == (source != "stored")
    prose = [cell.source for cell in executed.cells if cell.cell_type == "markdown"]
    for cell in code_cells(executed):
        for output in cell.outputs:
            prose += [output.get("text", ""), output.get("data", {}).get("text/markdown", "")]
    assert "Size of this run" in "".join(prose)
    assert "<xarray." not in "".join(prose), "a number in the text lacks its format"
