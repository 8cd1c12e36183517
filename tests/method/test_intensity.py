from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from scipy.optimize import minimize

import mlgcp
from mlgcp.method.numerics.trends import PRIOR_POINTS
from mlgcp.space.pattern import altered

pytestmark = pytest.mark.filterwarnings("error::mlgcp.DataWarning", "error::RuntimeWarning")

BOX = (0, 40, 0, 20)
K = np.arange(1, 401)
X, Y = np.round(40 * (K * 0.7548776662 % 1) ** 1.5, 1), np.round(20 * (K * 0.5698402910 % 1) ** 0.8, 1)
ONE = mlgcp.PointPattern(X, Y, ["a"] * 400, BOX)
TWO = mlgcp.PointPattern(X, Y, np.where(K % 3, "a", "b"), BOX)
GRID = xr.Dataset(coords={"y": np.arange(0.0, 21, 5), "x": np.arange(0.0, 41, 5)})
LAYERS = GRID.assign(height=100 + 3 * np.cos(GRID.y) + GRID.x, wet=np.sin(GRID.y * GRID.x) / 50)


def test_coefficients_agree_with_spatstat():
    stored = pd.read_csv(Path(__file__).parents[1] / "reference" / "ppm.csv")
    coefficients = mlgcp.fit_intensity(ONE, LAYERS).coefficients
    assert list(coefficients) == ["intercept", "height", "wet"]
    np.testing.assert_allclose(coefficients.loc["a"], stored.value, rtol=1e-6)


def test_images_share_slopes_and_agree_with_a_general_optimiser():
    shapes = {"box": shapely.box(0, 0, 40, 20), "wedge": shapely.Polygon([(0, 0), (40, 0), (0, 20)])}
    image = np.where((X / 40 + Y / 20 < 1) & (K % 2 == 0), "wedge", "box")
    pattern = mlgcp.PointPattern(X + 0.01 * (X < 40), Y + 0.01 * (Y < 20), TWO.types, shapes, image=image)
    layers = xr.concat([LAYERS * 1.1, LAYERS], pd.Index(["wedge", "box"], name="image"))
    table = layers.to_dataframe().reset_index()
    pixels = shapely.box(*(table[["x", "y", "x", "y"]].values + np.array([-2.5, -2.5, 2.5, 2.5])).T)
    area = shapely.area(shapely.intersection(pixels, [shapes[name] for name in table.image]))
    design = np.c_[table.image == "box", table.image == "wedge", table.height, table.wet]
    intensity = mlgcp.fit_intensity(pattern, layers)
    for label in "ab":
        own = pattern.select([label]).to_frame()
        keys = pd.MultiIndex.from_arrays([own.image, 5 * np.rint(own.x / 5), 5 * np.rint(own.y / 5)])
        at_points = design[pd.MultiIndex.from_frame(table[["image", "x", "y"]]).get_indexer(keys)]
        best = minimize(
            lambda b, s: area @ np.exp(design @ b) - s @ b,
            np.zeros(4),
            args=(at_points.sum(axis=0),),
            jac=lambda b, s: design.T @ (area * np.exp(design @ b)) - s,
            hess=lambda b, s: design.T * (area * np.exp(design @ b)) @ design,
            method="trust-exact",
        ).x
        np.testing.assert_allclose(intensity.coefficients.loc[label], best, rtol=1e-4)
        np.testing.assert_allclose(intensity.at(pattern.select([label])), np.exp(at_points @ best), rtol=1e-4)


def test_constant_intensity_is_count_over_area_in_each_image():
    pattern = mlgcp.PointPattern(
        [1] * 4, [1] * 4, list("aaab"), {1: BOX, 2: (0, 2, 0, 2)}, image=[1, 1, 2, 2]
    )
    intensity = mlgcp.fit_intensity(pattern)
    np.testing.assert_allclose(intensity.at(pattern), [2 / 800, 2 / 800, 1 / 4, 1 / 4])
    np.testing.assert_allclose(intensity.on_grid([3], [4], image="1").ravel(), [2 / 800, 0])
    assert intensity.description == "constant"


def test_scaling_collinear_and_constant_layers_change_nothing():
    plain = mlgcp.fit_intensity(TWO, LAYERS).at(TWO)
    odd = LAYERS.assign(height=LAYERS.height * 1e6 + 1e12, wet=LAYERS.wet * 1e-12)
    np.testing.assert_allclose(mlgcp.fit_intensity(TWO, odd).at(TWO), plain, rtol=1e-8)
    with pytest.warns(mlgcp.DataWarning, match="constant.*: flat"):
        flat = mlgcp.fit_intensity(TWO, LAYERS.assign(flat=LAYERS.wet * 0 + 0.1))
    with pytest.warns(mlgcp.DataWarning, match="collinear.*: height, feet"):
        twice = mlgcp.fit_intensity(TWO, LAYERS.assign(feet=LAYERS.height / 0.3048 + 2))
    np.testing.assert_allclose([flat.at(TWO), twice.at(TWO)], [plain, plain], rtol=1e-8)
    assert flat.coefficients.flat.tolist() == [0, 0]
    with pytest.warns(mlgcp.DataWarning, match="constant"):
        np.testing.assert_allclose(mlgcp.fit_intensity(ONE, LAYERS * 0).at(ONE), 0.5)


@pytest.mark.parametrize("options", [{}, {"smooth": "shared"}, {"smooth": "each"}])
def test_row_order_origin_unit_and_raster_direction_do_not_matter(options):
    order = np.random.default_rng(0).permutation(400)
    moved = mlgcp.PointPattern(X[order] * 0.3 + 5e6, Y[order] * 0.3, TWO.types[order], (5e6, 5e6 + 12, 0, 6))
    layers = LAYERS.assign_coords(x=GRID.x * 0.3 + 5e6, y=GRID.y * 0.3).isel(y=slice(None, None, -1))
    before = mlgcp.fit_intensity(TWO, None if options else LAYERS, **options).at(TWO)
    after = mlgcp.fit_intensity(moved, None if options else layers.transpose("x", "y"), **options).at(moved)
    np.testing.assert_allclose(after * 0.09, before[order], rtol=1e-6)


def soil():
    return GRID.assign(soil=xr.where(GRID.x + 0 * GRID.y < 10, "clay", xr.where(GRID.x < 30, "loam", "sand")))


def test_categories_get_their_own_density():
    intensity = mlgcp.fit_intensity(ONE, soil())
    # On an edge a point goes to the even pixel: 7.5 to the one at 10, and 27.5 to the one at 30.
    density = np.histogram(X, [0, 7.5, 27.5, 41])[0] / np.array([150, 400, 250])
    np.testing.assert_allclose(intensity.on_grid([1, 20, 39], [5]).ravel(), density)
    assert list(intensity.coefficients) == ["intercept", "soil=clay", "soil=sand"]


def test_types_without_a_maximum_are_shrunk_and_named():
    types = pd.Categorical(np.where(K == 1, "lone", np.where((X < 20) & (K % 2 == 0), "west", "all")))
    pattern = mlgcp.PointPattern(X, Y, types.add_categories("none"), BOX)
    with pytest.warns(mlgcp.DataWarning, match="shrunk: lone, west$"):
        intensity = mlgcp.fit_intensity(pattern, LAYERS.merge(soil()))
    values = intensity.on_grid(np.arange(1.25, 40, 2.5), np.arange(1.25, 20, 2.5))
    np.testing.assert_allclose(values.sum(axis=(1, 2)) * 2.5**2, pattern.counts)
    assert np.ptp(np.log(values[:3]), axis=(1, 2)).max() < 10
    assert values[2, :, -1].max() < 0.05 * values[2, :, 0].min()


def test_missing_pixels_take_the_nearest_value_and_are_reported():
    stripes = GRID.assign(z=GRID.x.clip(0, 35) + 0 * GRID.y)
    whole = mlgcp.fit_intensity(ONE, stripes).at(ONE)
    for holed in (stripes.where(GRID.x < 40), stripes.isel(x=slice(-1)), stripes.where(GRID.x < 40, np.inf)):
        with pytest.warns(mlgcp.DataWarning, match=r"covariate z \(6.2% of the window"):
            np.testing.assert_allclose(mlgcp.fit_intensity(ONE, holed).at(ONE), whole)


def test_covariates_in_degrees_are_projected():
    east, north = 500_000, 4_000_000
    window = (east, east + 4000, north, north + 2000)
    pattern = mlgcp.PointPattern(X * 100 + east, Y * 100 + north, ONE.types, window)
    lon, lat = np.arange(-87.01, -86.94, 2e-4), np.arange(36.13, 36.18, 2e-4)
    x, _ = pyproj.Transformer.from_crs(4326, 32616, always_xy=True).transform(*np.meshgrid(lon, lat))
    degrees = xr.Dataset({"z": (("y", "x"), x - east)}, {"x": lon + 360, "y": lat}, {"crs": "EPSG:4326"})
    fine = xr.Dataset(coords={"x": np.arange(0.0, 4001, 5) + east, "y": [north, north + 2000]})
    expected = mlgcp.fit_intensity(pattern, fine.assign(z=fine.x - east + 0 * fine.y)).coefficients
    found = mlgcp.fit_intensity(altered(pattern, crs="EPSG:32616"), degrees).coefficients
    np.testing.assert_allclose(found, expected, rtol=5e-3, atol=1e-6)
    with pytest.raises(ValueError, match="longitude and latitude"):
        mlgcp.fit_intensity(pattern, degrees)
    with pytest.raises(ValueError, match="does not meet the window"):
        mlgcp.fit_intensity(altered(pattern, crs="EPSG:32633"), degrees)


@pytest.mark.parametrize("smooth", ["shared", "each"])
def test_smoothing_agrees_with_a_direct_sum_that_leaves_the_point_out(smooth):
    # Points at the centres of the smoothing grid's cells, so that binning loses nothing.
    x, y = np.floor(X * 2).clip(0, 79) / 2 + 0.25, np.floor(Y * 2).clip(0, 39) / 2 + 0.25
    pattern = mlgcp.PointPattern(x, y, TWO.types, BOX)
    v, u = np.indices((40, 80)).reshape(2, -1) / 2 + 0.25
    own = pattern.codes == 1
    used = own if smooth == "each" else K > 0

    def estimate(a, b, left_out):
        def kernel_sum(c, d):
            return ((1 - ((a[:, None] - c) ** 2 + (b[:, None] - d) ** 2) / 100).clip(0) ** 2).sum(axis=1)

        mass = kernel_sum(x[used], y[used]) - left_out + PRIOR_POINTS
        return mass / (kernel_sum(u, v) / 4 + PRIOR_POINTS * 800 / used.sum())

    level = own.sum() / (estimate(u, v, 0).sum() / 4)
    intensity = mlgcp.fit_intensity(pattern, smooth=smooth, bandwidth=10)
    np.testing.assert_allclose(intensity.at(pattern.select(["b"])), level * estimate(x[own], y[own], 1))
    others = mlgcp.PointPattern(x[:9], y[:9], ["b"] * 9, BOX)
    np.testing.assert_allclose(intensity.at(others), level * estimate(x[:9], y[:9], 0))


def test_smoothing_is_flat_up_to_a_polygons_edge_and_points_do_not_raise_their_own_value():
    ring = shapely.Point(0, 0).buffer(1).difference(shapely.Point(0.2, 0).buffer(0.4))
    pattern = mlgcp.simulate(mlgcp.Model([], [0] * 100, [], [1] * 100), ring, 100)
    shared = mlgcp.fit_intensity(pattern, smooth="shared").at(pattern) * ring.area
    np.testing.assert_allclose(shared / pattern.counts.values[pattern.codes], 1, atol=0.15)
    each = mlgcp.fit_intensity(pattern, smooth="each").at(pattern)
    assert each.mean() == pytest.approx(100 / ring.area, rel=0.03)


@pytest.mark.parametrize("options", [{}, {"covariates": LAYERS}, {"smooth": "shared"}, {"smooth": "each"}])
def test_saved_intensity_loads_whole_and_refits(options, tmp_path):
    def images(types):
        windows = {"all": BOX, "west": (0, 22, 0, 20)}
        return mlgcp.PointPattern(
            X, Y, types, windows, image=np.where((X < 22) & (K % 2 == 0), "west", "all")
        )

    pattern, other = images(TWO.types), images(np.where(K % 5, "c", "a"))
    intensity = mlgcp.fit_intensity(pattern, **options)
    mlgcp.save(intensity, tmp_path / "trend.nc")
    loaded = mlgcp.load(tmp_path / "trend.nc")
    assert repr(loaded) == repr(intensity)
    np.testing.assert_array_equal(loaded.at(pattern), intensity.at(pattern))
    np.testing.assert_allclose(loaded.refit(other).at(other), mlgcp.fit_intensity(other, **options).at(other))


def test_labels_stay_text_in_html():
    html = mlgcp.fit_intensity(
        mlgcp.PointPattern(X, Y, ["<i>"] * 400, BOX), LAYERS.rename(wet="<u>")
    )._repr_html_()
    assert "<i>" not in html
    assert "<u>" not in html


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": LAYERS, "smooth": "each"}, "not both"),
        ({"smooth": True}, "one of 'shared', 'each'"),
        ({"bandwidth": 3}, "also give smooth"),
        ({"smooth": "each", "bandwidth": 1e-5}, "too small"),
        ({"covariates": GRID}, "no layers"),
        ({"covariates": LAYERS.drop_vars("x")}, "pixel centres"),
        ({"covariates": LAYERS.expand_dims(time=2)}, "time"),
        ({"covariates": LAYERS.expand_dims(image=["p", "q"])}, "no image 1"),
        ({"covariates": LAYERS.where(GRID.x < 20)}, "height is missing or infinite on 56%"),
        ({"covariates": LAYERS.assign_coords(x=GRID.x / 1000)}, "same unit"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        mlgcp.fit_intensity(ONE, **options)


def test_an_intensity_refuses_other_types_and_larger_windows():
    intensity = mlgcp.fit_intensity(ONE, LAYERS)
    with pytest.raises(ValueError, match="no type b"):
        intensity.at(TWO)
    with pytest.raises(ValueError, match="does not cover"):
        intensity.at(mlgcp.PointPattern(X, Y, ONE.types, (0, 50, 0, 20)))
