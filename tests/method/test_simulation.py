import numpy as np
import pytest
import shapely
import xarray as xr
from scipy import fft
from scipy.spatial import cKDTree

import mlgcp
from mlgcp.method.correlation import FAMILIES, correlation
from mlgcp.method.numerics import gaussian_fields
from mlgcp.method.numerics.gaussian_fields import EMBEDDING_TOLERANCE, embedding, gaussian_field
from mlgcp.method.simulation import simulate_like

MODEL = mlgcp.Model([[0.7], [-0.5]], [0.3, 0.2], [0.04], [0.02, 0.08], types=["oak", "ash"])
POISSON = mlgcp.Model([], [0, 0], [], [1, 1])
FRAME = shapely.Polygon([(0, 0), (3, 0), (2, 2), (0, 1)], [[(1, 0.3), (2, 0.3), (1.5, 1)]])


def assert_mean(samples, expected, slack=0.0):
    """The mean over the first axis is within four standard errors, plus a relative slack."""
    samples = np.asarray(samples, dtype=float)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    np.testing.assert_array_less(
        np.abs(samples.mean(axis=0) - expected), 4 * error + slack * np.abs(expected)
    )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("step", [5, 0.25, 0.04])
def test_embedding_gives_the_correlation_between_all_cells(family, step):
    shape, steps = (20, 70), (step, 1.3 * step)
    torus, deviations = embedding(family, shape, steps)
    variances = deviations.astype(float) ** 2
    variances[:, 1:-1] *= 2
    implied = fft.irfft2(variances, torus, norm="forward")[:20, :70]
    distance = np.hypot(np.arange(20)[:, None] * steps[0], np.arange(70) * steps[1])
    np.testing.assert_allclose(implied, correlation(family, distance), atol=2 * EMBEDDING_TOLERANCE)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("step", [0.3, 0.01])
def test_fields_have_the_right_moments_along_both_axes(family, step):
    rng = np.random.default_rng(1)
    fields = np.array([gaussian_field(family, (12, 40), (2 * step, step), rng) for _ in range(500)])
    assert_mean(fields.mean(axis=(1, 2)), 0)
    assert_mean((fields**2).mean(axis=(1, 2)), 1)
    assert_mean((fields**4).mean(axis=(1, 2)), 3)
    for dy, dx in [(0, 8), (11, 0), (4, 5), (0, 39)]:
        halves = (fields[:, dy:, dx:] - fields[:, : 12 - dy, : 40 - dx]) ** 2 / 2
        expected = 1 - correlation(family, np.hypot(2 * step * dy, step * dx))
        assert_mean(halves.mean(axis=(1, 2)), expected, slack=0.15 if step < 0.1 else 0)


@pytest.mark.parametrize("family", ["exponential", "gaussian"])
def test_counts_and_pair_counts_match_theory_in_an_oblong_window(family):
    model = mlgcp.Model(MODEL.alpha, MODEL.sigma2, MODEL.phi, MODEL.psi, family=family)
    width, height, expected = 1.0, 0.4, np.array([1500, 1000])
    radii = np.array([0, 0.005, 0.02, 0.06])
    counts, pairs = [], []
    for seed in range(120):
        pattern = mlgcp.simulate(model, (5, 5 + width, -height, 0), expected, seed=seed)
        trees = [cKDTree(np.c_[pattern.x, pattern.y][pattern.codes == i]) for i in range(2)]
        counts.append(pattern.counts.values)
        pairs.append([[np.diff(a.count_neighbors(b, radii)) for b in trees] for a in trees])
    r = (np.arange(600) + 0.5) * 1e-4
    overlap = 2 * np.pi * width * height - 4 * r * (width + height) + 2 * r**2  # summed over directions
    annuli = np.add.reduceat(model.pcf(r).values * overlap * r * 1e-4, [0, 50, 200], axis=2)
    assert_mean(counts, expected)
    assert_mean(pairs, annuli * np.outer(expected, expected)[..., None] / (width * height) ** 2)


def test_points_are_poisson_given_the_returned_fields():
    pattern, fields = mlgcp.simulate(MODEL, (0, 2, 0, 1), 50_000, resolution=0.1, return_fields=True)
    variance = (MODEL.alpha**2).sum(axis=1) + MODEL.sigma2
    composed = np.tensordot(MODEL.alpha, fields.factors, 1) + fields.specific.values
    np.testing.assert_allclose(
        fields.log_intensity, composed + (np.log(25_000) - variance / 2)[:, None, None], 1e-5
    )
    found = np.histogramdd((pattern.codes, pattern.y, pattern.x), (2, 10, 20), [(0, 2), (0, 1), (0, 2)])[0]
    mean = np.exp(fields.log_intensity.values) * 0.01
    assert_mean(((found - mean) ** 2 / mean).ravel(), 1)


def test_polygon_gets_the_expected_counts_evenly():
    pattern, fields = mlgcp.simulate(POISSON, FRAME, 40_000, return_fields=True)
    assert shapely.intersects_xy(FRAME, pattern.x, pattern.y).all()
    np.testing.assert_allclose(pattern.counts, 40_000, atol=800)
    left = FRAME.intersection(shapely.box(0, 0, 1.3, 2)).area / FRAME.area
    assert np.mean(pattern.x < 1.3) == pytest.approx(left, abs=0.007)
    assert fields.log_intensity.sel(x=1.5, y=0.5, method="nearest").isnull().all()


def test_trend_is_exact_whatever_the_cells_and_matched_by_label():
    logs = np.log([[[1, 1, 1]] * 2, [[1, 2, 6]] * 2])
    trend = xr.DataArray(logs, {"type": ["2", "1"], "y": [1, 0], "x": [0, 1, 2]})
    pattern = mlgcp.simulate(POISSON, (0, 2, 0, 1), 55_000, trend=trend, resolution=0.7)
    for label, expected in [("1", [5000, 20_000, 30_000]), ("2", [13_750, 27_500, 13_750])]:
        found = np.histogram(pattern.select([label]).x, [0, 0.5, 1.5, 2])[0]
        np.testing.assert_array_less(np.abs(found - expected), 4 * np.sqrt(expected))


def test_seed_fixes_the_pattern_and_empty_types_stay():
    first = mlgcp.simulate(MODEL, (0, 1, 0, 1), [100, 0], seed=3)
    again, _ = mlgcp.simulate(MODEL, (0, 1, 0, 1), [100, 0], seed=3, return_fields=True)
    np.testing.assert_array_equal(first.x, again.x)
    assert first.labels == ("oak", "ash")
    assert first.counts["ash"] == 0
    assert not np.isin(mlgcp.simulate(MODEL, (0, 1, 0, 1), [100, 0], seed=4).x, first.x).any()


def test_unit_and_origin_do_not_matter():
    scaled = mlgcp.Model(MODEL.alpha, MODEL.sigma2, MODEL.phi * 1000, MODEL.psi * 1000)
    small, large = mlgcp.simulate(MODEL, (0, 1, 0, 0.5)), mlgcp.simulate(scaled, (5e6, 5e6 + 1000, 0, 500))
    np.testing.assert_allclose((large.x - 5e6) / 1000, small.x, atol=1e-9)


def test_extreme_scales_stay_within_memory():
    _, fields = mlgcp.simulate(mlgcp.Model([[1]], [0], [1e9], [1]), (0, 1, 0, 1), return_fields=True)
    assert fields.factors.std() < 1e-3
    with pytest.warns(mlgcp.DataWarning, match="shortest scale"):
        pattern = mlgcp.simulate(mlgcp.Model([], [1], [], [1e-9]), (0, 1, 0, 1), 10_000)
    assert len(pattern) == pytest.approx(10_000, abs=400)


def test_simulate_like_keeps_images_counts_and_trend():
    rng = np.random.default_rng(0)
    x = np.r_[rng.uniform(0, 0.5, 300), rng.uniform(0.5, 1, 100), rng.uniform(0, 0.5, 50)]
    types, images = ["oak"] * 400 + ["ash"] * 50, ["a"] * 400 + ["b"] * 50
    windows = {"a": (0, 1, 0, 0.3), "b": FRAME}
    data = mlgcp.PointPattern(x, rng.uniform(0, 0.3, 450), types, windows, image=images, unit="m")
    side = xr.Dataset({"east": (("y", "x"), [[0, 1, 1, 1]] * 3)}, {"y": [0, 1, 2], "x": [0, 1, 2, 3]})
    with pytest.warns(mlgcp.DataWarning, match="shrunk: ash"):
        intensity = mlgcp.fit_intensity(data, side)
    model = mlgcp.Model([[0.3], [0.3]], [0, 0], [0.1], [1, 1], types=MODEL.types)
    draws = [simulate_like(model, data, intensity, seed) for seed in range(40)]
    assert (draws[0].windows, draws[0].images, draws[0].unit) == (data.windows, data.images, "m")
    assert all(np.array_equal(draw.codes, draw.image_codes) for draw in draws)
    assert_mean([draw.counts.values for draw in draws], [400, 50])
    assert_mean([np.sum(draw.select(["oak"]).x < 0.5) for draw in draws], 300)
    wild = mlgcp.Model([], [400, 30], [], [0.05, 0.2], types=MODEL.types)
    assert simulate_like(wild, data, intensity, 0, fixed_counts=True).counts.tolist() == [400, 50]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"counts": -1}, "must not be negative"),
        ({"counts": [1, 2, 3]}, "each of the 2 types"),
        ({"counts": 1e9}, "limit"),
        ({"resolution": 1e-6}, "coarser"),
        ({"resolution": 0}, "positive"),
        ({"seed": None}, "seed"),
        ({"trend": np.ones((2, 2))}, "trend must be"),
        ({"trend": xr.DataArray(np.ones((2, 2)), {"y": [5, 6], "x": [5, 6]})}, "covers only 0%"),
        (
            {"trend": xr.DataArray(np.ones((1, 2, 2)), {"type": ["oak"], "y": [0, 1], "x": [0, 1]})},
            "type ash",
        ),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        mlgcp.simulate(MODEL, (0, 1, 0, 1), **options)


@pytest.mark.parametrize("step", [0.25, 0.07])
def test_gaussian_fields_do_not_hang_on_the_last_bit_of_exp(step, monkeypatch):
    """Processors round exp differently, which must not reach the coefficients through tiny eigenvalues."""
    arguments = "gaussian", (200, 200), (step, step)
    exact = embedding.__wrapped__(*arguments)[1]

    def rounded_otherwise(family, u):
        values = correlation(family, u)
        return np.where(np.round(1e3 * u) % 2, np.nextafter(values, 0), values)

    monkeypatch.setattr(gaussian_fields, "correlation", rounded_otherwise)
    np.testing.assert_allclose(embedding.__wrapped__(*arguments)[1], exact, rtol=2e-7, atol=0)
