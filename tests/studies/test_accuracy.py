import numpy as np
import pytest

import mlgcp
from studies.beyond import accuracy
from studies.pages.store import settings_of, stored
from studies.paper import bci, designs


@pytest.mark.parametrize("name", ["p5", "p10", "unequal", "clustered"])
@pytest.mark.stored
def test_stored_replicates_can_be_recomputed(name):
    kept = stored("accuracy").sel(design=name, replicate=0)
    again = accuracy.replicate(settings_of("accuracy")["seed"], (name, 0))
    truth = accuracy.DESIGNS[name].truth
    psi = again.error.sel(variant="analyse").values[designs.entries(truth.p) == "psi"] + truth.psi
    assert again.objective == pytest.approx(kept.objective.item(), rel=1e-3)
    np.testing.assert_allclose(psi, kept.psi[: truth.p], rtol=1e-2)


@pytest.mark.skipif(not bci.available(), reason="needs the raw BCI census (see `make data`)")
@pytest.mark.stored
def test_the_first_stored_bci_factor_follows_from_the_census():
    with pytest.warns(mlgcp.DataWarning, match="anaxpa"):
        again = mlgcp.analyse(bci.pattern(), bci.covariates(), q=[0, 1]).cv.signal_to_noise
    assert again.sel(q=1) == pytest.approx(stored("accuracy_bci").signal_to_noise.sel(q=1).item(), rel=1e-3)


def test_the_stored_study_meets_its_targets():
    study = stored("accuracy")
    ours = accuracy.headline(study).value.to_pandas()
    margin = (accuracy.TARGETS - ours.loc[["p5", "p10"]]) * [1, 1, 1, 1, -1]
    assert (margin >= 0).all(axis=None)
    assert (ours.loc[["clustered", "poisson"], "found"] >= 0.9).all()


def test_an_unknown_design_is_refused():
    with pytest.raises(ValueError, match="no design p6"):
        accuracy.run(2, ["p6"], 0)
