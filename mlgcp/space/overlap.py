"""Areas of a polygon: inside each cell of a grid, and shared with its own translates."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support.checks import Floats
from ..support.constants import OVERLAP_STEP
from ..support.warnings import warn

_MAX_ROWS = 1500
_MAX_PIXELS = 1e8
_TILE = 1500


def segments(polygon: Any) -> tuple[Floats, Floats]:
    """Start and end of every side, with the inside on its right."""
    import shapely

    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(polygon, exterior_cw=True)))
    vertices, ring = shapely.get_coordinates(rings, return_index=True)
    joined = ring[1:] == ring[:-1]
    return vertices[:-1][joined], vertices[1:][joined]


def coverage(start: Floats, end: Floats, x_edges: Floats, y_edges: Floats) -> Floats:
    """The exact area inside each cell, by Green's theorem.

    The outline is cut at the grid's lines. A piece that rises by dy adds the strip of that
    height to its right, and one that falls takes it away.
    """
    every = np.arange(len(start))
    cuts = [_crossings(start[:, k], end[:, k], edges) for k, edges in enumerate((x_edges, y_edges))]
    side = np.concatenate([every, every, cuts[0][0], cuts[1][0]])
    along = np.concatenate([np.zeros(every.size), np.ones(every.size), cuts[0][1], cuts[1][1]])
    order = np.lexsort((along, side))
    side, along = side[order], along[order]
    same = side[1:] == side[:-1]
    side, before, after = side[1:][same], along[:-1][same], along[1:][same]

    direction = (end - start)[side]
    x, y = (start[side] + direction * (before + after)[:, None] / 2).T
    rise = direction[:, 1] * (after - before)
    ny, nx = y_edges.size - 1, x_edges.size - 1
    row, column = np.searchsorted(y_edges, y, "right") - 1, np.searchsorted(x_edges, x, "right") - 1
    counts = (row >= 0) & (row < ny) & (column < nx)
    x, rise, row, column = x[counts], rise[counts], row[counts], column[counts]

    height = np.zeros((ny, nx + 1))
    np.add.at(height, (row, column + 1), rise)
    area = np.cumsum(height[:, :nx], axis=1) * np.diff(x_edges)
    within = column >= 0
    np.add.at(area, (row[within], column[within]), (rise * (x_edges[column + 1] - x))[within])
    area[area < 1e-9 * np.outer(np.diff(y_edges), np.diff(x_edges))] = 0.0  # rounding's residue
    return area


def _crossings(start: Floats, end: Floats, lines: Floats) -> tuple[NDArray[np.intp], Floats]:
    """Which side crosses a line, and how far along it, once for each crossing."""
    first = np.searchsorted(lines, np.minimum(start, end), "right")
    count = np.maximum(np.searchsorted(lines, np.maximum(start, end), "left") - first, 0)
    side = np.repeat(np.arange(start.size), count)
    line = np.arange(side.size) + np.repeat(first - (np.cumsum(count) - count), count)
    return side, (lines[line] - start[side]) / (end - start)[side]


def overlap_table(polygon: Any, reach: float) -> tuple[Floats, float]:
    """|W ∩ (W + h)| on a grid of h: the autocorrelation of the polygon's coverage of fine pixels.

    It is summed over the tiles that the polygon touches, so the space between distant parts is free.
    """
    import shapely
    from scipy import fft

    wanted = OVERLAP_STEP * polygon.area / polygon.length
    step = max(wanted, reach / _MAX_ROWS, (polygon.area / _MAX_PIXELS) ** 0.5)
    if step > 2 * wanted:
        warn(
            "The window is so thin or ragged that its edge correction may be off by more than 0.5%. "
            "Use shorter lags or a simpler outline."
        )
    margin = int(np.ceil(reach / step)) + 2
    polygon = shapely.transform(polygon, lambda xy: (xy - polygon.bounds[:2]) / step)
    start, end = segments(polygon)
    nx, ny = np.ceil(polygon.bounds[2:]).astype(int)

    table = np.zeros((margin + 1, 2 * margin + 1))
    for left, bottom in _tiles(polygon):
        width, height = min(_TILE, nx - left), min(_TILE, ny - bottom)
        first, last = max(left - margin, 0), min(left + width + margin, nx)
        x_edges = np.arange(first, last + 1.0)
        y_edges = np.arange(bottom, min(bottom + height + margin, ny) + 1.0)
        around = coverage(start, end, x_edges, y_edges)
        tile = np.zeros((height, around.shape[1]))
        own = slice(left - first, left - first + width)
        tile[:, own] = around[:height, own]
        columns = margin + max(own.stop, around.shape[1] - own.start, margin + 1)
        shape = [fft.next_fast_len(n, real=True) for n in (height + margin, columns)]
        sums = fft.irfft2(fft.rfft2(around, shape) * fft.rfft2(tile, shape).conj(), shape)
        table += sums[: margin + 1, np.arange(-margin, margin + 1)]
    table[0, margin] = polygon.area
    # The floor keeps the weight of a pair in two far corners finite.
    return np.maximum(table, 1.0) * step**2, step


def _tiles(polygon: Any) -> list[tuple[int, int]]:
    """Lower left corners of the tiles that the polygon touches."""
    import shapely

    corners = set()
    for part in shapely.get_parts(polygon):
        low, high = np.reshape(part.bounds, (2, 2))
        ranges = [np.arange(a // _TILE * _TILE, b, _TILE, dtype=int) for a, b in zip(low, high, strict=True)]
        left, bottom = (grid.ravel() for grid in np.meshgrid(*ranges))
        touched = shapely.intersects(part, shapely.box(left, bottom, left + _TILE, bottom + _TILE))
        corners |= set(zip(left[touched].tolist(), bottom[touched].tolist(), strict=True))
    return sorted(corners)
