"""The geometry of R's spatial packages: spatstat's windows and units, and sf's features."""

from contextlib import suppress
from typing import Any

import numpy as np
import shapely

from ...space.polygons import from_rings
from ...space.window import Window, as_window
from ..crs import declared_crs
from .r_values import RValue


def owin_window(owin: RValue) -> Window:
    """A spatstat rectangle, polygon or mask."""
    kind, (left, right), (bottom, top) = (
        owin["type"].strings[0],
        owin["xrange"].numbers,
        owin["yrange"].numbers,
    )
    if kind == "rectangle":
        return as_window((left, right, bottom, top))
    if kind == "polygonal":
        rings = [np.column_stack([ring["x"].numbers, ring["y"].numbers]) for _, ring in owin["bdry"].items]
        return as_window(from_rings(rings, "the owin"))
    mask = matrix(owin["m"]) == 1
    xs, ys = np.linspace(left, right, mask.shape[1] + 1), np.linspace(bottom, top, mask.shape[0] + 1)
    rows, changes = np.nonzero(np.diff(mask, prepend=False, append=False))
    runs = shapely.box(xs[changes[::2]], ys[rows[::2]], xs[changes[1::2]], ys[rows[::2] + 1])
    return as_window(shapely.union_all(runs).simplify(0))


def unit_of(value: RValue) -> tuple[str, float]:
    """The name of a window's or an image's unit, and how many of them make one step of the coordinates."""
    units = value["units"]
    name = next(iter(units["plural"].strings or units.strings[1:]), "units")
    if name == "units":
        return "", 1.0
    return name, float(units["multiplier"].numbers[0]) if units["multiplier"] else 1.0


def matrix(value: RValue) -> Any:
    return value.numbers.reshape(value.shape, order="F")


def sfc_crs(column: RValue) -> Any:
    crs = column.attribute("crs")
    for text in (*crs["wkt"].strings, *crs["proj4string"].strings):
        with suppress(ValueError):  # the reader asks for a system, if it then needs one
            return declared_crs(text)
    return None


def sfc_shapes(column: RValue) -> Any:
    """The geometries of an sf table."""
    features = [feature for _, feature in column.items]
    if column.inherits("sfc_POINT") and features:
        xy = np.array([feature.content[:2] for feature in features], dtype=np.float64)
        return np.where(np.isnan(xy).any(axis=1), None, shapely.points(xy))
    return np.array([_shape(feature) for feature in features])


def _shape(feature: RValue) -> Any:
    def nested(part: RValue) -> Any:
        return matrix(part)[..., :2].tolist() if part.is_vector else [nested(own) for _, own in part.items]

    kind = feature.classes[1]
    if kind == "GEOMETRYCOLLECTION":
        return shapely.GeometryCollection([_shape(part) for _, part in feature.items])
    if "CURVE" in kind or "CIRCULAR" in kind or "SURFACE" in kind:
        raise ValueError(f"A {kind} cannot be read. In R, sf::st_cast makes polygons of it.")
    return shapely.geometry.shape({"type": kind, "coordinates": nested(feature)}) if len(feature) else None
