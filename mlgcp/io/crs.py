"""Coordinate reference systems: telling degrees from lengths, and projecting them."""

from typing import Any

import numpy as np
import shapely

from ..space.polygons import segments
from ..space.projection import DEGREES, LOCAL_PROJECTION, PLANAR, as_crs, transform
from ..support.checks import Floats

DEGREES_SPAN = 5  # a smaller region far from the origin is much likelier to be in degrees than not
DEGREES_TAIL = 0.02  # left out at each end, so that placeholders do not hide degrees
DEGREES_OFFSET = 1.5  # in spans; a plot in lengths starts near the origin, and a place on Earth seldom does
FARTHEST_SHARE = 0.01  # of the points, which may be misplaced and must not decide on a projection
SCALE_SAMPLE = 1000  # points at which a projection's scale is measured, which varies slowly
OUTLINE_PIECES = 500  # to an outline's width, so that its sides can bend when it is projected

_UNITS = {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "ft"}


def map_crs(spec: Any) -> Any:
    """A CRS that points can be brought into and out of."""
    crs = as_crs(spec)
    if not (crs.is_geographic or crs.is_projected):
        raise ValueError(f"crs {spec!r:.80} is {crs.name}, which is neither geographic nor projected")
    return crs


def declared_crs(spec: Any) -> Any:
    """The CRS that a file states, or None if it states none or only a local frame."""
    crs = as_crs(spec) if spec else None
    is_placed = crs and (crs.is_geographic or crs.is_projected) and not crs.name.startswith("Undefined")
    return crs if is_placed else None


def is_planar(spec: Any) -> bool:
    return isinstance(spec, str) and spec.casefold() == PLANAR


def unit_of(crs: Any) -> str:
    name = crs.axis_info[0].unit_name
    return _UNITS.get(name, name)


def distortion(x: Floats, y: Floats, crs: Any) -> float:
    """How far the scale of a projected CRS departs from 1 at the points, in the worst direction.

    It is measured against geodesics, since PROJ's own factors take Web Mercator's Earth for a sphere.
    """
    step = 1 + x.size // SCALE_SAMPLE
    angles, metre = np.radians(np.arange(0, 180, 30)), 1 / crs.axis_info[0].unit_conversion_factor
    x, y = (np.repeat(values[::step, None], angles.size, axis=1) for values in (x, y))
    start = transform(x, y, crs, DEGREES)
    end = transform(x + metre * np.cos(angles), y + metre * np.sin(angles), crs, DEGREES)
    errors = np.abs(as_crs(DEGREES).get_geod().inv(*start, *end)[2] - 1).max(axis=1)
    errors = errors[np.isfinite(errors)]
    return float(np.quantile(errors, 1 - FARTHEST_SHARE)) if errors.size else 0.0


def is_web_mercator(crs: Any) -> bool:
    return bool(crs.coordinate_operation and "Pseudo Mercator" in crs.coordinate_operation.method_name)


def could_be_degrees(x: Any, y: Any) -> Any:
    return (np.asarray(x) >= -180) & (np.asarray(x) <= 360) & (np.abs(y) <= 90)


def span_if_like_degrees(x: Floats, y: Floats) -> float:
    """The span of points that sit where degrees would, away from the origin; infinity otherwise."""
    if not x.size:
        return np.inf
    low, high = np.quantile([x, y], [DEGREES_TAIL, 1 - DEGREES_TAIL], axis=1, method="nearest")
    span, offset = (high - low).max(), np.abs(low + high).max() / 2
    in_range = max(*np.abs(low), *np.abs(high)) <= 180 and np.abs([low, high]).max(axis=0).min() <= 90
    return float(span) if in_range and offset > DEGREES_OFFSET * span else np.inf


def local_projection(x: Floats, y: Floats, crs: Any) -> tuple[Any, str, float]:
    """An equal-area projection in metres centred on the points, its centre, and its error in distances."""
    lon, lat = np.radians(transform(x, y, crs, DEGREES))
    # Unit vectors, so that the date line and the poles are nothing special.
    directions = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    centre = np.median(directions, axis=1)
    lon_0, lat_0 = np.degrees(
        [np.arctan2(centre[1], centre[0]), np.arctan2(centre[2], np.hypot(*centre[:2]))]
    )
    cosine = np.quantile(centre @ directions, FARTHEST_SHARE) / max(float(np.linalg.norm(centre)), 1e-12)
    error = 1 - np.sqrt(max(1 + cosine, 0) / 2)
    local = as_crs(
        f"{LOCAL_PROJECTION} +lat_0={lat_0:.2f} +lon_0={lon_0:.2f} +datum=WGS84 +units=m +type=crs"
    )
    return local, f"longitude {lon_0:.2f}, latitude {lat_0:.2f}", float(error)


def transform_shape(shape: Any, source: Any, target: Any) -> Any:
    """A polygon in another CRS. Its sides bend on the way, so they are cut into short pieces first."""
    if source.equals(target, ignore_axis_order=True):
        return shape
    pieces = shape.segmentize(np.ptp(np.reshape(shape.bounds, (2, 2)), axis=0).max() / OUTLINE_PIECES)
    moved = shapely.transform(pieces, lambda x, y: transform(x, y, source, target), interleaved=False)
    if not np.isfinite(shapely.get_coordinates(moved)).all():
        raise ValueError(f"The window cannot be brought from {source.name} into the points' coordinates")
    # Widening by what the pieces still bend keeps inside the points that lay on the edge.
    start, end = segments(pieces)
    start, end, middle = (
        np.array(transform(xy[:, 0], xy[:, 1], source, target)) for xy in (start, end, (start + end) / 2)
    )
    margin = 2 * np.hypot(*(middle - (start + end) / 2)).max() + 1e-9 * np.sqrt(moved.area)
    valid = shapely.make_valid(moved, method="structure", keep_collapsed=False)
    return valid.buffer(margin, join_style="mitre")
