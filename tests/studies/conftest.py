import os
from pathlib import Path
from types import SimpleNamespace

import matplotlib as mpl
import numpy as np
import pytest

import mlgcp
from studies.pages import run

PINNED = Path(__file__).parents[1] / "reference" / "estimates"


def chapter(name, **parameters):
    """What a notebook defines before it computes anything: its experiment, with these parameters."""
    names = {}
    with mpl.rc_context():
        for cell in run.read(run.NOTEBOOKS / f"{name}.ipynb").cells:
            tags = set(cell.metadata.get("tags", []))
            if tags & {"parameters", "setup", "experiment"}:
                exec(cell.source, names)
            if "parameters" in tags:
                names |= parameters
    return SimpleNamespace(**names)


def assert_says(name, *phrases):
    """The notebook's Markdown has these words, into which a test has put the stored figures."""
    cells = run.read(run.NOTEBOOKS / f"{name}.ipynb").cells
    text = " ".join(word for cell in cells if cell.cell_type == "markdown" for word in cell.source.split())
    assert [phrase for phrase in phrases if phrase not in text] == []


def assert_same_but_for_a_few_points(g, expected):
    """Some processors put a few simulated points in the next cell, which changes a few cells of g."""
    assert np.mean(~np.isclose(g, expected, rtol=2e-3, atol=0)) < 0.03


@pytest.fixture
def pinned_estimates(request, monkeypatch):
    """Checks each estimate of g against a pinned one, and passes that on, so that fits compare tightly.

    After a change to the simulator or the estimator, MLGCP_PIN=1 pins them anew.
    """
    file = PINNED / f"{request.node.name}.npy".replace("[", "-").replace("]", "")
    estimate, made = mlgcp.cross_pcf, []
    pinned = None if os.environ.get("MLGCP_PIN") else np.load(file)

    def checked(*arguments, **options):
        pcf = estimate(*arguments, **options)
        upper = np.triu_indices(pcf.sizes["type"])
        made.append(pcf.g.values[upper])
        if pinned is not None:
            assert_same_but_for_a_few_points(made[-1], pinned[len(made) - 1])
            pcf.g.values[upper] = pcf.g.values[upper[::-1]] = pinned[len(made) - 1]
        return pcf

    monkeypatch.setattr(mlgcp, "cross_pcf", checked)
    yield
    if pinned is None:
        PINNED.mkdir(exist_ok=True)
        np.save(file, made)
