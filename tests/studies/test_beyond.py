"""A few cells of the stored results on penalties and families, recomputed."""

import numpy as np
import pytest

import mlgcp
from studies.beyond import families, penalties
from studies.pages.store import settings_of, stored


@pytest.mark.stored
def test_penalties_study(pinned_estimates):
    settings = settings_of("penalties_study")
    again = penalties.one_replicate(1, settings["lam"][:6], settings["seed"])
    expected = stored("penalties_study").isel(replicate=1, lam=slice(6))
    np.testing.assert_allclose(again["squared_error"][1], expected["squared_error"], rtol=1e-2)


@pytest.mark.stored
def test_penalties_on_bci():
    settings = settings_of("penalties_bci")
    lam = settings["lam"][:2]
    path = mlgcp.fit_path(stored("pcf_bci86"), settings["q"], lam, 0, penalty="adaptive_group", starts=8)
    np.testing.assert_allclose(path[1].model.alpha, stored("penalties_bci")["alpha"][0, 1], atol=5e-3)


@pytest.mark.stored
def test_families_study(pinned_estimates):
    again = families.one_replicate(0, settings_of("families_study")["seed"])
    np.testing.assert_allclose(again["loss"][1], stored("families_study")["loss"][0], rtol=1e-3)


@pytest.mark.stored
def test_families_on_bci():
    settings = settings_of("families_bci")
    point = {name: settings[name] for name in ("q", "lam", "xi", "seed")}
    model = mlgcp.fit(stored("pcf_bci86"), **point, family="matern32", starts=8).model
    np.testing.assert_allclose(
        model.proportion_of_variance(), stored("families_bci")["pv"].loc["matern32"], atol=5e-3
    )


def test_half_distances_match_closed_forms():
    assert families.half_distance("exponential") == pytest.approx(np.log(2))
    assert families.half_distance("gaussian") == pytest.approx(np.sqrt(np.log(2)))
