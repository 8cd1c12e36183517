import json
from pathlib import Path

import numpy as np
import pytest
import shapely

import mlgcp
from mlgcp.method import reference

WINDOW = (0, 30, 0, 20)
LAG_SETS = {
    "touching": (np.arange(0.5, 8, 1.0), 0.5),
    "touching, not from zero": (np.arange(2.5, 8, 1.0), 0.5),
    "overlapping": (np.arange(1.0, 7), 2.0),
    "uneven, with gaps": (np.array([0.25, 1.0, 1.3, 4.5, 9.0]), 0.5),
    "one lag": (np.array([3.0]), 2.0),
}


def scatter(seed, n=400, lattice=False, window=WINDOW):
    random = np.random.default_rng(seed)
    x, y = random.uniform(*window[:2], n), random.uniform(*window[2:], n)
    if lattice:  # many distances then lie exactly on a kernel's edge, and some points coincide
        x, y = x.round(), y.round()
    return x, y, random.choice(["a", "b", "c"], n, p=[0.6, 0.3, 0.1]), random.uniform(0.8, 1.25, n)


def rectangle_overlap(dx, dy):
    return (30 - abs(dx)) * (20 - abs(dy))


def brute_force(x, y, types, rho, lags, b, kernel="uniform", overlap=rectangle_overlap):
    shape = {"uniform": reference.uniform, "epanechnikov": lambda s: 0.75 * (1 - s**2).clip(0)}[kernel]
    codes = np.unique(types, return_inverse=True)[1]
    return reference.estimate_g(np.column_stack([x, y]), codes, rho, overlap, lags, b, shape)


def constant_intensity(types, area=600):
    return (types[:, None] == types).sum(axis=1) / area


@pytest.mark.parametrize("lattice", [False, True])
@pytest.mark.parametrize("kernel", ["uniform", "epanechnikov"])
@pytest.mark.parametrize("lag_set", LAG_SETS)
def test_agrees_with_a_brute_force_sum(lag_set, kernel, lattice):
    lags, b = LAG_SETS[lag_set]
    x, y, types, factor = scatter(1, lattice=lattice)
    rho = factor * constant_intensity(types)
    pattern = mlgcp.PointPattern(x, y, types, WINDOW)
    pcf = mlgcp.cross_pcf(pattern, rho, lags=lags, bandwidth=b, kernel=kernel, renormalise=False)
    np.testing.assert_allclose(pcf.g, brute_force(x, y, types, rho, lags, b, kernel), rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("seed", range(8))
def test_agrees_with_brute_force_for_random_sizes_and_lags(seed):
    random = np.random.default_rng(seed)
    x, y, types, _ = scatter(seed, n=random.integers(40, 900))
    x = 30 * (x / 30) ** random.uniform(1, 4)  # crowds one side, so that runs are long and cells uneven
    lags, b = np.sort(random.uniform(0.1, 12, random.integers(1, 9))), random.uniform(0.05, 3)
    pcf = mlgcp.cross_pcf(mlgcp.PointPattern(x, y, types, WINDOW), lags=lags, bandwidth=b)
    np.testing.assert_allclose(pcf.g, brute_force(x, y, types, constant_intensity(types), lags, b), rtol=1e-9)


def test_agrees_with_spatstat():
    spatstat = json.loads((Path(__file__).parents[1] / "reference" / "pcf_spatstat.json").read_text("utf-8"))
    points = spatstat["points"]
    pattern = mlgcp.PointPattern(points["x"], points["y"], points["type"], spatstat["window"])
    options = {name: spatstat[name] for name in ("lags", "bandwidth", "kernel", "renormalise")}
    g = mlgcp.cross_pcf(pattern, points["intensity"], **options).g
    for estimate in spatstat["estimates"]:
        np.testing.assert_allclose(g.loc[estimate["type_i"], estimate["type_j"]], estimate["g"], rtol=1e-4)


def test_polygon_agrees_with_exact_overlaps():
    shape = shapely.Polygon([(0, 0), (30, 4), (22, 20), (12, 9), (0, 18)], [[(4, 4), (9, 4), (6, 8)]])
    x, y, types, _ = scatter(2, n=200)
    inside = shapely.contains_xy(shape, x, y)
    x, y, types = x[inside], y[inside], types[inside]

    def overlap(dx, dy):
        shifted = [shapely.transform(shape, lambda xy, h=h: xy + h) for h in np.column_stack([dx, dy])]
        return shapely.area(shapely.intersection(shape, shifted))

    lags = np.array([1.0, 3.0])
    expected = brute_force(x, y, types, constant_intensity(types, shape.area), lags, 1, overlap=overlap)
    pcf = mlgcp.cross_pcf(mlgcp.PointPattern(x, y, types, shape), lags=lags, bandwidth=1)
    np.testing.assert_allclose(pcf.g, expected, rtol=5e-3)


def test_images_are_counted_apart_and_pooled():
    lags, b = LAG_SETS["touching"]
    (x1, y1, types1, _), (x2, y2, types2, _) = scatter(3), scatter(4, n=150)
    types2[types2 == "c"] = "b"
    image = ["one"] * 400 + ["two"] * 150
    pattern = mlgcp.PointPattern(np.r_[x1, x2], np.r_[y1, y2], np.r_[types1, types2], WINDOW, image=image)
    first = brute_force(x1, y1, types1, constant_intensity(types1), lags, b)
    second = np.pad(
        brute_force(x2, y2, types2, constant_intensity(types2), lags, b), ((0, 1), (0, 1), (0, 0))
    )
    counts = [np.array([(types == label).sum() for label in "abc"]) for types in (types1, types2)]
    one, two = (np.outer(n, n)[:, :, None] for n in counts)
    pooled = (one * first + two * second) / (one + two)
    np.testing.assert_allclose(mlgcp.cross_pcf(pattern, lags=lags, bandwidth=b).g, pooled, rtol=1e-9)


def test_renormalising_removes_a_wrong_level_and_warns():
    x, y, types, _ = scatter(5)
    pattern = mlgcp.PointPattern(x, y, types, WINDOW)
    with pytest.warns(mlgcp.DataWarning, match=r"b \(4 times\)"):
        pcf = mlgcp.cross_pcf(pattern, constant_intensity(types) / np.where(types == "b", 4, 1))
    np.testing.assert_allclose(pcf.renormalisation, [1, 4, 1])
    np.testing.assert_allclose(pcf.g, mlgcp.cross_pcf(pattern).g, rtol=1e-12)


def test_warns_when_one_point_carries_a_type():
    x, y, types, _ = scatter(5)
    rho = constant_intensity(types)
    rho[0] *= 1e-5
    with pytest.warns(mlgcp.DataWarning, match="most of it from one point"):
        mlgcp.cross_pcf(mlgcp.PointPattern(x, y, types, WINDOW), rho)


def test_row_order_and_workers_change_no_bit():
    x, y, types, factor = scatter(6, n=8000, lattice=True)
    rho, order = factor * constant_intensity(types), np.random.default_rng(0).permutation(8000)
    options = {"lags": np.arange(0.5, 8), "bandwidth": 0.5}
    one = mlgcp.cross_pcf(mlgcp.PointPattern(x, y, types, WINDOW), rho, workers=1, **options)
    shuffled = mlgcp.PointPattern(x[order], y[order], types[order], WINDOW)
    assert mlgcp.cross_pcf(shuffled, rho[order], workers=3, **options).identical(one)


@pytest.mark.parametrize("lag_set", ["touching", "overlapping"])
@pytest.mark.parametrize(("shift", "unit"), [(6e6 + 0.1, 1), (0, 1e-3), (-17.3, 0.3048)])
def test_shifts_and_units_keep_even_the_ties(shift, unit, lag_set):
    lags, b = LAG_SETS[lag_set]
    x, y, types, _ = scatter(7, lattice=True)
    moved = mlgcp.PointPattern(x * unit + shift, y * unit + shift, types, np.multiply(WINDOW, unit) + shift)
    expected = brute_force(x, y, types, constant_intensity(types), lags, b)
    np.testing.assert_allclose(
        mlgcp.cross_pcf(moved, lags=lags * unit, bandwidth=b * unit).g, expected, rtol=1e-8
    )


def test_type_order_only_permutes():
    pattern = mlgcp.PointPattern(*scatter(8)[:3], WINDOW)
    turned = mlgcp.cross_pcf(pattern.select(["c", "a", "b"])).g
    assert list(turned.type_i.values) == ["c", "a", "b"]
    np.testing.assert_allclose(turned.sortby(["type_i", "type_j"]), mlgcp.cross_pcf(pattern).g, rtol=1e-12)


def test_default_lags_touch_follow_the_unit_and_are_unbiased():
    x, y, types, _ = scatter(9, n=9000)
    pcf = mlgcp.cross_pcf(mlgcp.PointPattern(x, y, types, WINDOW))
    np.testing.assert_allclose(pcf.lag, (2 * np.arange(25) + 1) * pcf.bandwidth)
    np.testing.assert_allclose(pcf.g.loc["a", "b"], 1, atol=0.08)
    scaled = mlgcp.cross_pcf(mlgcp.PointPattern(1e3 * x, 1e3 * y, types, np.multiply(WINDOW, 1e3)))
    np.testing.assert_allclose(scaled.lag, 1e3 * pcf.lag)


def test_points_on_opposite_edges_leave_g_finite():
    pattern = mlgcp.PointPattern([1, 1, 2], [0, 20, 5], ["a", "b", "b"], WINDOW)
    with pytest.warns(mlgcp.DataWarning, match="only 20 across"):
        assert np.isfinite(mlgcp.cross_pcf(pattern, lags=[10, 20], bandwidth=5).g).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": [2, 1]}, "increasing"),
        ({"lags": [0, 1]}, "positive"),
        ({"lags": [1, np.nan]}, "NaN"),
        ({"lags": []}, "empty"),
        ({"lags": [100, 200], "bandwidth": 1}, "shorter lags"),
        ({"bandwidth": 0}, "bandwidth must be positive"),
        ({"bandwidth": 1e-9}, "fewer lags"),
        ({"kernel": "gaussian"}, "kernel must be one of"),
        ({"intensity": [1.0, 2.0]}, "400 points"),
        ({"intensity": np.zeros(400)}, "positive"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        mlgcp.cross_pcf(mlgcp.PointPattern(*scatter(0)[:3], WINDOW), **options)


def test_one_type_is_refused():
    with pytest.raises(ValueError, match="at least two types"):
        mlgcp.cross_pcf(mlgcp.PointPattern([1, 2], [1, 2], ["a", "a"], WINDOW))
