"""Files that a release wrote open whole, and can be used. They are simulated, and never written again."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mlgcp

FORMAT1 = Path(__file__).parents[1] / "reference" / "format1"
LABELS = ("007", "Pérez", "NA")


def old(name):
    return mlgcp.load(FORMAT1 / f"{name}.nc")


@pytest.fixture(scope="module")
def points():
    table = pd.read_csv(FORMAT1 / "points.csv", dtype={"type": str}, keep_default_na=False)
    return mlgcp.PointPattern(table.x, table.y, pd.Categorical(table.type, LABELS), (0, 1, 0, 1))


@pytest.mark.parametrize(
    "path", sorted(FORMAT1.rglob("*.nc")), ids=lambda path: str(path.relative_to(FORMAT1))
)
def test_nothing_is_lost_in_loading_and_saving_again(path, tmp_path):
    mlgcp.save(mlgcp.load(path), tmp_path / "again.nc")
    before, after = xr.load_dataset(path), xr.load_dataset(tmp_path / "again.nc")
    assert before.attrs["format_version"] == 1
    for data in (before, after):
        del data.attrs["mlgcp_version"]
    xr.testing.assert_identical(before, after)


@pytest.mark.filterwarnings("ignore:The choice is on the edge")
def test_the_separate_steps():
    model, intensity, pcf, cv, fit = map(old, ("model", "intensity", "pcf", "cv", "fit"))
    assert model == mlgcp.Model([[1], [0.5], [-1]], [0.5] * 3, [0.1], [0.03] * 3, types=LABELS)
    grid = (np.arange(60) + 0.5) / 60
    np.testing.assert_allclose(intensity.on_grid(grid, grid).mean(axis=(1, 2)), pcf["count"], rtol=1e-5)
    assert mlgcp.fit(pcf, fit.q, fit.lam, fit.xi, start=fit.model).objective == pytest.approx(fit.objective)
    assert mlgcp.select(cv).score == pytest.approx(cv.mean_score.min())


def test_the_parts_of_an_analysis():
    pcf, cv, fit = (old(f"analysis/{name}") for name in ("pcf", "cv", "fit"))
    options = {
        "weights": pcf.weight,
        "scale_bounds": fit.scale_bounds,
        "psi_prior": fit.settings["psi_prior"],
    }
    again = mlgcp.fit(pcf, fit.q, fit.lam, fit.xi, start=fit.model, **options)
    assert again.objective == pytest.approx(fit.objective)
    assert cv.signal_to_noise.sel(q=fit.q) > cv.signal_to_noise.threshold


def test_intervals_tests_and_maps_can_be_drawn():
    assert len(mlgcp.plots.intervals(old("analysis/intervals")).axes[0].get_yticklabels()) == 3
    assert mlgcp.plots.envelopes(old("analysis/test")).subfigs[0].get_suptitle().endswith("of 6 pairs")
    assert [ax.get_title() for ax in mlgcp.plots.maps(old("maps")).axes] == ["Factor 1", *LABELS]


def test_a_smoothed_trend(points):
    again = mlgcp.fit_intensity(points, smooth="each", bandwidth=1.5)
    np.testing.assert_allclose(old("intensity_smoothed").at(points), again.at(points), rtol=0.01)


def test_a_fit_that_does_not_say_whether_g_was_renormalised_can_be_resampled(points):
    fit, trend = old("fit_not_renormalised"), old("intensity_covariates")
    assert "renormalised" not in fit.settings
    test = mlgcp.envelope_test(fit, 3, level=0.5, pattern=points, intensity=trend)
    plain = mlgcp.cross_pcf(points, trend, lags=fit.lags, renormalise=False)
    np.testing.assert_allclose(test.g, plain.g)
