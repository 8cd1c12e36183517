"""The chapters on pairs, a forest, a city and a tissue: their stored results, and what they say of them."""

import numpy as np
import pandas as pd
import pytest

from studies.beyond import cases, known
from studies.pages.store import stored

from .conftest import chapter

pytestmark = pytest.mark.filterwarnings("ignore::mlgcp.DataWarning")
needs_data = pytest.mark.skipif(not cases.available(), reason="needs the raw data (see `make data`)")


@pytest.mark.stored
@pytest.mark.parametrize("kind", ["mixed", "polygon", "covariate", "images", "partly"])
def test_a_stored_simulation_of_pairs_can_be_recomputed(kind):
    kept, again = stored("pairs_simulated").sel(kind=kind, replicate=0), chapter("pairs").experiment(kind, 0)
    assert (again.q, again.pairs) == (kept.q, kept.pairs)
    # A point that hops to the next cell on another processor can tip a verdict.
    assert abs(again.called - kept.called) <= 1 and abs(again.by_shuffles - kept.by_shuffles) <= 2


@pytest.mark.stored
def test_a_stored_mask_can_be_recomputed():
    kept = stored("masks")["error"].isel(kind=0, replicate=0)
    np.testing.assert_allclose(chapter("city").experiment("mask", 0)["error"], kept, rtol=0.05)


@needs_data
@pytest.mark.stored
@pytest.mark.parametrize("name", ["forest", "city", "tissue"])
def test_a_stored_case_follows_from_its_raw_files(name):
    again, kept = (cases.unpacked(result, "pairs") for result in (chapter(name).study(), stored(name)))
    counts = ["type_a", "type_b", "observed", "p_value", "verdict", "relative", "relative_verdict"]
    pd.testing.assert_frame_equal(again[counts], kept[counts], rtol=1e-4)


def test_independent_types_are_seldom_called():
    simulated, real = stored("pairs_simulated"), stored("pairs_real")
    for study in (simulated.drop_sel(kind=["partly", "p10"]), real.sel(kind=["scbi", "bci", "tnbc"])):
        assert study.sizes["replicate"] >= 100
        assert ((study["called"] > 0).mean("replicate") <= 0.1).all()
        assert ((study["q"] == 0).mean("replicate") >= 0.85).all()
    shuffled = real["by_shuffles"].sel(kind=["chicago shuffled", "tnbc shuffled"])
    assert ((shuffled > 0).mean("replicate") <= 0.1).all()
    partly = simulated.sel(kind=["partly", "p10"])
    assert ((partly["false"] / partly["called"].clip(1)).mean("replicate") <= 0.05).all()
    assert partly["called"].sel(kind="p10").mean() >= 16


def test_groups_that_do_not_differ_are_seldom_told_apart():
    for name in ("groups_at_random", "groups_thinned"):
        assert 0.03 <= stored(name)["pairs"].mean() <= 0.07
        assert 0.03 <= stored(name)["overall"].mean() <= 0.07


def verdict(table, a, b, column="verdict"):
    return table.set_index(["type_a", "type_b"]).loc[tuple(sorted([a, b])), column]


def test_the_chapters_open_with_what_their_results_show():
    forest, city, tissue = (cases.unpacked(stored(name), "pairs") for name in ("forest", "city", "tissue"))
    assert verdict(forest, "cagl", "qual") == verdict(forest, "libe", "fram") == "together"
    assert verdict(forest, "cagl", "libe") == verdict(forest, "qual", "libe") == "apart"
    assert (city["verdict"] == "together").mean() > 0.8
    assert verdict(city, "THEFT", "DECEPTIVE PRACTICE", "relative_verdict") == "together"
    assert verdict(city, "THEFT", "NARCOTICS", "relative_verdict") == "apart"
    assert (tissue.loc[tissue["type_b"] == "Tumor", "verdict"] == "apart").all()
    classes = cases.unpacked(stored("tissue"), "classes")
    assert classes["overall_p_value"].iloc[0] < 0.05
    assert (classes.loc[classes["type_b"] == "Tumor", "difference"] < 0).mean() > 0.8


def test_shifts_and_shuffles_keep_what_they_should():
    pattern, random = known.case("mixed", 0).pattern, np.random.default_rng(0)
    moved, dealt = known.shifted(pattern, random), known.shuffled(pattern, random)
    assert moved.counts.equals(pattern.counts) and dealt.counts.equals(pattern.counts)
    assert np.array_equal(np.sort(dealt.x), np.sort(pattern.x))
    assert not np.array_equal(*(np.sort(p.x[p.codes == 0]) for p in (dealt, pattern)))
    # Around the circle, a type's gaps are the same after a shift.
    before, after = (np.sort(p.x[p.codes == 0]) for p in (pattern, moved))
    np.testing.assert_allclose(*(np.sort(np.diff(x, append=x[0] + 1)) for x in (before, after)), atol=1e-12)
    assert not np.allclose(before, after)
