"""Boundary files, coordinate systems and inferred windows."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from shapely import Point, affinity, box

from mlgcp import DataWarning, read_boundary, read_points

pytestmark = pytest.mark.filterwarnings("error::mlgcp.DataWarning")

REGION = (box(0, 0, 10, 10) - box(4, 4, 6, 6)) | box(20, 0, 23, 3)
RINGS = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(REGION))]
TO_UTM = pyproj.Transformer.from_crs(4326, 32633, always_xy=True).transform
TOWN = shapely.Polygon([(15.0, 59.9), (15.2, 59.9), (15.2, 60.0), (15.05, 60.03)])


def scatter(shape, n=1500, seed=0):
    rng = np.random.default_rng(seed)
    xy = np.vstack(
        [rng.uniform(*np.reshape(part.bounds, (2, 2)), (n, 2)) for part in shapely.get_parts(shape)]
    )
    xy = xy[shapely.contains_xy(shape, *xy.T)]
    return pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "type": rng.choice(["a", "b"], len(xy))})


def feature(shape, **members):
    return {"type": "Feature", "properties": {}, "geometry": shape and shape.__geo_interface__} | members


def vertices(template, closed):
    rows = [(k, *xy) for k, ring in enumerate(RINGS) for xy in (ring if closed else ring[:-1])]
    return "".join(template.format(*row, n) + "\n" for n, row in enumerate(rows))


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "boundary").write_text(content if isinstance(content, str) else json.dumps(content))
        return tmp_path / "boundary"

    return save


@pytest.mark.parametrize(
    "content",
    [
        REGION.__geo_interface__,
        {"type": "FeatureCollection", "features": [*map(feature, [*REGION.geoms, Point(50, 50), None])]},
        [feature(REGION), feature(box(0, 0, 2, 2))],
        feature(shapely.force_3d(REGION, 5)),
        feature(REGION.boundary),
        REGION.wkt,
        "ring,x,y\n" + vertices("{0},{1},{2}", closed=False),
        "id;X;Y\n" + vertices("{3};{1};{2}", closed=True).replace(".", ","),
        "part,x,y,order\n" + "\n".join(sorted(vertices("{0},{1},{2},{3}", closed=False).split())),
        "x,y\n" + "NA,NA\n".join("".join(f"{x},{y}\n" for x, y in ring[:-1]) for ring in RINGS),
        vertices("{1} {2}", closed=True),
    ],
    ids=range(11),
)
def test_every_form_gives_the_same_region(saved, content):
    assert read_boundary(saved(content)).equals(REGION)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n0,0\n1,1\n1,0\n0,1\n", "crosses itself"),
        ("x,y\n0,0\n1,1\n", "fewer than three"),
        ("x,y\n0,0\n1,\n1,1\n0,1\n", "row 2 .* column 'y'"),
        ("a,b,c\n0,0,1\n", "needs one pair of columns"),
        (feature(Point(0, 0)), "no polygon"),
        ({"type": "FeatureCollection", "features": []}, "no polygon"),
        ('{"type": "Polygon", ', "not valid GeoJSON"),
        ("POLYGON ((0 0, 1", "not valid well-known text"),
        ("\0\0\x27\n", "pyogrio|needs its .shx"),
    ],
)
def test_bad_boundaries(saved, content, message):
    with pytest.raises(ValueError, match=message):
        read_boundary(saved(content))


@pytest.mark.parametrize(("lon", "lat"), [(15.1, 60), (-70.6, -33.4), (180, -17)])
def test_degrees_become_distances_on_the_ground(lon, lat):
    frame = scatter(box(lon - 0.2, lat - 0.1, lon + 0.2, lat + 0.1), 300).rename(
        columns={"x": "Lon", "y": "Lat"}
    )
    frame["Lon"] = (frame.Lon + 180) % 360 - 180
    with pytest.warns(DataWarning, match="inferred"):
        pattern = read_points(frame)
    geodesic = pyproj.Geod(ellps="WGS84").line_lengths(frame.Lon.to_numpy(), frame.Lat.to_numpy())
    np.testing.assert_allclose(np.hypot(np.diff(pattern.x), np.diff(pattern.y)), geodesic, rtol=1e-4)
    assert pattern.unit == "m"
    back = pyproj.Transformer.from_crs(pattern.crs, 4326, always_xy=True).transform(pattern.x, pattern.y)
    np.testing.assert_allclose(back[1], frame.Lat, atol=1e-7)


@pytest.mark.parametrize("points_in", [4326, 32633, 3857])
@pytest.mark.parametrize("boundary_in", [4326, 32633])
def test_the_boundary_is_brought_to_the_points(saved, points_in, boundary_in):
    frame = scatter(TOWN.envelope, 600)
    inside = shapely.contains_xy(TOWN, frame.x, frame.y).sum()
    frame["x"], frame["y"] = pyproj.Transformer.from_crs(4326, points_in, always_xy=True).transform(
        frame.x, frame.y
    )
    content = feature(TOWN)
    if boundary_in == 32633:
        moved = shapely.transform(TOWN.segmentize(0.001), TO_UTM, interleaved=False)
        content = feature(moved, crs={"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32633"}})
    with pytest.warns(DataWarning, match="outside the window"):
        pattern = read_points(frame, window=saved(content), crs=f"EPSG:{points_in}")
    true_area = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(TOWN.segmentize(0.001))[0])
    assert (len(pattern), pattern.window.area) == (inside, pytest.approx(true_area, rel=1e-3))
    assert read_boundary(saved(content), crs=pattern.crs).area == pytest.approx(pattern.window.area)


def test_points_on_the_edge_of_a_box_of_degrees_stay_inside():
    t = np.linspace(0.001, 0.999, 77)
    lon, lat = np.concatenate([10 + t, 10 + t, 0 * t + 10]), np.concatenate([0 * t + 60, 0 * t + 61, 60 + t])
    assert (
        len(read_points(pd.DataFrame({"lon": lon, "lat": lat, "type": "a"}), window=(10, 11, 60, 61))) == 231
    )


def test_unnamed_degrees_are_never_taken_for_lengths(saved):
    frame = scatter(TOWN)
    with pytest.raises(ValueError, match=r"--crs EPSG:4326.*--crs planar"):
        read_points(frame, window=saved(feature(TOWN)))
    assert read_points(frame, window=TOWN, crs="planar").window.area == TOWN.area
    assert read_points(frame, window=TOWN, crs=4326).unit == "m"
    outline = pd.DataFrame(shapely.get_coordinates(TOWN), columns=["lon", "lat"])
    assert read_points(frame, window=outline).unit == "m"


def test_mismatched_systems_are_explained(saved):
    degrees = scatter(TOWN).rename(columns={"x": "lon", "y": "lat"})
    x, y = TO_UTM(degrees.lon, degrees.lat)
    metres = pd.DataFrame({"x": x, "y": y, "type": "a"})
    for frame, options, message in [
        (metres, {"window": saved(feature(TOWN))}, "name the points' system with crs="),
        (metres, {"crs": "EPSG:4326"}, "impossible longitude"),
        (metres, {"crs": "nonsense"}, "is not known"),
        (degrees, {"crs": "EPSG:32633"}, "holds degrees"),
        (degrees, {"window": (5e5, 6e5, 6e6, 7e6)}, "Give the window in longitude and latitude"),
        (degrees, {"window": TOWN, "unit": "km"}, "coordinates are in m"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_points(frame, **options)


def test_coordinates_in_the_millions_lose_nothing(tmp_path):
    shape = affinity.translate(REGION, 654_321, 9_876_543)
    (frame := scatter(shape, 200)).to_csv(tmp_path / "points.csv")
    pattern = read_points(tmp_path / "points.csv", window=shape)
    assert (pattern.y.tolist(), pattern.window.area) == (frame.y.tolist(), 105)


def inferred(frame, **options):
    with pytest.warns(DataWarning) as caught:
        pattern = read_points(frame, **options)
    assert pattern.reading.window_inferred and any("inferred" in str(w.message) for w in caught)
    return pattern


@pytest.mark.parametrize(
    "shape",
    [
        box(0, 0, 200, 100),
        Point(0, 0).buffer(100),
        Point(0, 0).buffer(100) - Point(0, 0).buffer(55),
        box(0, 0, 100, 100) - box(40, 40, 100, 100),
        affinity.rotate(box(5e5, 4e6, 5e5 + 200, 4e6 + 100), 20),
        box(0, 0, 100, 100) | box(5000, 5000, 5100, 5100),
    ],
    ids=["box", "disc", "ring", "ell", "turned", "two plots"],
)
def test_an_inferred_window_is_close_to_the_true_one(shape):
    frame = scatter(shape, 4000)
    pattern = inferred(frame)
    assert len(pattern) == len(frame)
    assert (pattern.window.shape ^ shape).area < 0.05 * shape.area
    assert (pattern.window.polygon is None) == shape.equals(shape.envelope)
    assert inferred(frame[::-1]).window == pattern.window
    rescaled = inferred(frame.assign(x=frame.x * 1024, y=frame.y * 1024))
    assert rescaled.window.area == pytest.approx(pattern.window.area * 1024**2, rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_an_inferred_window_does_not_hug_clusters(seed):
    rng = np.random.default_rng(seed)
    xy = (rng.random((30, 1, 2)) + rng.normal(0, 0.02, (30, 50, 2))).reshape(-1, 2)
    pattern = inferred(pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "type": "a"}))
    assert pattern.window.area >= shapely.multipoints(xy).convex_hull.area


@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        ([(0, 0)], "placeholder"),
        ([(0, 0)] * 400, "placeholder"),
        ([(-999, 1000 + k / 3) for k in range(300)], "placeholder"),
        ([(-1.797e308, -3.4e38)], "no coordinates"),
        ([(1125, 1050)], "stray"),
        ([(10500, 1050), (1050, 105), (1e30, 1e30)], "stray"),
        ([(1300, 1300)] * 50, "stray"),
        ([(9000 + k, 9000 + k % 7) for k in range(40)], "stray"),
    ],
)
def test_placeholders_and_strays_do_not_stretch_it(extra, reason):
    frame = scatter(box(1000, 1000, 1100, 1100))
    pattern = inferred(pd.concat([frame, pd.DataFrame(extra, columns=["x", "y"]).assign(type="a")]))
    assert pattern.reading.left_out == {reason: len(extra)}
    assert pattern.window == inferred(frame).window


@pytest.mark.parametrize(("shape", "stray"), [(box(2, 2, 200, 200), 0), (Point(0, 0).buffer(100), 95)])
def test_nor_do_strays_close_by(shape, stray):
    frame = scatter(shape, 5000)
    pattern = inferred(pd.concat([frame, pd.DataFrame({"x": [stray], "y": [stray], "type": "a"})]))
    assert pattern.reading.left_out == {"stray": 1}
    assert pattern.window.area == pytest.approx(shape.area, rel=0.01)


def test_each_image_gets_its_own_window():
    parts = [scatter(box(0, 0, 100, 100)), scatter(box(0, 0, 50, 200), seed=1), scatter(box(0, 0, 9, 9), 2)]
    pattern = inferred(pd.concat([part.assign(image=k) for k, part in enumerate(parts)]))
    assert pattern.reading.left_out == {"small image": 2}
    bounds = [window.bounds for window in pattern.windows]
    np.testing.assert_allclose(bounds, [(0, 100, 0, 100), (0, 50, 0, 200)], atol=1)


@pytest.mark.parametrize("y", [np.full(20, 3.0), np.arange(20) * 2.0 + 1])
def test_points_on_a_line_have_no_window(y):
    with pytest.raises(ValueError, match=r"lie on a line.*--window"):
        read_points(pd.DataFrame({"x": np.arange(20.0), "y": y, "type": "a"}))
