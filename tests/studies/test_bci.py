"""The BCI study's helpers, and its stored results against a recomputation of a few cells each."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mlgcp
from studies.pages.store import settings_of, stored
from studies.paper import bci, bci_published

needs_census = pytest.mark.skipif(not bci.available(), reason="needs the raw BCI census (see `make data`)")


def test_summary_counts_a_model_that_can_be_worked_by_hand():
    # corr Y is ±1 or 0; corr Z is 0.4, −0.6, −0.3 and three zeros; PV is 0.8, 0.2, 0.45 and 0.
    model = mlgcp.Model([[2.0], [1.0], [-3.0], [0.0]], [1, 4, 11, 1], [5], [1] * 4)
    found = bci.summary(model)
    np.testing.assert_allclose(found.percent * 6 / 100, [[2, 0, 0, 3, 0, 1], [1, 1, 0, 3, 1, 0]])
    assert found.species.values.tolist() == [2, 1, 0, 1]
    assert (found.zeros, found.parameters) == (1, 3 + 8 + 1)


def test_gap_is_the_share_that_must_move():
    tables = bci.published_summary()
    tables.percent[1, :2] += [2, -2]
    tables.species[:2] += [-43, 43]
    np.testing.assert_allclose(bci.gap(tables), [0, 2, 50])


def test_undoing_the_renormalisation_equals_never_doing_it():
    rng = np.random.default_rng(0)
    pattern = mlgcp.PointPattern(*rng.random((2, 300)), rng.integers(3, size=300), (0, 1, 0, 1))
    intensity = rng.uniform(50, 100, 300)
    undone = bci.without_renormalisation(mlgcp.cross_pcf(pattern, intensity))
    xr.testing.assert_allclose(undone, mlgcp.cross_pcf(pattern, intensity, renormalise=False))


def test_likeness_finds_a_planted_group_and_no_other():
    alpha = np.random.default_rng(0).normal(size=(30, 2)) * np.repeat([0.05, 1, 1], 10)[:, None]
    model = mlgcp.Model(alpha, np.ones(30), [1, 2], np.ones(30))
    groups = pd.Series(["tight"] * 10 + ["loose"] * 19 + [None], model.types, dtype="category")
    found = bci.likeness(model, groups, 999).to_pandas()
    assert found.p_value["tight"] == found.rank_p_value["tight"] == 0.001
    assert found.p_value["loose"] > 0.5
    assert found.within["tight"] == pytest.approx(bci.pairs(model.distances()[:10, :10]).mean())


def test_the_pairs_errors_add_up_to_the_cv_score():
    pcf = stored("pcf_bci9")
    cv = mlgcp.cross_validate(pcf, q=[0, 1], lam=0.3, xi=0, starts=4)
    errors = bci.held_out_errors(pcf, cv.held_out, [0, 1], 0.3, 0, starts=4).error
    np.testing.assert_allclose(errors.sum(["type_i", "type_j"]) / 2, cv.mean_score[0, :, 0], rtol=1e-3)


def test_the_nine_species_are_part_of_the_86_and_ship_with_the_package():
    nine = stored("pcf_bci9")
    xr.testing.assert_allclose(nine, bci.subset(stored("pcf_bci86"), bci.NINE))
    xr.testing.assert_allclose(nine.g, mlgcp.example_pcf().g, rtol=1e-4)


@needs_census
@pytest.mark.stored
def test_stored_estimate_follows_from_the_census():
    pcf, few = stored("pcf_bci86"), ["bactma", "protte", "tet2pa"]
    assert (len(bci.pattern()), len(bci.pattern().labels)) == (pcf["count"].sum(), 86) == (215_202, 86)
    trees = bci.pattern().select(few)
    trend = bci.intensity(trees)
    with pytest.warns(mlgcp.DataWarning, match="bactma"):
        again = mlgcp.cross_pcf(trees, trend, lags=pcf.lag, bandwidth=pcf.bandwidth)
    xr.testing.assert_allclose(again, bci.subset(pcf, few), rtol=1e-4)
    xr.testing.assert_allclose(bci.trend_check(trees, trend), stored("trend_bci86").sel(type=few), rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "estimate"),
    [("cv_bci9", "pcf_bci9"), ("cv_bci86", "pcf_bci86"), ("cv_walkthrough", "pcf_bci86")],
)
@pytest.mark.stored
def test_stored_cv_scores_can_be_recomputed(name, estimate):
    made = settings_of(name)
    grid = {"q": [0, 1], "lam": made["lam"][:2], "xi": [0.5]}
    again = mlgcp.cross_validate(stored(estimate), **grid, folds=made["folds"], seed=made["seed"])
    np.testing.assert_allclose(again.score, stored(name).score.sel(grid, method="nearest"), rtol=1e-3)


@pytest.mark.parametrize("p", [9, 85, 86])
@pytest.mark.stored
def test_stored_deals_into_folds_can_be_recomputed(p):
    deals = stored(f"folds_bci{p}")
    grid, pcf = {"q": [1], "lam": deals.lam.values[:1], "xi": [0.5]}, stored(f"pcf_bci{9 if p == 9 else 86}")
    pcf = bci.without(pcf, bci.STRAY) if p == 85 else pcf
    again = bci.other_folds(pcf, [25], 1, 1, folds=deals.fold.size, **grid)
    np.testing.assert_allclose(again.score, deals.score.sel(block=[25], seed=[1], **grid), rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "estimate"),
    [
        ("fit_bci9", "pcf_bci9"),
        ("fit_bci86", "pcf_bci86"),
        ("pick_bci86", "pcf_bci86"),
        ("fit_bci85", "pcf_bci86"),
    ],
)
@pytest.mark.stored
def test_stored_fits_are_minima_of_the_criterion(name, estimate):
    fit = stored(name)
    again = mlgcp.fit(bci.subset(stored(estimate), fit.model.types), fit.q, fit.lam, fit.xi, start=fit.model)
    assert again.objective == pytest.approx(fit.objective, rel=1e-6)
    xr.testing.assert_allclose(again.model.correlation(), fit.model.correlation(), atol=1e-3)


def test_the_fit_at_the_papers_choice_is_near_its_tables():
    fit = stored("fit_bci86")
    assert {"q": fit.q, "lam": fit.lam, "xi": fit.xi} == bci_published.CHOICE_86
    assert (bci.gap(bci.summary(fit.model)) < 15).all()


@pytest.mark.stored
def test_stored_errors_can_be_recomputed():
    first_fold = stored("cv_bci86").held_out.where(lambda fold: fold == 0, -1)
    again = bci.held_out_errors(
        stored("pcf_bci86"), first_fold, **dict(settings_of("errors_bci86")["split"])
    ).error
    kept = stored("errors_bci86").error[:1].where((first_fold == 0).all("lag"), 0)
    assert float(again.sum()) == pytest.approx(float(kept.sum()) * stored("cv_bci86").fold.size, rel=1e-2)


def assert_variants_match(pcfs, name):
    again = bci.sensitivity(pcfs, stored("fit_bci86").model, starts=16)
    kept = stored(name).sel(variant=list(pcfs))
    np.testing.assert_allclose(again.objective, kept.objective, rtol=1e-3)
    np.testing.assert_allclose(again.percent, kept.percent, atol=1)


@pytest.mark.stored
def test_stored_variants_can_be_recomputed():
    name = "not renormalised, without Anaxagorea"
    assert_variants_match({name: bci.variants(stored("pcf_bci86"))[name]}, "variants_bci86")


@needs_census
@pytest.mark.stored
def test_stored_sensitivity_follows_from_the_census():
    assert_variants_match(bci.estimates([(5, 100, "uniform")]), "lags_bci86")


@pytest.mark.stored
def test_stored_life_form_distances_can_be_recomputed(raw_data):
    raw_data("bci/species.csv")
    again = bci.likeness(stored("fit_bci86").model, bci.species()["life form"], 99)
    np.testing.assert_allclose(again.within, stored("life_forms_bci86").within, rtol=1e-3)
