"""The lessons, with and without their solutions, and the book's front page."""

import ast
import os
import re
import subprocess
import sys
import warnings

import matplotlib as mpl
import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest

from studies import ROOT
from studies.pages import cover, lessons, run
from studies.pages.store import settings_of, stored

each_lesson = pytest.mark.parametrize("path", lessons.LESSONS, ids=lambda path: path.stem)
INSTALLED_WITH_THE_PACKAGE = {"matplotlib", "mlgcp", "numpy", "pandas", "scipy", "xarray"}


def tags(cell):
    return cell.metadata.get("tags", [])


def prose(notebook):
    return "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")


@each_lesson
def test_has_aims_a_summary_and_a_folded_solution_for_each_exercise(path):
    lesson = run.read(path)
    assert "**Aims.**" in prose(lesson) and "\n## Summary" in prose(lesson)
    assert "\n## Further reading" in prose(lesson)
    exercises = [n for n, cell in enumerate(lesson.cells) if "### Exercise" in cell.source]
    assert len(exercises) >= 3
    for n in exercises:
        solution = lesson.cells[n + 1]
        assert solution.cell_type == "code" and {"solution", "hide-cell"} == set(tags(solution))


@each_lesson
def test_needs_only_the_package_and_plain_jupyter(path):
    lesson = run.read(path)
    code = "\n".join(cell.source for cell in lesson.cells if cell.cell_type == "code")
    nodes = list(ast.walk(ast.parse(code)))
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert {
        module.split(".")[0] for module in modules
    } <= INSTALLED_WITH_THE_PACKAGE | sys.stdlib_module_names
    assert not re.search(r"mlgcp\._|mlgcp\.(load|read_)|open\(|https?:", code)
    assert not re.search(r"\{[a-z:]+\}`|^(```|:::)\{", prose(lesson), re.MULTILINE), "markup for Sphinx only"


@each_lesson
def test_handout_gives_nothing_away_and_runs_before_its_solutions(path, tmp_path, monkeypatch):
    lesson = run.read(path)
    handout = lessons.without_solutions(lesson)
    nbformat.validate(handout)
    sources = [cell.source for cell in handout.cells]
    for cell in lesson.cells:
        assert (cell.source in sources) == ("solution" not in tags(cell))
    assert "<details>" not in prose(handout)
    assert sources.count(lessons.BLANK) == prose(lesson).count("### Exercise")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    namespace = {}
    with mpl.rc_context(), warnings.catch_warnings():
        for cell in [*handout.cells, *(cell for cell in lesson.cells if "solution" in tags(cell))]:
            if cell.cell_type == "code":
                exec(cell.source, namespace)


def test_handouts_never_replace_a_students_work(tmp_path):
    written = lessons.write(tmp_path / "class")
    assert [path.name for path in written] == [f"lesson{n}.ipynb" for n in (1, 2, 3, 4)]
    assert lessons.write(tmp_path / "class") == written
    written[0].unlink()
    written[2].write_text("my answers")
    with pytest.raises(FileExistsError, match=r"a different lesson3\.ipynb, so nothing"):
        lessons.write(tmp_path / "class")
    assert written[2].read_text() == "my answers" and not written[0].exists()


def test_the_five_line_example_finds_the_related_species(tmp_path):
    page = (ROOT / "book" / "index.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len([line for line in example.splitlines() if line]) == 5
    # With `studies` blocked, and in an empty folder, it has only what an installed package has.
    script = "import sys; sys.modules['studies'] = None\n" + example
    script += "assert fit.model.correlation().loc['protpa', 'tet2pa'] > 0.25"
    environment = os.environ | {"MLGCP_PROGRESS": "0"}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    (shown,) = re.findall(r"```text\n(.*?)```", page, re.DOTALL)
    printed, on_the_page = (np.array(re.findall(r"-?\d\.\d+", text), float) for text in (done.stdout, shown))
    assert printed.size == 81
    np.testing.assert_allclose(on_the_page, printed, atol=0.05)


def test_the_cover_shows_the_stored_results():
    assert settings_of(cover.PATH) == cover.sources(), "redraw it: python -m studies.pages.cover"
    matrix, first, _ = (ax.images[0].get_array() for ax in cover.draw().axes if ax.images)
    correlations = stored("fit_bci85").model.correlation().values
    np.testing.assert_allclose(np.sort(matrix.compressed()), np.sort(correlations[~np.eye(85, dtype=bool)]))
    np.testing.assert_array_equal(first, stored("maps_bci").factors.sel(trend="covariates", factor=1))
