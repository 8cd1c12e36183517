"""Polygons from outlines that were drawn or typed by hand."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..support.checks import Floats
from ..support.constants import SLIP_AREA


def mended(polygon: Any, name: str) -> Any:
    """A valid polygon. Slips of the pen are mended; an outline that is really tangled is refused."""
    import shapely

    if polygon.is_valid:
        return polygon
    valid = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
    if valid.is_empty or abs(valid.area - polygon.area) > SLIP_AREA * valid.area:
        raise ValueError(
            f"The outline in {name} crosses itself or has no area ({shapely.is_valid_reason(polygon)}). "
            "List the vertices in their order along it, and number separate outlines in a column 'ring'."
        )
    return valid


def from_rings(rings: Iterable[Floats], name: str) -> Any:
    """The region that closed outlines enclose, where one inside another is a hole."""
    import shapely

    shapes = []
    for ring in rings:
        if len(np.unique(ring, axis=0)) < 3:
            raise ValueError(f"An outline in {name} has fewer than three distinct vertices")
        shapes.append(mended(shapely.Polygon(ring), name))
    region = shapely.Polygon()
    for shape in sorted(shapes, key=lambda shape: -shape.area):
        is_hole = region.intersection(shape).area > (1 - SLIP_AREA) * shape.area
        region = region - shape if is_hole else region | shape
    return region
