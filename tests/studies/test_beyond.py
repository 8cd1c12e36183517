"""A few cells of the stored results on penalties, families and maps, recomputed."""

import numpy as np
import pytest

import mlgcp
from studies.beyond import families
from studies.pages.store import settings_of, stored
from studies.paper import bci

from .conftest import chapter


@pytest.mark.stored
@pytest.mark.filterwarnings("ignore:.*on the edge of the grid")
def test_penalties_study(pinned_estimates):
    notebook = chapter("penalties")
    del notebook.lam[4:]
    expected = stored("penalties_study").isel(replicate=1, lam=slice(4))
    np.testing.assert_allclose(notebook.experiment(1)["squared_error"], expected["squared_error"], rtol=1e-2)


@pytest.mark.stored
def test_penalties_on_bci():
    lam, pcf = settings_of("penalties_bci")["forest_lam"][:2], bci.without(stored("pcf_bci86"), bci.STRAY)
    path = mlgcp.fit_path(pcf, 4, lam, 0, penalty="adaptive_group", starts=8)
    np.testing.assert_allclose(path[1].model.alpha, stored("penalties_bci")["alpha"][0, 1], atol=5e-3)


@pytest.mark.stored
def test_families_study(pinned_estimates):
    again = chapter("families").experiment(0)
    np.testing.assert_allclose(again["loss"], stored("families_study")["loss"][0], rtol=1e-3)


@pytest.mark.stored
def test_families_on_bci():
    notebook = chapter("families")
    model = mlgcp.fit(notebook.forest_pcf, **notebook.point, family="matern32", starts=8).model
    np.testing.assert_allclose(
        model.proportion_of_variance(), stored("families_bci")["pv"].loc["matern32"], atol=5e-3
    )


@pytest.mark.stored
def test_maps_study():
    again = chapter("maps", p=[5]).experiment(0)
    np.testing.assert_allclose(again["rmse"], stored("maps_study")["rmse"].sel(replicate=0, p=[5]), rtol=5e-3)


@pytest.mark.stored
def test_maps_of_bci(raw_data):
    raw_data("bci/census1.csv.gz")
    fit = stored("fit_bci85")
    trees = bci.pattern().select(fit.model.types)
    again = mlgcp.latent_maps(fit, trees, bci.intensity(trees), resolution=10)
    np.testing.assert_allclose(again.factors, stored("maps_bci").factors.sel(trend="covariates"), atol=0.02)


def test_half_distances_match_closed_forms():
    assert families.half_distance("exponential") == pytest.approx(np.log(2))
    assert families.half_distance("gaussian") == pytest.approx(np.sqrt(np.log(2)))
