import pickle

import numpy as np
import pytest
import shapely
from scipy.ndimage import map_coordinates
from scipy.spatial.distance import cdist
from shapely import Point, Polygon, affinity, box

import mlgcp
from mlgcp.space import covariogram, polygons
from mlgcp.space.window import as_window, belt_width, mean_overlap

ANGLES = np.linspace(0, 2 * np.pi, 21)[:-1]
STAR = Polygon(np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]) * np.tile([1, 0.35], 10)[:, None])
ELL = box(0, 0, 1, 1) - box(0.37, 0.31, 1, 1)
TRANSECTS = shapely.union_all([box(0, 0, 2, 882), *(box(0, 80 * k, 1000, 80 * k + 2) for k in range(12))])
BEND = np.linspace(0, 20, 150)
SHAPES = {
    "ell": (ELL, 0.4),
    "star": (STAR, 0.4),
    "turned": (affinity.rotate(box(0, 0, 2, 1), 45), 0.7),
    "ring with an island": ((Point(0, 0).buffer(1) - Point(0, 0).buffer(0.8)) | box(0, 0, 0.3, 0.2), 0.3),
    "thin strip": (affinity.rotate(box(0, 0, 300, 10), 30), 15),
    "distant parts": (box(0, 0, 100, 100) | Point(5e4, 5e4).buffer(60), 40),
    "in the millions": (affinity.translate(affinity.scale(ELL, 10, 10), 6e5, 9e6), 3),
    "joined transects": (TRANSECTS, 7),
    "slanting transects": (affinity.rotate(TRANSECTS, 33), 20),
    "river": (shapely.LineString(np.column_stack([BEND * 300, np.sin(BEND) * 400])).buffer(3), 10),
    "thin ring": (Point(0, 0).buffer(500) - Point(0, 0).buffer(497), 12),
    "reach far below the size": (ELL, 1e-3),
}


def worst_overlap_error(polygon, reach, count):
    rng = np.random.default_rng(0)
    angle = np.append(rng.uniform(0, np.pi, count), np.radians([0, 30, 45, 90, 135, 180]))
    length = reach * np.append(rng.random(count) ** 2, np.ones(6))
    hx, hy = length * np.cos(angle), length * np.sin(angle)
    exact = np.array([(polygon & affinity.translate(polygon, *h)).area for h in zip(hx, hy, strict=True)])
    table, step = as_window(polygon).overlap_table(reach)
    assert table.min() > 0
    assert (table.shape[0] - 2) * step >= reach
    ours = map_coordinates(table, [hy / step, hx / step + (table.shape[1] - 1) / 2], order=1)
    # No table has a small relative error where the overlap vanishes; nor are there pairs to weigh.
    slight = exact < 0.02 * polygon.area
    assert np.abs(ours - exact)[slight].max(initial=0) < 5e-4 * polygon.area
    return np.abs(ours[~slight] / exact[~slight] - 1).max()


@pytest.mark.parametrize("name", SHAPES)
def test_overlaps_are_within_half_a_percent_of_exact(name):
    assert worst_overlap_error(*SHAPES[name], count=200) < 0.005


def test_overlaps_of_chicago(raw_data):
    city = mlgcp.read_boundary(raw_data("chicago/Boundaries - City.geojson"), crs="EPSG:3435")
    assert worst_overlap_error(city, 15_000, count=20) < 0.005


@pytest.mark.parametrize("name", ["ell", "star", "turned", "ring with an island"])
def test_pairs_of_sides_give_each_overlap_exactly(name):
    polygon = affinity.scale(SHAPES[name][0], 7, 7, origin=(0, 0))
    table = covariogram.exact_table(covariogram.sorted_sides(*polygons.segments(polygon)), 4)
    exact = [[(polygon & affinity.translate(polygon, x, y)).area for x in range(-4, 5)] for y in range(5)]
    np.testing.assert_allclose(table, exact, atol=1e-9)


@pytest.mark.parametrize("angle", [0, 33])
def test_g_in_joined_transects_is_that_of_exact_overlaps(angle):
    window = affinity.rotate(TRANSECTS, angle, origin=(0, 0))
    rng = np.random.default_rng(0)
    level = np.column_stack(
        [rng.uniform(0, 1000, 900), 80 * rng.integers(12, size=900) + rng.uniform(0, 2, 900)]
    )
    level[:2] = (1, 5), (4, 1)  # around a corner, where the window meets its translate in 44 m² only
    points = shapely.get_coordinates(affinity.rotate(shapely.multipoints(level), angle, origin=(0, 0)))
    lags = np.array([1.5, 4.5, 7.5])
    pattern = mlgcp.PointPattern(*points.T, ["a", "b"] * 450, window)
    with pytest.warns(mlgcp.DataWarning, match="some directions only.*underestimated"):
        g = mlgcp.cross_pcf(pattern, lags=lags).g.loc["a", "b"]
    shifts = (points[::2, None] - points[1::2]).reshape(-1, 2)
    shifts = shifts[np.hypot(*shifts.T) < 9]
    weights = [1 / (window & affinity.translate(window, *shift)).area for shift in shifts]
    sums = np.bincount((np.hypot(*shifts.T) // 3).astype(int), weights)
    np.testing.assert_allclose(g, sums * (window.area / 450) ** 2 / (2 * np.pi * lags * 3), rtol=0.01)


@pytest.mark.parametrize("name", SHAPES)
def test_only_belts_lack_pairs_in_some_directions(name):
    polygon, reach = SHAPES[name]
    belts = {"thin strip": 10, "joined transects": 2, "slanting transects": 2, "river": 6, "thin ring": 3}
    width = belt_width(as_window(polygon), reach)
    if name in ("river", "thin ring"):  # which bend, so that some part runs in every direction
        assert width is None or width > 0.9 * belts[name]
    elif name in belts:
        assert width == pytest.approx(belts[name], rel=0.4)
    else:
        assert width is None


def test_a_long_belts_mean_overlap_has_its_closed_form():
    belt = as_window(affinity.rotate(box(0, 0, 20_000, 2), 20))
    t = np.array([0.5, 2, 5, 10])
    limit = np.arcsin((2 / t).clip(max=1))  # of the angle at which a shift leaves the belt
    exact = (2 * limit - t * (1 - np.cos(limit))) / np.pi
    np.testing.assert_allclose(mean_overlap(belt, t, 10), exact, rtol=0.005)


@pytest.mark.parametrize("joined", [False, True])
def test_analyse_finds_g_of_one_for_poisson_points_in_belts(joined):
    belts = [box(0, 40 * k, 150, 40 * k + 2) for k in range(4)] + ([box(0, 0, 2, 122)] if joined else [])
    window, points = shapely.union_all(belts), np.random.default_rng(0).uniform(0, 150, (50_000, 2))
    points = points[shapely.contains_xy(window, *points.T)]
    pattern = mlgcp.PointPattern(*points.T, np.resize(["a", "b"], len(points)), window)
    with pytest.warns(mlgcp.DataWarning, match="some directions only.*stand for all"):
        pcf = mlgcp.analyse(pattern, lags=np.arange(0.25, 8, 0.5), q=0).pcf.sel(type_i="a", type_j="b")
    np.testing.assert_allclose(pcf["g"], 1, atol=0.1)
    distances = cdist(points[::2], points[1::2])
    np.testing.assert_allclose(pcf["pairs"], np.histogram(distances, np.arange(0, 8.1, 0.5))[0], rtol=0.1)


def test_tiles_do_not_change_the_table(monkeypatch):
    whole, _ = polygons.overlap_table(ELL, 0.2)
    monkeypatch.setattr(polygons, "_TILE", 70)
    np.testing.assert_allclose(polygons.overlap_table(ELL, 0.2)[0], whole, rtol=1e-9)


def test_a_table_that_cannot_be_fine_enough_says_so(monkeypatch):
    monkeypatch.setattr(polygons, "_MAX_ROWS", 10)
    points = mlgcp.simulate(mlgcp.Model([], [0, 0], [], [1, 1]), STAR, 100)
    for estimate in (mlgcp.cross_pcf, mlgcp.cross_pcf, mlgcp.analyse):  # the table is cached after the first
        with pytest.warns(mlgcp.DataWarning, match="thin or ragged"):
            result = estimate(points, lags=[0.1, 0.2, 0.3])
    assert any("thin or ragged" in line for line in result.cautions)


@pytest.mark.parametrize("shape", [ELL, STAR, SHAPES["ring with an island"][0], box(-0.2, 0.1, 0.5, 2)])
def test_coverage_is_the_area_of_each_intersection(shape):
    xs, ys = np.array([-0.7, -0.2, 0, 0.37, 0.5, 0.9]), np.array([-2, -0.5, 0, 0.31, 0.4, 0.95, 1, 3])
    cells = shapely.box(xs[None, :-1], ys[:-1, None], xs[None, 1:], ys[1:, None])
    exact = shapely.area(shapely.intersection(cells, shape))
    np.testing.assert_allclose(as_window(shape).coverage(xs, ys), exact, atol=1e-12)


@pytest.mark.parametrize("shift", [0, 7e6])
def test_the_edge_is_inside(shift):
    window = as_window(affinity.translate(Polygon([(0, 0), (3, 0), (0, 7)]), shift, shift))
    t = np.linspace(0, 1, 101)
    assert window.contains(shift + 3 * t, shift + 7 * (1 - t)).all()
    assert not window.contains(shift + 3 * t + 1e-5, shift + 7 * (1 - t)).any()


def test_holes_are_outside_and_their_edges_inside():
    window = as_window(box(0, 0, 3, 3) - box(1, 1, 2, 2))
    assert window.contains([1.5, 1, 0.5, np.nan], [1.5, 1.5, 0.5, 1]).tolist() == [False, True, True, False]


def test_a_box_becomes_a_rectangle_and_text_loses_nothing():
    assert as_window(box(0, 1, 2, 4)) == as_window((0, 2, 1, 4))
    window = as_window(STAR)
    assert as_window(shapely.from_wkt(window.wkt)) == window == pickle.loads(pickle.dumps(window))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ((0, 0, 1, 1), "in that order"),
        ((0, 1, 0), "xmin, xmax, ymin, ymax"),
        ((0, np.inf, 0, 1), "finite"),
        (None, "not None"),
        (Point(0, 0), "not a Point"),
        (Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "Self-intersection"),
        (Polygon(), "no area"),
    ],
)
def test_bad_windows(spec, message):
    with pytest.raises(ValueError, match=message):
        as_window(spec)
