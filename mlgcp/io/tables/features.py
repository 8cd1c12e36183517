"""Tables with a geometry in each row: GeoJSON, GeoPackages, shapefiles and GeoDataFrames."""

import json
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import shapely

from ...space.projection import DEGREES, PLANAR
from ...support.messages import counted
from .. import columns as names
from ..crs import could_be_degrees, declared_crs
from .files import File, optional_library, pick
from .table import NO_LABEL, Table, columns_of, from_columns

AXES = ("geometry_x", "geometry_y")

_QUPATH_PROPERTIES = {"objectType", "object_type", "isLocked"}


def with_geometry(name: str, columns: list[Any], rows: int, geometry: Callable[[], Any], crs: Any) -> Table:
    """A table of some columns, and of the coordinates of each row's point or its polygon's centre."""
    geometry = cache(geometry)

    @cache
    def coordinates() -> Any:
        shapes = np.where(shapely.is_empty(geometry()), None, geometry())
        dimensions = shapely.get_dimensions(shapes)
        if (odd := (dimensions == 1) | ((dimensions == 0) & (shapely.get_num_coordinates(shapes) > 1))).any():
            raise ValueError(
                f"Row {odd.argmax() + 1:,} of {name} is a {shapes[odd][0].geom_type}, and each must be one "
                "point or a polygon. In geopandas, explode() splits a MultiPoint, and centroid gives a "
                "centre."
            )
        if polygons := int((dimensions == 2).sum()):
            table.notes.append(f"The centroid stands for each of {counted(polygons, 'polygon')}.")
        centres = shapely.centroid(shapes)
        return shapely.get_x(centres), shapely.get_y(centres)

    columns = [*columns, (AXES[0], lambda: coordinates()[0]), (AXES[1], lambda: coordinates()[1])]
    table = from_columns(name, columns, rows, axes=AXES, crs=crs, geometry=geometry)
    return table


def from_geopandas(data: Any, as_boundary: bool) -> Table:
    """A GeoDataFrame or GeoSeries. Columns of coordinates that differ from the geometry come first."""
    columns = columns_of(pd.DataFrame(data)) if isinstance(data, pd.DataFrame) else []
    name, shapes = f"the {type(data).__name__}", np.asarray(data.geometry.array)
    table = with_geometry(name, columns, len(data), lambda: shapes, declared_crs(data.crs))
    with suppress(ValueError):
        written = names.coordinates(table.columns, None, None)
        own = [pd.to_numeric(data[column], errors="coerce") for column in written if column in data]
        drawn = data.geometry.bounds.to_numpy().T[:2]
        if not (as_boundary or np.allclose(own, drawn, rtol=1e-12, atol=0, equal_nan=True)):
            table.prefers_axes = False
            table.notes.append(
                f"The geometry differs from the columns {written[0]!r} and {written[1]!r}. To use it, say "
                f"x={AXES[0]!r} and y={AXES[1]!r}."
            )
    return table


def from_geojson(text: str, name: str, as_boundary: bool) -> Table:
    """Read with shapely alone, which needs no extra and also takes QuPath's bare lists of features."""
    try:
        document = json.loads(text)
        features = list(_features(document))
        shapes = np.array([_shape(geometry) for geometry, _ in features])
        frame = pd.json_normalize([properties for _, properties in features], max_level=1)
        stated = (document.get("crs") or {}).get("properties", {}) if isinstance(document, dict) else {}
    except (ValueError, TypeError, LookupError, AttributeError, shapely.errors.ShapelyError) as error:
        raise ValueError(f"{name} is not valid GeoJSON ({type(error).__name__}: {error})") from None
    if not features:
        wanted = "polygon" if as_boundary else "point"
        raise ValueError(f"{name} holds JSON with no {wanted} in it. Export it as CSV or GeoJSON.")
    crs = declared_crs(stated.get("name", stated.get("code")))
    table = with_geometry(name, columns_of(frame), len(shapes), lambda: shapes, crs)
    if crs is None and _QUPATH_PROPERTIES.intersection(frame.columns):
        table.unit = "px"
    elif crs is None and not as_boundary and could_be_degrees(*shapely.get_coordinates(shapes).T).all():
        table.crs = declared_crs(DEGREES)
        table.notes.append(
            f"GeoJSON is in longitude and latitude. If this file holds lengths, say crs={PLANAR!r} "
            f"(--crs {PLANAR})."
        )
    return table


def _shape(geometry: Any) -> Any:
    """None also for a point whose coordinates are missing, which programs write in several ways."""
    if not geometry or (geometry.get("type") == "Point" and not _are_finite(geometry["coordinates"][:2])):
        return None
    return shapely.geometry.shape(geometry)


def _are_finite(coordinates: Any) -> bool:
    return not any(value in (None, *NO_LABEL) or not math.isfinite(float(value)) for value in coordinates)


def _features(node: Any) -> Iterator[tuple[Any, Any]]:
    """Each geometry, with its properties."""
    if isinstance(node, list):
        for child in node:
            yield from _features(child)
    elif isinstance(node, dict) and "geometry" in node:
        yield node["geometry"], node.get("properties") or {}
    elif isinstance(node, dict) and ("coordinates" in node or "geometries" in node):
        yield node, {}
    elif isinstance(node, dict):
        yield from _features(node.get("features"))


def from_gis_file(file: File, wanted: str | None, as_boundary: bool) -> Table:
    """A layer of a GeoPackage or a shapefile: by default the only one of points or, as a boundary, areas."""
    pyogrio = optional_library("pyogrio", file, "a GeoPackage or shapefile")

    @contextmanager
    def opened() -> Iterator[Any]:
        with file.on_disk() as path, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about extensions and measures, which do not matter here
            try:
                yield path
            except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
                parts = " A shapefile needs its .shx and .dbf files beside it." if file.is_like(b"\0") else ""
                reason = str(error).replace(f"{path.parent}/", "").partition(" Set ")[0].partition("; It")[0]
                raise ValueError(
                    f"{file.name} cannot be opened as a map.{parts} GDAL says: {reason}"
                ) from None

    with opened() as path:
        kinds = dict(pyogrio.list_layers(path))
        if not kinds:
            raise ValueError(f"{file.name} holds no layer of points or polygons")
        usual = [own for own, kind in kinds.items() if ("Polygon" if as_boundary else "Point") in str(kind)]
        layer = pick(usual if wanted is None and usual else list(kinds), wanted, file.name, "layer")
        info = pyogrio.read_info(path, layer, force_feature_count=True)

    def read(field: str | None = None) -> Any:
        with opened() as path:
            fields = [] if field is None else [field]
            _, _, shapes, values = pyogrio.raw.read(
                path, layer, columns=fields, read_geometry=not fields, force_2d=True
            )
        return values[0] if fields else shapely.from_wkb(shapes, on_invalid="fix")

    name = file.name if len(kinds) == 1 else f"{layer!r} in {file.name}"
    columns = [(field, partial(read, field)) for field in info["fields"]]
    if kinds[layer] is None:
        return from_columns(name, columns, info["features"])
    return with_geometry(name, columns, info["features"], read, declared_crs(info["crs"]))
