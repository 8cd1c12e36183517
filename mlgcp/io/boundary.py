"""Windows from files: GeoJSON, well-known text, tables of vertices and spatstat windows."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..space.layers import DEGREES, as_crs
from ..space.pattern import as_label
from ..support.checks import Floats
from . import columns, rfiles
from .crs import could_be_degrees, map_crs, transform_shape
from .files import Source, decode, read_bytes
from .rings import from_rings, mended
from .tables import Table, read_table

_OUTLINES = ("ring", "part", "polygon", "piece", "group", "hole", "island", "shape", "selection", "")
_OUTLINE_NAMES = (*(name + ending for name in _OUTLINES for ending in ("", "id")), "name", "l1", "l2", "l3")
_OUTLINE_NAMES += columns.IMAGE_NAMES + columns.GROUP_NAMES

# A polygon for each image; the key None stands for all images.
Shapes = dict[str | None, Any]


def read_boundary(source: Source | pd.DataFrame, *, crs: Any = None) -> Any:
    """Read a window :math:`W`: a polygon, with any holes and parts.

    `read_points` also takes the file itself as its `window`, and then matches the coordinates.

    Parameters
    ----------
    source : path or pandas.DataFrame
        GeoJSON (all its polygons are joined), well-known text, a spatstat ``owin`` in an R file,
        or a table of vertices in their order along the outline. In a table, outlines are told
        apart by a column such as ``ring`` or ``part``, or by returning to their first vertex;
        one that lies inside another is a hole.
    crs : str, optional
        A coordinate reference system to bring the boundary into, such as ``pattern.crs``.
        The file's own is the one it declares, or else longitude and latitude.

    Returns
    -------
    shapely.Polygon or shapely.MultiPolygon

    Examples
    --------
    >>> import pandas as pd
    >>> read_boundary(pd.DataFrame({"x": [0, 4, 0], "y": [0, 0, 3]})).area
    6.0
    """
    shapes, declared, name = load_boundary(source, {})
    shape = shapes[None]
    if crs is None:
        return shape
    if declared is None and not fits_degrees(shape):
        raise ValueError(f"{name} names no coordinate system and is not in degrees: leave out crs=")
    return transform_shape(shape, declared or as_crs(DEGREES), map_crs(crs))


def fits_degrees(shape: Any) -> bool:
    return bool(could_be_degrees(shape.bounds[::2], shape.bounds[1::2]).all())


def load_boundary(
    source: Source | pd.DataFrame, named: Mapping[str, str], decimal: str | None = None
) -> tuple[Shapes, Any, str]:
    """A boundary, the CRS that its file declares (or None), and its name.

    `named` holds the points' columns by role. A file that has their image column too is split by it.
    """
    if not isinstance(source, pd.DataFrame):
        data, name = read_bytes(source)
        if data.startswith((b"\0\0\x27\x0a", b"SQLite")):
            raise ValueError(
                f"{name} is a shapefile or GeoPackage. Export it as GeoJSON, with QGIS or ogr2ogr."
            )
        if rfiles.is_r(data):
            if found := _owins(rfiles.read_r(data, name)):
                if len(found) > 1:
                    raise ValueError(
                        f"{name} holds several windows ({columns.quoted(found)}): save one alone"
                    )
                return {None: rfiles.owin_window(found.popitem()[1]).shape}, None, name
        elif not data.startswith((b"PK\3\4", b"PAR1", b"\xd0\xcf")):
            text = decode(data, name)[0].strip()
            if text.startswith(("{", "[")):
                return (*_from_geojson(text, name, named), name)
            if re.match(r"(?i)(multi)?polygon\s*z?\s*\(", text):
                return {None: _from_wkt(text, name)}, None, name
    table = read_table(source, decimal=decimal)
    return (*_from_vertices(table, named), table.name)


def _owins(objects: dict[str, Any]) -> dict[str, Any]:
    windows = {
        label: value.get("window", value) for label, value in objects.items() if isinstance(value, dict)
    }
    return {label: value for label, value in windows.items() if isinstance(value, dict) and "xrange" in value}


def _from_wkt(text: str, name: str) -> Any:
    import shapely

    try:
        return _joined([shapely.from_wkt(text)], name)
    except shapely.errors.ShapelyError as error:
        raise ValueError(f"{name} is not valid well-known text: {error}") from None


def _image_column(names: Any, named: Mapping[str, str]) -> str | None:
    if "image" not in named:
        return None
    found = columns.among(names, [columns.key(named["image"])]) or columns.among(names, columns.IMAGE_NAMES)
    return found[0] if found else None


def _from_geojson(text: str, name: str, named: Mapping[str, str]) -> tuple[Shapes, Any]:
    import shapely

    try:
        document = json.loads(text)
        shapes: Shapes = {}
        for geometry, properties in _geometries(document, {}):
            label = properties.get(_image_column(properties, named))
            image = None if label is None else as_label(label).strip()
            shapes.setdefault(image, []).append(shapely.geometry.shape(geometry))
        declared = (document.get("crs") or {}).get("properties", {}) if isinstance(document, dict) else {}
        code = declared.get("name", declared.get("code"))
    except (ValueError, TypeError, LookupError, AttributeError, shapely.errors.ShapelyError) as error:
        raise ValueError(f"{name} is not valid GeoJSON ({type(error).__name__}: {error})") from None
    joined = {image: _joined(own, name) for image, own in (shapes or {None: []}).items()}
    return joined, map_crs(code) if code else None


def _geometries(node: Any, properties: Any) -> Iterator[tuple[Any, Any]]:
    """Each geometry, with the properties of its feature."""
    if isinstance(node, list):
        for child in node:
            yield from _geometries(child, properties)
    elif isinstance(node, dict) and "coordinates" in node:
        yield node, properties
    elif isinstance(node, dict):
        children = [node.get(child) for child in ("features", "geometries", "geometry")]
        yield from _geometries(children, node.get("properties") or properties)


def _joined(shapes: list[Any], name: str) -> Any:
    """The union of the polygons or, if there are none, what the closed lines enclose."""
    import shapely

    parts = (
        [part for part in shapely.get_parts(shapely.force_2d(shapes)) if not part.is_empty] if shapes else []
    )
    if polygons := [mended(part, name) for part in parts if part.geom_type == "Polygon"]:
        return shapely.union_all(polygons)
    if rings := [shapely.get_coordinates(part) for part in parts if part.is_closed]:
        return from_rings(rings, name)
    raise ValueError(f"{name} holds no polygon")


def _vertex_columns(table: Table, named: Mapping[str, str]) -> tuple[str, str]:
    """The usual names of coordinates, or else those that the points have."""
    if table.columns == ["1", "2"]:
        return "1", "2"
    for x, y in ((None, None), (named.get("x"), named.get("y"))):
        with suppress(ValueError):
            return columns.coordinates(table.columns, x, y)
    raise ValueError(
        f"The boundary {table.name} needs one pair of columns such as x and y, or lon and lat, "
        f"but has {columns.quoted(table.columns)}"
    )


def _from_vertices(table: Table, named: Mapping[str, str]) -> tuple[Shapes, Any]:
    x, y = _vertex_columns(table, named)
    image = _image_column(table.columns, named)
    keys = columns.among(table.columns, _OUTLINE_NAMES) + ([image] if image else [])
    order = columns.among(table.columns, ("order",))
    table.load([x, y, *keys, *order])
    vertices = np.column_stack([table.numbers(x), table.numbers(y)])
    is_missing = np.isnan(vertices)
    if (half := is_missing[:, 0] != is_missing[:, 1]).any():
        raise ValueError(
            f"A vertex lacks a coordinate: {table.cell(x if is_missing[half][0, 0] else y, half)}"
        )
    # A column that numbers the vertices themselves does not separate outlines.
    keys = [key for key in keys if 3 * np.unique(table.codes(key)[~is_missing[:, 0]]).size <= len(vertices)]
    rows = pd.DataFrame({"gaps": is_missing[:, 0].cumsum()} | {f"by {key}": table.codes(key) for key in keys})
    rows = rows.iloc[np.argsort(table.parse(order[0])[0], kind="stable")] if order else rows
    rows = rows[~is_missing[rows.index, 0]]
    labels = table.labels(image) if image else None
    rings: Shapes = {}
    for _, group in rows.groupby(list(rows)):
        label = None if labels is None else labels[group.index[0]]
        rings.setdefault(None if pd.isna(label) else label, []).extend(_closed(vertices[group.index]))
    if not rings:
        raise ValueError(f"{table.name} holds no vertices")
    shapes = {label: from_rings(own, table.name) for label, own in rings.items()}
    return shapes, as_crs(DEGREES) if columns.are_degrees(x, y) else None


def _closed(vertices: Floats) -> Iterator[Floats]:
    """Split a list of vertices wherever it comes back to where it started."""
    vertices = vertices[np.append(True, np.diff(vertices, axis=0).any(axis=1))]
    while len(vertices):
        returns = np.flatnonzero((vertices[1:] == vertices[0]).all(axis=1))
        end = returns[0] + 2 if returns.size else len(vertices)
        yield vertices[:end]
        vertices = vertices[end:]
