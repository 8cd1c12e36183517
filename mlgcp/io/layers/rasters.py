"""Layers from rasters: GeoTIFF and Esri's ASCII grid through GDAL, and spatstat's pixel images."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...space.layers import check_size
from ...space.pattern import as_label
from ...support.messages import warn
from ..crs import declared_crs
from ..tables.files import File, optional_library
from ..tables.r_values import RValue
from ..tables.spatial_r import unit_of

Layers = list[xr.DataArray]

_ASCII_GRID = rb"\s*(?i:ncols\s+\d+\s+nrows)"


def layer(name: object, values: Any, x: Any, y: Any, crs: str | None = None) -> xr.DataArray:
    return xr.DataArray(values, {"y": y, "x": x}, ("y", "x"), str(name), {"crs": crs})


def as_categories(values: Any) -> Any:
    """Values as text, empty where they are missing."""
    codes, distinct = pd.factorize(np.ravel(values))
    return np.array([*map(as_label, distinct), ""], dtype=object)[codes].reshape(np.shape(values))


def is_raster(file: File) -> bool:
    is_grid = bool(re.match(_ASCII_GRID, file.head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")))
    if is_grid and not file.is_like(_ASCII_GRID):
        raise ValueError(
            f"{file.name} is a grid in UTF-16 or with a byte-order mark. Save it as plain ASCII."
        )
    return is_grid or file.is_like(rb"II[*+]\0|MM\0[*+]")


def from_raster(file: File) -> Layers:
    """A layer for each band. A band with a colour table holds categories, and an alpha band is a mask."""
    rasterio = optional_library("rasterio", file, "a raster file")
    driver = "GTiff" if file.is_like(b"II|MM") else "AAIGrid"
    try:
        with warnings.catch_warnings(), file.on_disk() as path:
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            warnings.simplefilter("ignore", rasterio.errors.NodataShadowWarning)
            with rasterio.open(path, driver=driver) as raster:
                check_size(raster.count * raster.height * raster.width)
                bands, place, crs = raster.read(masked=True), raster.transform, raster.crs
                colours = [colour.name for colour in raster.colorinterp]
                details = list(
                    zip(raster.descriptions, raster.scales, raster.offsets, raster.nodatavals, strict=True)
                )
    except rasterio.errors.RasterioError:
        raise ValueError(f"{file.name} is damaged, or is a kind of raster that cannot be read") from None
    if place.b or place.d:
        raise ValueError(f"{file.name} is a rotated raster: warp it so that north is up (gdalwarp)")
    if place.is_identity:
        warn(
            f"{file.name} does not say where it lies, so x and y count its pixels from the first one's corner"
        )
    x = place.c + place.a * (np.arange(bands.shape[2]) + 0.5)
    y = place.f + place.e * (np.arange(bands.shape[1]) + 0.5)
    crs = crs.to_string() if crs and declared_crs(crs.to_wkt()) else None
    is_alpha = np.equal(colours, "alpha")
    hidden = (bands.data[is_alpha] == 0).any(axis=0)
    layers, stem = [], file.own_name.split(".")[0]
    for k in np.flatnonzero(~is_alpha):
        title, scale, offset, no_data = details[k]
        # GDAL's own mask follows only one of a mask band, the no-data value and the alpha band.
        missing = np.ma.getmaskarray(bands[k]) | hidden | (bands.data[k] == no_data)
        values = np.where(missing, np.nan, bands.data[k].astype(np.float64) * scale + offset)
        title = title or (stem if (~is_alpha).sum() == 1 else f"{stem}_{k + 1}")
        layers.append(layer(title, as_categories(values) if colours[k] == "palette" else values, x, y, crs))
    return layers


def from_images(objects: Mapping[str, RValue]) -> Layers:
    """The images among some R objects, alone or in lists. `attrs` holds a unit that has a multiplier."""
    layers = []
    for name, value in objects.items():
        if value.inherits("data.frame", "ppp", "sfc"):
            continue
        if value["v"].is_vector and value["xcol"] and value["yrow"]:
            x, y, pixels = value["xcol"].numbers, value["yrow"].numbers, value["v"]
            values = (
                np.asarray(pixels.values())
                if pixels.inherits("factor") or pixels.kind == "STR"
                else pixels.numbers
            )
            layers.append(layer(name, values.reshape(y.size, x.size, order="F"), x, y))
            if (unit := unit_of(value))[1] != 1:
                layers[-1].attrs["unit"] = unit
        else:
            is_named = any(label for label, _ in value.items)
            layers += from_images(
                {label if is_named else f"{name}_{label}": own for label, own in value.members.items()}
            )
    return layers
