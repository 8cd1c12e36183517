"""The covariates' slopes and their standard errors."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import mlgcp
from mlgcp.method.correlation import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::mlgcp.DataWarning")
SQUARE, CENTRES = (0, 1, 0, 1), np.linspace(0.025, 0.975, 20)
WET = xr.DataArray(np.sin(14 * CENTRES) * np.ones((20, 1)), {"y": CENTRES, "x": CENTRES})
SOIL = xr.Dataset({"wet": WET, "=north": 100 * WET.y + 0 * WET})
TRUTH = mlgcp.Model([[0.7], [-0.5]], [0.5, 1], [0.08], [0.04, 0.06], types=["<b>ash", "oak"])


@pytest.fixture(scope="module")
def analysis():
    return mlgcp.analyse(mlgcp.simulate(TRUTH, SQUARE, 1000, trend=0.8 * WET), SOIL, q=1)


def with_model(analysis, model):
    return replace(analysis, fit=replace(analysis.fit, model=model))


@pytest.mark.parametrize("family", FAMILIES)
def test_errors_are_those_of_the_double_sum_over_a_fine_grid(family):
    windows = {"a": shapely.box(0, 0, 1, 1) - shapely.box(0.5, 0.5, 1, 1), "b": shapely.box(0, 0, 0.6, 1)}
    points = pd.concat(
        mlgcp.simulate(TRUTH, window, 500, trend=0.8 * WET).to_frame().assign(image=name)
        for name, window in windows.items()
    )
    pattern = mlgcp.PointPattern(points.x, points.y, points.type, windows, image=points.image)
    model = replace(TRUTH, family=family)
    analysis = with_model(mlgcp.analyse(pattern, SOIL, q=0, radii=[0.05]), model)
    axis = (np.arange(40) + 0.5) / 40
    x, y = (values.ravel() for values in np.meshgrid(axis, axis))
    steps = np.linspace(0, 1.5, 3000)
    g = np.interp(np.hypot(x - x[:, None], y - y[:, None]), steps, model.pcf(steps).values[1, 1])
    sensitivity = excess = 0
    for name, window in windows.items():
        means = (
            analysis.intensity.on_grid(axis, axis, name)[1].ravel() * shapely.contains_xy(window, x, y) / 1600
        )
        z = (
            SOIL.sel(x=axis, y=axis, method="nearest")
            .to_dataarray()
            .transpose(..., "y", "x")
            .values.reshape(2, -1)
        )
        z = z - (z @ means)[:, None] / means.sum()
        sensitivity, excess = sensitivity + z * means @ z.T, excess + z * means @ (g - 1) @ (z * means).T
    bread = np.linalg.inv(sensitivity)
    table = mlgcp.trend_table(analysis).query("type == 'oak'")
    np.testing.assert_allclose(
        table.standard_error, np.diag(bread + bread @ excess @ bread) ** 0.5, rtol=0.04
    )
    np.testing.assert_allclose(table.estimate, analysis.intensity.coefficients.loc["oak", ["wet", "=north"]])


def test_without_clustering_a_log_ratio_of_counts_has_its_poisson_error(analysis):
    east = xr.Dataset({"east": (WET.x > 0.5) + 0 * WET})
    flat = replace(TRUTH, alpha=0 * TRUTH.alpha, sigma2=[0, 0])
    row = mlgcp.trend_table(with_model(mlgcp.analyse(analysis.pattern, east, q=0), flat)).iloc[0]
    west, east = np.bincount(analysis.pattern.x[analysis.pattern.codes == 0] > 0.5)
    assert row.estimate == pytest.approx(np.log(east / west), abs=1e-4)
    assert row.standard_error == pytest.approx(np.sqrt(1 / east + 1 / west), rel=1e-3)
    assert row.upper - row.lower == pytest.approx(2 * 1.96 * row.standard_error, rel=1e-3)


def test_errors_match_the_spread_of_slopes_over_patterns(analysis):
    slopes = [
        mlgcp.fit_intensity(
            mlgcp.simulate(TRUTH, SQUARE, 1000, trend=0.8 * WET, seed=seed), SOIL
        ).coefficients
        for seed in range(60)
    ]
    stated = mlgcp.trend_table(with_model(analysis, TRUTH)).standard_error
    np.testing.assert_allclose(stated, np.std(slopes, axis=0)[:, 1:].ravel(), rtol=0.3)


def test_an_unknown_background_still_counts_as_clustering(analysis):
    relative = mlgcp.trend_table(mlgcp.analyse(analysis.pattern, SOIL, relative=True))
    np.testing.assert_allclose(relative.standard_error, mlgcp.trend_table(analysis).standard_error, rtol=0.2)


def test_slopes_that_cannot_be_estimated_have_no_error(analysis):
    layers = SOIL.assign(
        twin=2 * SOIL["=north"], flat=0 * WET + 1, corner=1.0 * ((WET.x < 0.2) & (WET.y < 0.2))
    )
    points = analysis.pattern
    points = points[(points.codes == 0) | (points.x > 0.2) | (points.y > 0.2)]
    table = mlgcp.trend_table(mlgcp.analyse(points, layers, q=0))
    assert table.estimate.notna().all()
    assert table.dropna()[["type", "covariate"]].values.tolist() == [["<b>ash", "wet"], ["<b>ash", "corner"]]
    assert len(mlgcp.plots.trends(table).get_xticklabels()) == 5


@pytest.mark.parametrize("smooth", [None, "shared"])
def test_a_trend_without_covariates_is_refused(analysis, smooth):
    with pytest.raises(ValueError, match="no slopes: analyse with covariates"):
        mlgcp.trend_table(mlgcp.analyse(analysis.pattern, smooth=smooth, q=0))


def test_the_report_holds_the_table_as_text_and_a_later_one_removes_it(analysis, tmp_path):
    page = mlgcp.write_report(analysis, tmp_path).read_text("utf-8")
    table, written = mlgcp.trend_table(analysis), pd.read_csv(tmp_path / "trends.csv")
    assert list(written) == ["type", "covariate", "estimate", "standard_error", "lower", "upper"]
    np.testing.assert_allclose(written.iloc[:, 2:], table.iloc[:, 2:])
    assert written.covariate[1] == "'=north" and (tmp_path / "tables.xlsx").exists()
    assert (
        f"{table.estimate[0]:.3g}" in page
        and "Heat map of types by covariates" in page
        and "<b>ash" not in page
    )
    mlgcp.write_report(mlgcp.analyse(analysis.pattern, q=0), tmp_path, overwrite=True)
    assert not (tmp_path / "trends.csv").exists()
