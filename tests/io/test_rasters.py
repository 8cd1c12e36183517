"""Rasters by the rules of the CF conventions (sections 2.5.1, 3.5, 5.6 and 8.1), and of GDAL."""

import gzip
import zipfile

import h5netcdf
import numpy as np
import pyproj
import pytest
import xarray as xr

from mlgcp import DataWarning, read_covariates

from .test_covariates import write_geotiff

pytestmark = pytest.mark.filterwarnings("error::mlgcp.DataWarning")

NAN = np.nan
PLACE = (10, 0, 0, 0, -10, 20)
SCALED = {"scale_factor": np.float32(0.5), "add_offset": np.float32(100)}


@pytest.mark.parametrize(
    ("values", "kind", "attrs", "expected"),
    [
        ([-32767, 1, 2, 3], "i2", {}, [NAN, 1, 2, 3]),
        ([-2147483647, 1, 2, 3], "i4", {}, [NAN, 1, 2, 3]),
        ([65535, 1, 2, 3], "u2", {}, [NAN, 1, 2, 3]),
        ([9.969209968386869e36, 1, 2, 3], "f4", {}, [NAN, 1, 2, 3]),
        ([-127, 1, 2, 3], "i1", {}, [-127, 1, 2, 3]),
        ([-32767, 1, 2, 3], "i2", SCALED, [NAN, 100.5, 101, 101.5]),
        ([-32767, 1, 2, 3], "i2", {"_FillValue": np.int16(1)}, [-32767, NAN, 2, 3]),
        ([0, 1, 2, 3], "i2", {"missing_value": np.int16([1, 2])}, [0, NAN, NAN, 3]),
        ([0, 1, 2, 3], "f4", {"valid_min": np.float32(1)}, [NAN, 1, 2, 3]),
        ([0, 0.1, 2, 3], "f4", {"valid_max": np.float32(0.1)}, [0, np.float32(0.1), NAN, NAN]),
        ([0, 1, 2, 3], "i2", {"valid_range": np.int16([1, 2]), **SCALED}, [NAN, 100.5, 101, NAN]),
        ([0, 1, 2, 3], "i2", {"valid_range": np.float32([100.5, 101]), **SCALED}, [NAN, 100.5, 101, NAN]),
        ([-1, -2, 2, 3], "i1", {"_Unsigned": "true", "_FillValue": np.int8(-1)}, [NAN, 254, 2, 3]),
        ([-1, -2, 2, 3], "i1", {"_Unsigned": "true", "missing_value": np.int8(-1)}, [NAN, 254, 2, 3]),
        ([-1, -9, 2, 3], "i1", {"_Unsigned": "true", "valid_range": np.int8([3, -6])}, [NAN, 247, NAN, 3]),
        (
            [-66, 10, 50, 3],
            "i1",
            {"_Unsigned": "true", "flag_values": np.int8([10, 50, -66]), "flag_meanings": "crop wood town"},
            ["town", "crop", "wood", ""],
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
def test_missing_values_scaling_and_signs(tmp_path, values, kind, attrs, expected):
    with h5netcdf.File(tmp_path / "a.nc", "w") as file:
        file.dimensions = {"y": 2, "x": 2}
        for axis in "xy":
            file.create_variable(axis, (axis,), data=[0.0, 1])
        data = np.array(values, kind).reshape(2, 2)
        variable = file.create_variable("z", ("y", "x"), data=data, fillvalue=attrs.get("_FillValue"))
        variable.attrs.update({key: value for key, value in attrs.items() if key != "_FillValue"})
    opened = [xr.load_dataset(tmp_path / "a.nc", engine="h5netcdf", decode_cf=flag) for flag in (True, False)]
    for source in (tmp_path / "a.nc", *opened):
        np.testing.assert_array_equal(read_covariates(source).z.values.ravel(), expected)


@pytest.mark.parametrize("reference", ["crs", "crs: e n"])
def test_a_grid_mapping_by_its_parameters_with_axes_in_kilometres(reference):
    mapping = pyproj.CRS(26917).to_cf()
    del mapping["crs_wkt"]
    axes = {
        name: (name, values, {"standard_name": f"projection_{axis}_coordinate", "units": "km"})
        for name, axis, values in (("e", "x", [500, 501]), ("n", "y", [4300, 4301]))
    }
    data = xr.Dataset(
        {"z": (("n", "e"), np.eye(2), {"grid_mapping": reference}), "crs": ((), 0, mapping)}, axes
    )
    read = read_covariates(data)
    assert (read.attrs, read.x.values.tolist()) == ({"crs": "EPSG:26917"}, [500_000, 501_000])


@pytest.mark.parametrize("packing", ["", "zip", "gz"])
def test_side_files_are_read(tmp_path, packing):
    path = write_geotiff(tmp_path / "z.tif", np.uint8([[[40, 60], [255, 40]]]), PLACE)
    side = tmp_path / "z.tif.aux.xml"
    side.write_text(
        '<PAMDataset><SRS>EPSG:32617</SRS><PAMRasterBand band="1"><NoDataValue>255</NoDataValue>'
        "<Scale>0.1</Scale></PAMRasterBand></PAMDataset>"
    )
    with zipfile.ZipFile(tmp_path / "z.tif.zip", "w") as archive:
        for part in (path, side):
            archive.write(part, part.name)
    (tmp_path / "z.tif.gz").write_bytes(gzip.compress(path.read_bytes()))
    read = read_covariates(f"{path}.{packing}".rstrip("."))
    np.testing.assert_allclose(read.z, [[NAN, 4], [4, 6]])
    assert read.attrs == {"crs": "EPSG:32617"}


def test_an_ascii_grid_takes_its_system_from_the_file_beside_it(tmp_path):
    pytest.importorskip("rasterio")
    (tmp_path / "z.asc").write_text("ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2\n3 4\n")
    (tmp_path / "z.prj").write_text(pyproj.CRS(32617).to_wkt("WKT1_ESRI"))
    assert pyproj.CRS(read_covariates(tmp_path / "z.asc").crs).to_epsg() == 32617


def test_alpha_bands_and_mask_bands_hide_pixels(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    values, mask = np.uint8([[1, 2], [3, 4]]), np.uint8([[255, 0], [255, 255]])
    alpha = write_geotiff(tmp_path / "alpha.tif", np.array([values, mask]), PLACE, alpha="YES")
    with rasterio.open(write_geotiff(tmp_path / "masked.tif", values[None], PLACE), "r+") as file:
        file.write_mask(mask)
    read = read_covariates([alpha, tmp_path / "masked.tif"])
    assert list(read) == ["alpha", "masked"]
    np.testing.assert_array_equal(read.to_dataarray(), [[[3, 4], [1, NAN]]] * 2)


@pytest.mark.parametrize("name", ["x", "y", "image"])
def test_a_file_called_like_an_axis_is_a_layer(tmp_path, name):
    path = write_geotiff(tmp_path / f"{name}.tif", np.ones((1, 2, 2)), PLACE)
    assert list(read_covariates(path)) == [f"{name}_layer"]


def test_a_range_that_arithmetic_has_outdated_is_ignored_aloud():
    celsius = xr.DataArray(np.eye(2), {"y": [0, 1], "x": [0, 1]}, attrs={"valid_range": [150.0, 350.0]})
    with pytest.warns(DataWarning, match="valid range"):
        np.testing.assert_array_equal(read_covariates(celsius).z, np.eye(2))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_grid_that_gdal_cannot_decode(tmp_path, encoding):
    (tmp_path / "z.asc").write_text("ncols 2\nnrows 2\n", encoding)
    with pytest.raises(ValueError, match="plain ASCII"):
        read_covariates(tmp_path / "z.asc")
