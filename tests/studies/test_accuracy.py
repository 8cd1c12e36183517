import numpy as np
import pytest

import mlgcp
from studies.beyond import accuracy
from studies.pages.store import stored
from studies.paper import bci, designs

from .conftest import chapter


@pytest.mark.parametrize("name", ["p5", "p10", "unequal", "clustered"])
@pytest.mark.stored
def test_stored_replicates_can_be_recomputed(name):
    kept, page = stored("accuracy").sel(design=name, replicate=0), chapter("accuracy")
    again = accuracy.replicate(page.estimator, page.seed, (name, 0))
    truth = accuracy.DESIGNS[name].truth
    psi = again.error.sel(variant="analyse").values[designs.entries(truth.p) == "psi"] + truth.psi
    assert again.q == kept.q
    # Some processors put a few simulated points in the next cell.
    assert again.objective == pytest.approx(kept.objective.item(), rel=5e-3)
    np.testing.assert_allclose(psi, kept.psi[: truth.p], rtol=2e-2)


@pytest.mark.skipif(not bci.available(), reason="needs the raw BCI census (see `make data`)")
@pytest.mark.stored
def test_the_first_stored_bci_factor_follows_from_the_census():
    with pytest.warns(mlgcp.DataWarning, match="anaxpa"):
        again = mlgcp.analyse(bci.pattern(), bci.covariates(), q=[0, 1]).cv.signal_to_noise
    assert again.sel(q=1) == pytest.approx(stored("accuracy_bci").signal_to_noise.sel(q=1).item(), rel=1e-3)


def test_analyse_beats_the_papers_estimator_on_the_same_patterns():
    ours = accuracy.headline(stored("accuracy")).value
    for name in accuracy.PAPERS:
        for rule in ("Min", "1-SE"):
            papers = accuracy.headline_of_paper(stored(f"study_{name}").sel(strategy="lasso", rule=rule))
            assert (ours.sel(design=name) < papers.value).drop_sel(measure="found").all()
    assert (ours.sel(design=["clustered", "poisson"], measure="found") >= 0.9).all()


def test_an_unknown_design_is_refused():
    with pytest.raises(ValueError, match="no design p6"):
        accuracy.run(mlgcp.analyse, 2, ["p6"], 0)
