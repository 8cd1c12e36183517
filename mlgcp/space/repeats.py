"""Points that share a location, which an estimate of g cannot tell from real clustering."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..support.checks import Floats
from ..support.constants import REPEATED_SHARE
from ..support.messages import counted
from .pattern import Codes, PointPattern, rows_by_image

SMALLEST_HEAP, HEAP_RATIO = 10, 5  # a heap has this many points, and this many times a well-filled location's
FEW_REPEATS = 5  # repeated locations that are too few to matter, even in a small pattern


@dataclass(frozen=True)
class Repeats:
    """Of `points`, `repeated` lie where another already does. Heaps are (x, y, count), largest first."""

    points: int
    repeated: int
    heaps: tuple[tuple[float, float, int], ...]

    @property
    def suspicious(self) -> bool:
        """Whether they are enough to pass for clustering at the shortest lags."""
        return bool(self.heaps) or self.repeated > max(REPEATED_SHARE * self.points, FEW_REPEATS)

    def __str__(self) -> str:
        if not self.repeated:
            return ""
        share = f"{100 * self.repeated / self.points:.2g}%"
        text = f"Kept {counted(self.repeated, 'point')} ({share}) at the very location of another."
        if self.heaps:
            x, y, count = self.heaps[0]
            heaped = sum(heap[2] for heap in self.heaps)
            text += f" {heaped:,} points lie in {counted(len(self.heaps), 'heap')}"
            text += f", the largest with {count:,}" if len(self.heaps) > 1 else ""
            text += f" at ({x:.10g}, {y:.10g})."
        if self.suspicious:
            text += (
                " Rounded coordinates, shared addresses, default locations and rows entered twice"
                " all look like clustering: distrust the shortest distances."
            )
        return text


def repeats(pattern: PointPattern) -> Repeats:
    """The repeated locations of a pattern, within each image and whatever the types."""
    return count_repeats(pattern.x, pattern.y, pattern.image_codes)


def count_repeats(x: Floats, y: Floats, image_codes: Codes) -> Repeats:
    first, counts = locations(x, y, image_codes)
    heaps = np.flatnonzero(heaped(counts))
    heaps = heaps[np.argsort(-counts[heaps], kind="stable")]
    found = zip(x[first[heaps]].tolist(), y[first[heaps]].tolist(), counts[heaps].tolist(), strict=True)
    return Repeats(x.size, x.size - counts.size, tuple(found))


def locations(x: Floats, y: Floats, image_codes: Codes) -> tuple[Codes, Codes]:
    """One row at each distinct location, sorted by image, x and y, and the number of rows there."""
    order, is_new = _by_location(x, y, image_codes)
    return order[is_new], np.diff(np.flatnonzero(is_new), append=x.size)


def mixed_share(pattern: PointPattern) -> float:
    """The share of the points at the very location of another type, other than in a heap.

    Rounding and snapping to addresses make such points. A hard core, or a row entered twice, makes none.
    """
    order, is_new = _by_location(pattern.x, pattern.y, pattern.image_codes)
    starts, codes = np.flatnonzero(is_new), pattern.codes[order]
    counts = np.diff(starts, append=order.size)
    mixed = np.minimum.reduceat(codes, starts) < np.maximum.reduceat(codes, starts)
    return float(counts[mixed & ~heaped(counts)].sum() / order.size)


def _by_location(x: Floats, y: Floats, image_codes: Codes) -> tuple[Codes, NDArray[np.bool_]]:
    """The rows in order of image, x and y, and which of them begin a location."""
    places, images = x + 1j * y, rows_by_image(image_codes, image_codes.max(initial=0) + 1)
    order = np.concatenate([rows[np.argsort(places[rows])] for rows in images])
    is_new = np.ones(x.size, dtype=bool)
    is_new[1:] = (np.diff(x[order]) != 0) | (np.diff(y[order]) != 0) | (np.diff(image_codes[order]) != 0)
    return order, is_new


def heaped(counts: Codes) -> NDArray[np.bool_]:
    """Which locations hold far more points than a well-filled one, as a geocoder's default does."""
    return counts >= max(SMALLEST_HEAP, HEAP_RATIO * usual_count(counts))


def usual_count(counts: Codes) -> float:
    """How many points a well-filled location holds; above 1 where coordinates are coarsely rounded."""
    return float(np.quantile(counts, 0.9, method="lower")) if counts.size else 1.0
