"""Raster formats as layers: DataArrays over y and x, with their coordinate system in attrs["crs"]."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..space.layers import DEGREES, check_size
from ..space.pattern import as_label
from ..support.text import listed
from ..support.warnings import warn
from . import columns

Layers = list[xr.DataArray]


def layer(name: object, values: Any, x: Any, y: Any, crs: str | None = None) -> xr.DataArray:
    return xr.DataArray(values, {"y": y, "x": x}, ("y", "x"), str(name), {"crs": crs})


def is_netcdf(data: bytes) -> bool:
    return data.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"))


def open_netcdf(data: bytes, name: str) -> xr.Dataset:
    engine = "scipy" if data.startswith(b"CDF") else "h5netcdf"
    try:
        with xr.open_dataset(io.BytesIO(data), engine=engine, decode_times=False) as opened:
            return opened.load()
    except (OSError, ValueError, TypeError, KeyError, IndexError, RuntimeError) as error:
        raise ValueError(f"{name} is damaged, or is not netCDF-3 or netCDF-4 ({error!s:.100})") from None


def from_xarray(data: xr.Dataset | xr.DataArray, name: str, x: Any, y: Any, image: Any) -> Layers:
    """The variables that lie over both axes. Each band of a variable is a layer."""
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "z", promote_attrs=True)
    data = data.rename({dim: str(dim) for dim in data.dims if not isinstance(dim, str)})
    dims = [str(dim) for dim in data.dims]
    x, y = columns.coordinates(dims, x, y)
    if x not in data.coords or y not in data.coords:
        raise ValueError(f"{name} gives no coordinates for its pixels along {x} and {y}")
    stated = [v.attrs[k] for v in data.variables.values() for k in ("crs_wkt", "spatial_ref") if k in v.attrs]
    crs = data.attrs.get("crs") or next(iter(stated), DEGREES if columns.degree_axis(x) else None)
    images = (
        columns.among(dims, columns.IMAGE_NAMES) if image is None else [columns.find(dims, image, "image")]
    )
    renamed = {x: "x", y: "y"} | dict.fromkeys(images[:1], "image")
    layers = []
    for label, variable in data.data_vars.items():
        if not {x, y} <= set(variable.dims):
            if variable.ndim and not re.search("bo?u?nds$", str(label)):
                warn(f"{label!r} in {name} does not lie over {y} and {x}, and was left out")
            continue
        variable = variable.squeeze([d for d in variable.dims if d not in renamed and data.sizes[d] == 1])
        variable = _named_flags(variable.reset_coords(drop=True).rename(_among(renamed, variable)))
        bands = {str(label): variable}
        if "band" in variable.dims:
            bands = {
                f"{label}_{band}": variable.isel(band=k, drop=True) for k, band in enumerate(data.band.values)
            }
        for title, band in bands.items():
            if extra := set(band.dims) - set(renamed.values()):
                raise ValueError(
                    f"{title!r} in {name} also varies over {listed(extra)}: select one value of that, "
                    "or name it with image= if it counts images"
                )
            layers.append(band.rename(title).drop_encoding().drop_attrs().assign_attrs(crs=crs))
    return layers


def _among(renamed: dict[str, str], variable: xr.DataArray) -> dict[str, str]:
    return {old: new for old, new in renamed.items() if old in variable.dims}


def _named_flags(variable: xr.DataArray) -> xr.DataArray:
    """The CF conventions' categories, as text."""
    codes = np.ravel(variable.attrs.get("flag_values", []))
    meanings = str(variable.attrs.get("flag_meanings", "")).split()
    if not 0 < codes.size == len(meanings):
        return variable
    return variable.copy(data=np.select([variable.values == code for code in codes], meanings, ""))


def is_geotiff(data: bytes) -> bool:
    """GeoTIFF, or Esri's ASCII grid, which the same library reads."""
    return bool(re.match(rb"II[*+]\0|MM\0[*+]|(?i:ncols\s+\d+\s+nrows)", data))


def from_geotiff(data: bytes, name: str) -> Layers:
    """A layer for each band. A band with a colour table holds categories."""
    try:
        import rasterio
    except ImportError:
        raise ValueError(f"{name} is a raster file, which needs rasterio: pip install rasterio") from None

    driver, stem = "AAIGrid" if data[:1] in b"nN" else "GTiff", Path(name).name.split(".")[0]
    try:
        with warnings.catch_warnings(), rasterio.MemoryFile(data) as memory:
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with memory.open(driver=driver) as file:
                check_size(file.count * file.height * file.width)
                bands, place, crs = file.read(masked=True), file.transform, file.crs
                details = list(
                    zip(file.descriptions, file.scales, file.offsets, file.colorinterp, strict=True)
                )
    except rasterio.errors.RasterioError:
        raise ValueError(f"{name} is damaged, or is a kind of raster that cannot be read") from None
    if place.b or place.d:
        raise ValueError(f"{name} is a rotated raster: warp it so that north is up (gdalwarp)")
    if place.is_identity:
        warn(f"{name} does not say where it lies, so x and y count its pixels from the first one's corner")
    x = place.c + place.a * (np.arange(bands.shape[2]) + 0.5)
    y = place.f + place.e * (np.arange(bands.shape[1]) + 0.5)
    layers = []
    for k, (title, scale, offset, colour) in enumerate(details):
        values = bands[k].astype(np.float64).filled(np.nan) * scale + offset
        title = title or (stem if len(bands) == 1 else f"{stem}_{k + 1}")
        values = as_categories(values) if colour.name == "palette" else values
        layers.append(layer(title, values, x, y, crs.to_string() if crs else None))
    return layers


def as_categories(values: Any) -> Any:
    """Values as text, empty where they are missing."""
    codes, distinct = pd.factorize(np.ravel(values))
    return np.array([*map(as_label, distinct), ""], dtype=object)[codes].reshape(np.shape(values))


def from_r(objects: dict[str, Any]) -> Layers:
    """spatstat's pixel images, alone or in lists."""
    layers = []
    for name, value in objects.items():
        if isinstance(value, dict) and {"v", "xcol", "yrow"} <= value.keys():
            x, y, pixels = np.asarray(value["xcol"]), np.asarray(value["yrow"]), value["v"]
            if np.ma.isMaskedArray(pixels):
                pixels = np.ma.filled(pixels.astype(np.float64), np.nan)
            layers.append(layer(name, np.asarray(pixels).reshape(y.size, x.size, order="F"), x, y))
        elif isinstance(value, dict):
            layers += from_r(value)
        elif isinstance(value, list):
            layers += from_r({f"{name}_{k}": member for k, member in enumerate(value, 1)})
    return layers
