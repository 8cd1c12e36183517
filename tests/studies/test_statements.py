"""The chapters' prose is fixed text. These tests hold it to what their code finds."""

import re
from types import SimpleNamespace

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest

from studies.pages import chapter, run
from studies.pages.store import stored

from .statements import STATEMENTS

EDITED = "mlgcp.Model(0.5 * designs.{0}.alpha, designs.{0}.sigma2, designs.{0}.phi, designs.{0}.psi)"


@pytest.fixture
def shown(monkeypatch):
    """What a notebook displays, as text. Figures are made but not drawn, which is most of their cost."""
    texts = []
    monkeypatch.setattr(chapter, "display", lambda data, **_: texts.extend(data.values()))
    monkeypatch.setattr(chapter, "_png", lambda drawn: plt.close(drawn.figure))
    monkeypatch.setattr(chapter, "_show_png", lambda png, caption, alt: texts.append(caption))
    monkeypatch.setattr(chapter.Chapter, "picture", lambda *_, **__: None)
    return texts


def variables(notebook):
    names = {}
    with mpl.rc_context():
        for cell in notebook.cells:
            if cell.cell_type == "code":
                exec(cell.source, names)
    return SimpleNamespace(**names)


@pytest.mark.stored
@pytest.mark.parametrize("name", STATEMENTS)
def test_the_text_says_what_the_run_shows(name, shown, monkeypatch):
    monkeypatch.setattr(chapter.Chapter, "result", lambda _, result, *__, **___: stored(result))
    notebook = run.read(run.NOTEBOOKS / f"{name}.ipynb")
    text = " ".join(" ".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown").split())
    assert [words for words in STATEMENTS[name] if words not in text] == [], "these are not in the text"
    found = variables(notebook)
    assert [words for words, holds in STATEMENTS[name].items() if not holds(found)] == []


@pytest.mark.parametrize(("name", "model"), [("optimisers", "P5"), ("study_p5", "P5"), ("study_p10", "P10")])
def test_an_edited_model_is_not_set_beside_the_paper(name, model, shown, monkeypatch):
    """The stored result stands in for the edited model's, so that the model is all that differs."""
    study = stored(name)
    study["error"] = study.error.clip(-0.05, 0.05)  # so that there are no far estimates to take a median of
    monkeypatch.setattr(chapter.Chapter, "result", lambda *_, **__: study)
    notebook = run.read(run.NOTEBOOKS / f"{name}.ipynb")

    def comparisons():
        shown.clear()
        variables(notebook)
        assert not re.search(r"\bnan\b", " ".join(shown))
        return re.findall(r"\[\d[\d.]*\]|in the paper|the paper's(?! design)", " ".join(shown))

    assert comparisons()
    for cell in notebook.cells:
        cell.source = cell.source.replace(f"truth = designs.{model}", f"truth = {EDITED.format(model)}")
    assert comparisons() == []
    assert sum("not the paper's design" in text for text in shown) == 1
