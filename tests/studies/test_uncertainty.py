"""The stored studies of the intervals and the test: a part of each is computed again."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import mlgcp
from studies.beyond import goodness, intervals
from studies.pages.store import stored

from .conftest import assert_says, chapter


@pytest.mark.stored
def test_a_stored_replicate_of_the_coverage_study_is_reproduced():
    notebook = chapter("intervals")
    again = intervals.replicate(notebook.analysed, notebook.truth, notebook.draws, 0)
    kept = stored("coverage_p5").isel(replicate=0)
    # Rounding can move a point, and so change a whole draw: only averages survive another processor.
    np.testing.assert_allclose(again["width"].mean("entry"), kept["width"].mean("entry"), rtol=0.1)
    np.testing.assert_allclose(again["covered"].mean("entry"), kept["covered"].mean("entry"), atol=0.1)


def test_the_stored_coverage_and_size_are_near_nominal():
    study = stored("coverage_p5").sel(construction="mlgcp", rule="known")
    assert intervals.coverage(study)["value"].min() >= 0.88
    assert (study["p_value"] <= 0.05).mean() <= 0.1


@pytest.mark.stored
def test_a_stored_case_of_the_power_study_is_reproduced():
    power = stored("envelope_power").to_dataframe()
    again = goodness.outcome(chapter("goodness_of_fit").experiment, ("hard core of 0.01", 0))
    assert again["worst"] == pytest.approx(power.groupby("fault")["worst"].first()[again["fault"]], rel=0.2)


@pytest.mark.stored
def test_the_stored_bci_estimates_are_those_of_the_analysis(raw_data):
    raw_data("bci/census1.csv.gz")
    if not intervals.bci.available():
        pytest.skip("the BCI covariates are absent")
    analysis = intervals.nine_species()
    np.testing.assert_allclose(stored("envelope_bci9")["g"], analysis.pcf["g"], rtol=1e-3)
    estimate = stored("intervals_bci9")["correlation"].sel(limit="estimate")
    np.testing.assert_allclose(estimate, analysis.fit.model.correlation(), atol=0.05)


def test_inhibition_clears_the_hard_core_of_one_type_only():
    rng = np.random.default_rng(0)
    points = mlgcp.PointPattern(*rng.random((2, 4000)), np.repeat(["a", "b"], 2000), (0, 1, 0, 1))
    thinned = goodness.inhibit(points, "a", 0.01, rng)
    assert pdist(np.column_stack([thinned.x, thinned.y])[thinned.codes == 0]).min() > 0.01
    assert thinned.counts["b"] == 2000
    crowding = 2000 * np.pi * 0.01**2
    assert thinned.counts["a"] == pytest.approx(2000 * -np.expm1(-crowding) / crowding, rel=0.04)


def test_what_the_chapter_on_intervals_says_of_single_entries():
    covered = stored("coverage_p5")["covered"].sel(construction="mlgcp", rule="known").mean("replicate")
    of_g = covered["quantity"].str.startswith("g")
    assert covered[~of_g].min() >= 0.9 and 0.7 < covered[of_g].min() < 0.8
    limits = stored("intervals_bci9")
    assert (limits["correlation"].sel(limit="lower") > 0).mean() > 0.5
    assert (limits["pv"].sel(limit="upper") - limits["pv"].sel(limit="lower")).median() > 0.3


def test_each_order_finds_its_own_fault():
    power = stored("envelope_power").to_dataframe()
    found = (power[["p_value", "rank_length_p_value"]] <= 0.05).groupby(power["fault"]).mean()
    assert (found["p_value"] >= 0.9).all()
    assert (found["rank_length_p_value"] > 0.5).to_dict() == {f: "factor" in f for f in found.index}


def test_what_the_chapter_on_fit_says_of_the_forest():
    test = stored("envelope_bci9")
    assert_says("goodness_of_fit", f"rejected, at p = {float(test['p_value']):.2f}, and two of the 45")
    assert np.triu(test["misfit"]).sum() == test["misfit"].loc["gar2in"].sum() == 2
    beyond_band = ((test["g"] < test["pair_lower"]) | (test["g"] > test["pair_upper"])).any(
        ["type_i", "type_j"]
    )
    assert (abs(test["lag"][beyond_band] - 60) < 6).all()
    outside = ((test["g"] < test["lower"]) | (test["g"] > test["upper"])).mean(["type_i", "type_j"])
    assert outside.sel(lag=slice(30, None)).mean() > 1.5 * outside.sel(lag=slice(30)).mean()
