"""One pass over the close pairs of points, which serves both tests, the images' values and the groups."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..method.numerics.pair_sums import SortedPoints, sort_points
from ..space.pattern import Codes, PointPattern, rows_by_image
from ..space.window import Window, side_lengths
from ..support.checks import Floats
from ..support.compilation import kernel
from ..support.tasks import map_on_threads
from .shuffles import cumulants


class Neighbours(NamedTuple):
    """Each over (image, pair of types i < j)."""

    observed: Floats  # within the ring, as a multiple of chance; 0 where a type is absent
    counted: Floats  # within the ring's outer radius, unweighted
    mean: Floats  # of that count, with the labels shuffled
    variance: Floats
    third_cumulant: Floats


def count_neighbours(
    pattern: PointPattern, intensities: Floats, ring: tuple[float, float], reach: float, workers: int | None
) -> Neighbours:
    """`intensities` are those at the points, and `reach` is that of the windows' tables of overlaps."""
    p = len(pattern.labels)
    upper = np.triu_indices(p, 1)

    def of_image(task: tuple[Window, Codes]) -> Floats:
        window, rows = task
        if rows.size < 2:
            return np.zeros((len(Neighbours._fields), upper[0].size))
        # Sorted, so that rounding does not depend on the order of the rows.
        rows = rows[np.argsort(intensities[rows])]
        (xmin, xmax, ymin, ymax), codes, weights = window.bounds, pattern.codes[rows], 1 / intensities[rows]
        weights /= np.bincount(codes, weights)[codes]
        # A pair on either edge of the ring counts, as in cross_pcf.
        rounding = 1e-13 * ring[1] + 4 * np.spacing(np.abs(window.bounds).max())
        inner, outer = max(ring[0] - rounding, 0.0), ring[1] + rounding
        x, y = pattern.x[rows] - xmin, pattern.y[rows] - ymin
        points = sort_points(x, y, weights, codes.astype(np.int32), xmax - xmin, ymax - ymin, outer)
        sums, degrees = np.zeros((p, p, 2)), np.zeros(rows.size)
        _add_close_pairs(points, inner, outer, sums, degrees)
        weighted, count = (sums + sums.transpose(1, 0, 2))[upper].T
        moments = cumulants(degrees, np.bincount(codes, minlength=p).astype(np.float64))
        return np.array([weighted / chance_in_ring(window, ring, reach), count, *moments])

    images = list(zip(pattern.windows, rows_by_image(pattern.image_codes, len(pattern.images)), strict=True))
    return Neighbours(*np.stack(list(map_on_threads(of_image, images, workers)), axis=1))


def chance_in_ring(window: Window, ring: tuple[float, float], reach: float) -> float:
    """The probability that two points, dropped evenly in the window, are so far apart."""
    middles = (np.arange(32) + 0.5) / 32
    radii = np.sqrt(ring[0] ** 2 + (ring[1] ** 2 - ring[0] ** 2) * middles)[:, None]  # of equal areas
    dx, dy = radii * np.cos(np.pi * middles), radii * np.sin(np.pi * middles)
    if window.polygon is None:
        width, height = side_lengths(window)
        overlap = (width - np.abs(dx)).clip(0) * (height - dy).clip(0)
    else:
        table, step = window.overlap_table(reach)
        overlap = ndimage.map_coordinates(table, [dy / step, dx / step + (table.shape[1] - 1) / 2], order=1)
    return float(np.pi * (ring[1] ** 2 - ring[0] ** 2) * overlap.mean().clip(1e-300) / window.area**2)


@kernel(exact=True, allocates=False)
def _add_close_pairs(points: SortedPoints, inner: float, outer: float, sums: Floats, degrees: Floats) -> None:
    """Add each pair, in one order: its weight if beyond `inner`, and 1 to its count and both degrees."""
    xs, ys, weights, codes, starts, columns, cell_width, cell_height = points
    rows = (starts.size - 1) // columns
    for i in range(degrees.size):
        x, y, own_weight, own, degree = xs[i], ys[i], weights[i], sums[codes[i]], 0.0
        first_row = min(max(int(y / cell_height), 0), rows - 1)
        for row in range(first_row, min(int((y + outer) / cell_height) + 1, rows)):
            chord = np.sqrt(max(outer * outer * (1 + 1e-9) - max(row * cell_height - y, 0.0) ** 2, 0.0))
            left = min(max(int((x - chord) / cell_width), 0), columns - 1)
            last = starts[row * columns + min(int((x + chord) / cell_width) + 1, columns)]
            # Unsigned indices and no branch: both would cost more than the sums.
            for j in range(np.uint64(max(starts[row * columns + left], i + 1)), np.uint64(last)):
                squared, other = (xs[j] - x) ** 2 + (ys[j] - y) ** 2, np.uint32(codes[j])
                close = np.float64(squared <= outer * outer)
                own[other, 0] += own_weight * weights[j] * (close * (squared >= inner * inner))
                own[other, 1] += close
                degrees[j] += close
                degree += close
        degrees[i] += degree
