from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mlgcp
from mlgcp import DataWarning, read_covariates

pytestmark = pytest.mark.filterwarnings("error::mlgcp.DataWarning")

HEIGHT = np.array([[1.5, 2, 3], [4, 5, np.nan]])
SOIL = np.array([["clay", "clay", "loam"], ["sand", "", "sand"]], dtype=object)
CLEAN = xr.Dataset(
    {"height": (("y", "x"), HEIGHT), "soil": (("y", "x"), SOIL)}, {"y": [0.0, 10], "x": [0.0, 10, 20]}
)
TABLE = CLEAN.to_dataframe().reset_index()


def write_geotiff(path, values, place, **options):
    rasterio = pytest.importorskip("rasterio")
    count, height, width = values.shape
    shape = {"count": count, "height": height, "width": width, "dtype": values.dtype}
    colours = options.pop("colours", None)
    with rasterio.open(path, "w", "GTiff", transform=rasterio.Affine(*place), **shape, **options) as file:
        file.write(values)
        if colours:
            file.write_colormap(1, colours)
    return path


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.csv", lambda path: TABLE.to_csv(path, index=False)),
        ("a.csv.gz", lambda path: TABLE[::-1].to_csv(path, index=False, na_rep="NA")),
        ("a.txt", lambda path: TABLE.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16")),
        (
            "a.xlsx",
            lambda path: TABLE.rename(columns={"x": "Easting", "y": "Northing"}).to_excel(path, index=False),
        ),
        ("a.nc", lambda path: CLEAN.isel(y=[1, 0]).transpose("x", "y").to_netcdf(path, engine="h5netcdf")),
        (
            "classic.nc",
            lambda path: CLEAN.expand_dims(time=[3]).rename(x="X", y="Y").to_netcdf(path, engine="scipy"),
        ),
    ],
)
def test_formats_give_the_same_layers(name, write, tmp_path):
    write(tmp_path / name)
    xr.testing.assert_identical(read_covariates(tmp_path / name), CLEAN)


def test_spatstat_images():
    read = read_covariates(Path(__file__).parents[1] / "reference" / "images.rda")
    xr.testing.assert_identical(read[["height", "soil"]], CLEAN)
    np.testing.assert_array_equal(read.stones, [[1, 2, 3], [4, np.nan, 6]])
    np.testing.assert_array_equal(read.high, [[0, 0, 1], [1, 1, np.nan]])


def test_geotiffs_with_nodata_bands_and_a_colour_table(tmp_path):
    place = (10, 0, -5, 0, -10, 15)
    bands = np.nan_to_num([HEIGHT[::-1], 2 * HEIGHT[::-1]], nan=-1)
    codes = np.array([[[7, 7, 0], [3, 3, 7]]], np.uint8)
    files = [
        write_geotiff(tmp_path / "dem.tif", bands, place, nodata=-1, crs="EPSG:32617"),
        write_geotiff(tmp_path / "use.tif", codes, place, nodata=0, colours={3: (0, 0, 0), 7: (9, 9, 9)}),
    ]
    read = read_covariates(files)
    xr.testing.assert_equal(read.dem_2, 2 * CLEAN.height)
    assert read.use.values.tolist() == [["3", "3", "7"], ["7", "7", ""]]
    assert read.attrs == {"crs": "EPSG:32617"}
    with pytest.raises(ValueError, match="two coordinate systems"):
        read_covariates(files, crs="EPSG:4326")
    with pytest.raises(ValueError, match="rotated"):
        read_covariates(write_geotiff(tmp_path / "turned.tif", bands, (10, 1, -5, 1, -10, 15)))


def test_ascii_grid(tmp_path):
    pytest.importorskip("rasterio")
    header = "ncols 3\nnrows 2\nxllcorner -5\nyllcorner -5\ncellsize 10\nNODATA_value -1\n"
    (tmp_path / "height.asc").write_text(header + "4 5 -1\n1.5 2 3\n")
    xr.testing.assert_identical(read_covariates(tmp_path / "height.asc"), CLEAN[["height"]])


def test_netcdf_conventions_for_degrees_bands_and_categories():
    flags = {"flag_values": [1, 2], "flag_meanings": "wood field"}
    variables = {
        "use": (("lat", "lon"), [[1, 2], [2, 0]], flags),
        "v": (("band", "lat", "lon"), np.ones((2, 2, 2))),
    }
    read = read_covariates(xr.Dataset(variables, {"lon": [3, 4], "lat": [50, 51], "band": [1, 2]}))
    assert (list(read), read.attrs) == (["use", "v_1", "v_2"], {"crs": "EPSG:4326"})
    assert read.use.values.tolist() == [["wood", "field"], ["field", ""]]


@pytest.mark.parametrize(("shift", "step"), [(5, 10), (2.5, 5), (0, 20), (0, 15)])
def test_differing_grids_keep_each_layers_values(shift, step):
    rng = np.random.default_rng(0)
    axes = np.arange(7) * 10.0, np.arange(-1, 14) * step + shift
    parts = [
        xr.DataArray(rng.random((a.size, a.size)), {"y": a, "x": a}, name=n)
        for n, a in zip("ab", axes, strict=True)
    ]
    read = read_covariates(parts)
    spots = dict(zip("xy", map(xr.DataArray, rng.uniform(0, 60, (2, 300))), strict=True))
    for part in parts:
        np.testing.assert_array_equal(
            read[part.name].sel(spots, method="nearest"), part.sel(spots, method="nearest")
        )


def test_absent_rows_are_missing_pixels_and_rounding_makes_no_new_ones():
    x = np.array([0, 1, 2, 3, 50, 51, 53] * 2) + np.repeat([0, 1e-9], 7)
    read = read_covariates(pd.DataFrame({"x": x, "y": np.repeat([0, 1], 7), "z": 1.0}))
    assert read.x.values.tolist() == [0, 1, 2, 3, 4, 49, 50, 51, 52, 53]
    assert read.x[read.z.isnull().any("y")].values.tolist() == [4, 49, 52]


def test_images_keep_their_own_pixels_however_far_apart():
    far = TABLE.assign(x=TABLE.x + 1e5, height=-TABLE.height, plot="far")
    table = pd.concat([TABLE.assign(plot="near"), far, TABLE.assign(plot="twin", height=7)])
    read = read_covariates(table, image="plot")
    np.testing.assert_array_equal(read.height.sel(image="far", x=[1e5, 1e5 + 10, 1e5 + 20]), -HEIGHT)
    np.testing.assert_array_equal(read.height.sel(image="near", x=[0, 10, 20]), HEIGHT)
    assert read.height.sel(image="twin").sum() == 42
    with pytest.raises(ValueError, match=r"several values.*image="):
        read_covariates(table)


@pytest.mark.parametrize(
    ("column", "values", "reason"),
    [
        ("rebar_id", ["1,1", "1,2", "1,3", "2,1", "2,2", "2,3"], "identifiers"),
        ("OBJECTID", range(6), "identifiers"),
        ("", range(6), "identifiers"),
        ("notes", None, "empty"),
        ("latitude", 9.1, "other coordinates"),
    ],
)
def test_columns_that_are_not_layers_are_left_out_aloud(column, values, reason, tmp_path):
    pd.concat([TABLE[[]].assign(**{column: values}), TABLE], axis=1).to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(DataWarning, match=reason):
        xr.testing.assert_identical(read_covariates(tmp_path / "a.csv"), CLEAN)


def test_layers_and_categories_can_be_named():
    table = TABLE.assign(id=range(6), acid=range(6), zone=[1, 1, 2, 2, None, 1])
    read = read_covariates(table, layers=["zone", "acid"], categorical="zone")
    assert list(read) == ["acid", "zone"]
    assert read.zone.values.tolist() == [["1", "1", "2"], ["2", "", "1"]]


def test_placeholders_and_rows_without_a_place_are_reported():
    with pytest.warns(DataWarning, match="-9999"):
        xr.testing.assert_identical(read_covariates(TABLE.fillna({"height": -9999})), CLEAN)
    with pytest.warns(DataWarning, match="left out 1 row"):
        xr.testing.assert_identical(read_covariates(pd.concat([TABLE, TABLE[:1].assign(x=np.nan)])), CLEAN)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (TABLE.assign(height=["1", "2", "<0.5", "3", "4", "5"]), {}, "row 3.*'<0.5'"),
        (TABLE.assign(x=[0, 3, 4, 7, 9, 12], y=[5, 1, 8, 2, 7, 3]), {}, "not lie on a grid"),
        (TABLE[:3], {}, "two rows"),
        (TABLE[["x", "y"]], {}, "no layers"),
        (TABLE, {"categorical": ["soyl"]}, "'soyl'; there are height, soil"),
        (TABLE, {"crs": "somewhere"}, "coordinate system"),
        ([TABLE, CLEAN], {}, "several layers"),
        ([CLEAN.height, CLEAN.soil.assign_coords(x=[50, 60, 70])], {}, "no region in common"),
        (CLEAN.expand_dims(time=2), {}, "varies over time"),
        (CLEAN.drop_vars("x"), {}, "no coordinates"),
    ],
)
def test_bad_sources_are_named(source, options, message):
    with pytest.raises(ValueError, match=message):
        read_covariates(source, **options)


@pytest.mark.parametrize("start", [b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"II*\0"])
def test_damaged_files_are_named(start, tmp_path):
    (tmp_path / "cut").write_bytes(start + b"\7" * 30)
    with pytest.raises(ValueError, match=r"cut is"):
        read_covariates(tmp_path / "cut")


def test_the_two_copies_of_the_bci_covariates_agree(raw_data):
    images, table = (
        read_covariates(raw_data(f"bci/{name}")) for name in ("bci.covars.Rda", "covariates.csv.gz")
    )
    assert len(images) == 13
    xr.testing.assert_allclose(images, table, atol=1e-7)


def test_scbi_elevation_reads_as_it_is(raw_data):
    path = raw_data("scbi/scbi_elev.csv")
    with pytest.warns(DataWarning, match="rebar_id"):
        read = mlgcp.read_covariates(path)
    assert (list(read), read.elev.shape) == (["elev"], (33, 21))
    np.testing.assert_array_equal(read.elev.values.T.ravel(), pd.read_csv(path).elev)


def test_a_guessed_encoding_is_reported(tmp_path):
    TABLE.assign(soil="forêt").to_csv(tmp_path / "a.csv", index=False, encoding="cp1252")
    with pytest.warns(DataWarning, match="'forêt' is wrong, give encoding="):
        assert (read_covariates(tmp_path / "a.csv").soil == "forêt").all()
