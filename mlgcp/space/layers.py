"""From covariate rasters to numeric layers on the cells of a window."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..support.checks import Floats, finite_array
from ..support.constants import MAX_CATEGORIES, MAX_LAYER_VALUES
from ..support.messages import listed, warn
from .grid import Grid, edges_around
from .pattern import PointPattern, as_label, encode
from .projection import DEGREES, LOCAL_PROJECTION, as_crs, transform, transformer
from .window import Window

MOST_MISSING = 0.25  # of the window; filling gaps from the nearest pixel makes sense only for a small part


def covariate_layers(
    pattern: PointPattern, covariates: xr.Dataset
) -> tuple[list[str], list[tuple[Grid, Floats, Floats]]]:
    """The names of the terms and, for each image, a grid, its cells' areas and the terms on them.

    A categorical layer becomes an indicator for each category but the most widespread.
    """
    if not covariates.data_vars:
        raise ValueError("covariates holds no layers")
    if pattern.unit and covariates.attrs.get("unit") == pattern.unit:
        # spatstat's images may be in multiples of a unit, into which read_points has turned the points.
        factor = covariates.attrs.get("multiplier", 1)
        covariates = covariates.assign_coords({axis: covariates[axis] * factor for axis in "xy"})
    numeric, categories = {}, {}
    for name, layer in covariates.data_vars.items():
        numeric[str(name)], labels = _as_numbers(layer)
        if labels is not None:
            categories[str(name)] = labels
    crs = _foreign_crs(covariates, pattern)
    images = []
    for image, window in zip(pattern.images, pattern.windows, strict=True):
        layers = {f"covariate {name}": _of_image(layer, image, pattern) for name, layer in numeric.items()}
        if crs is not None:
            layers = {name: _projected(layer, crs, pattern.crs, window) for name, layer in layers.items()}
        images.append(rasters_on(window, layers))
    terms: list[tuple[str, int, int | None]] = []
    for k, name in enumerate(numeric):
        if name not in categories:
            terms.append((name, k, None))
            continue
        labels = categories[name]
        extent = sum(np.bincount(v[k].astype(int).ravel(), a.ravel(), len(labels)) for _, a, v in images)
        present = np.flatnonzero(extent)
        if present.size > MAX_CATEGORIES:
            raise ValueError(
                f"covariate {name} has {present.size:,} categories ({listed(labels, 3)}), and the limit is "
                f"{MAX_CATEGORIES}: merge some, or leave it out if it holds identifiers"
            )
        terms += [(f"{name}={labels[c]}", k, c) for c in present.tolist() if c != np.argmax(extent)]
    for n, (grid, area, values) in enumerate(images):
        check_size(len(terms) * area.size)
        columns = [values[k] if c is None else values[k] == c for _, k, c in terms]
        images[n] = grid, area, np.array(columns, dtype=np.float64).reshape(len(terms), *grid.shape)
    return [name for name, _, _ in terms], images


def rasters_on(window: Window, layers: Mapping[str, xr.DataArray]) -> tuple[Grid, Floats, Floats]:
    """The pixels that layers on one grid have in the window, their areas, and values without gaps."""
    name, first = next(iter(layers.items()))
    (x_order, x_edges), (y_order, y_edges) = (sorted_axis(first, axis, name) for axis in "xy")
    pixels = Grid(x_edges, y_edges)
    grid = Grid.merged(window, [pixels])
    check_size(len(layers) * grid.shape[0] * grid.shape[1])
    area = window.coverage(*grid)
    rows, columns = pixels.indices(grid.x, grid.y)
    beyond = ((grid.y < y_edges[0]) | (grid.y > y_edges[-1]))[:, None] | (
        (grid.x < x_edges[0]) | (grid.x > x_edges[-1])
    )
    if area[beyond].sum() > MOST_MISSING * window.area:
        raise ValueError(
            f"{name} covers only {1 - area[beyond].sum() / window.area:.0%} of the window: it spans "
            f"[{x_edges[0]:.10g}, {x_edges[-1]:.10g}] x [{y_edges[0]:.10g}, {y_edges[-1]:.10g}], and the "
            f"window is the {window}. Check that both have the same unit and coordinate system (crs=)."
        )
    values, filled = np.empty((len(layers), *grid.shape)), []
    for k, (name, layer) in enumerate(layers.items()):
        _check_axes(layer, name)
        values[k] = layer.transpose("y", "x").values[np.ix_(y_order[rows], x_order[columns])]
        gaps = ~np.isfinite(values[k])
        share = area[gaps | beyond].sum() / window.area
        if share > MOST_MISSING:
            raise ValueError(
                f"{name} is missing or infinite on {share:.0%} of the window, and at most "
                f"{MOST_MISSING:.0%} can be filled in: leave it out, or shrink the window"
            )
        if gaps.any():
            from scipy.ndimage import distance_transform_edt

            nearest = distance_transform_edt(gaps, pixels.steps, return_distances=False, return_indices=True)
            values[k] = values[k][tuple(nearest)]
        if share > 1e-9:
            filled.append(f"{name} ({100 * share:.2g}% of the window)")
    if filled:
        warn(f"missing pixels took the nearest pixel's value: {listed(filled)}")
    return grid, area, values


def _check_axes(layer: xr.DataArray, name: str) -> None:
    if set(layer.dims) - {"image"} != {"x", "y"} or not {"x", "y"} <= set(layer.coords):
        raise ValueError(
            f"{name} must lie over y and x, with pixel centres as coordinates, but lies over "
            f"({listed(layer.dims)}) with coordinates ({listed(layer.coords)}); see read_covariates"
        )


def sorted_axis(layer: xr.DataArray, axis: str, name: str) -> tuple[NDArray[np.intp], Floats]:
    """The order that sorts an axis, and the edges of its sorted pixels."""
    _check_axes(layer, name)
    centres = finite_array(f"the {axis} of {name}", layer[axis].values)
    if centres.size < 2 or np.unique(centres).size < centres.size:
        raise ValueError(f"{name} must have two or more {axis} coordinates, all different")
    return np.argsort(centres), edges_around(np.sort(centres))


def check_size(values: float) -> None:
    if values > MAX_LAYER_VALUES:
        raise ValueError(
            f"the covariates hold {values:,.0f} values, and the limit is {MAX_LAYER_VALUES:,}: "
            "crop them to the window, or use fewer layers or larger pixels"
        )


def _as_numbers(layer: xr.DataArray) -> tuple[xr.DataArray, tuple[str, ...] | None]:
    """A numeric layer as it is; a layer of text as codes, NaN where it is empty, and their labels."""
    if layer.dtype.kind in "biuf":
        return layer, None
    if layer.dtype.kind not in "OUST":
        raise ValueError(f"covariate {layer.name} must hold numbers or text, not {layer.dtype}")
    values = layer.values.astype(object).ravel()
    known = pd.notna(values)
    known[known] = values[known] != ""
    codes = np.full(values.size, np.nan)
    if pd.api.types.infer_dtype(values[known]) in ("floating", "integer", "mixed-integer-float"):
        codes[known], labels = values[known], None
    else:
        codes[known], labels = encode(str(layer.name), values[known])
    return layer.copy(data=codes.reshape(layer.shape)), labels


def _of_image(layer: xr.DataArray, image: str, pattern: PointPattern) -> xr.DataArray:
    if "image" not in layer.dims:
        return layer
    labels = [as_label(label) for label in layer["image"].values]
    if len(labels) == len(pattern.images) == 1:
        return layer.isel(image=0)
    if image not in labels:
        raise ValueError(f"covariate {layer.name} has no image {image}, only {listed(labels)}")
    return layer.isel(image=labels.index(image))


def _foreign_crs(covariates: xr.Dataset, pattern: PointPattern) -> Any:
    """The covariates' coordinate system, if it and the points' are known and differ."""
    if not covariates.attrs.get("crs"):
        return _unstated_crs(covariates, pattern)
    crs = as_crs(covariates.attrs["crs"])
    if pattern.crs is not None:
        return None if crs.equals(as_crs(pattern.crs), ignore_axis_order=True) else crs
    if crs.is_geographic:
        raise ValueError(
            "the covariates are in longitude and latitude, but the points' coordinate system is not "
            "known: name it with crs= in read_points (--crs)"
        )
    return None


def _unstated_crs(covariates: xr.Dataset, pattern: PointPattern) -> Any:
    """The reader chose the origin of points that it projected, so a raster is unlikely to share it."""
    if not (pattern.crs or "").startswith(LOCAL_PROJECTION) or not {"x", "y"} <= set(covariates.coords):
        return None
    x, y = (finite_array(f"the {axis} of the covariates", covariates[axis].values) for axis in "xy")
    lon, lat = transform(pattern.x[:1000], pattern.y[:1000], pattern.crs, DEGREES)
    among = ((lon - x.min()) % 360 <= np.ptp(x)) & (lat >= y.min()) & (lat <= y.max())
    if np.abs(y).max() <= 90 and among.any():
        return as_crs(DEGREES)
    warn(
        "the covariates state no coordinate system, and were taken to be in the metres to which the points "
        "were projected. If they are not, name theirs with crs= (--covariates-crs)"
    )
    return None


def _projected(layer: xr.DataArray, source: Any, target: Any, window: Window) -> xr.DataArray:
    """A layer on a grid over the window in the points' system, with four cells to a pixel."""
    name = f"covariate {layer.name}"
    (x_order, x_edges), (y_order, y_edges) = (sorted_axis(layer, axis, name) for axis in "xy")
    pixels = Grid(x_edges, y_edges)
    xmin, xmax, ymin, ymax = window.bounds
    with transformer(target, source) as back:
        left, bottom, right, top = back.transform_bounds(xmin, ymin, xmax, ymax)
    across = 2 * np.sqrt(abs((right - left) * (top - bottom)) / np.prod(pixels.steps))
    cell = np.sqrt((xmax - xmin) * (ymax - ymin)) / np.clip(across, 128, 1024)
    grid = Grid.over(window, min(cell, (xmax - xmin) / 2, (ymax - ymin) / 2))
    x, y = np.meshgrid(grid.x, grid.y)
    x, y = transform(x, y, target, source)
    if source.is_geographic:  # longitudes may run from 0 to 360
        x = (x - x_edges[0]) % 360 + x_edges[0]
    covered = (x >= x_edges[0]) & (x <= x_edges[-1]) & (y >= y_edges[0]) & (y <= y_edges[-1])
    if not covered.any():
        raise ValueError(f"{name}, in {source.name}, does not meet the window: check both coordinate systems")
    rows, columns = pixels.indices(x, y)
    values = layer.transpose("y", "x").values[y_order[rows], x_order[columns]]
    return xr.DataArray(np.where(covered, values, np.nan), {"y": grid.y, "x": grid.x}, ("y", "x"))
