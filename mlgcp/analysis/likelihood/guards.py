"""Guards against what a Cox process cannot show: hard cores and repeated locations.

The likelihood would explain repeats by fields of huge variance, and a hard core by negative correlations.
Both matter less the larger a cell is, so each guard also gives the finest cell to trust.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...space.pattern import PointPattern, altered, inside
from ...space.repeats import heaped, mixed_share
from ...support.checks import Floats
from ...support.constants import CORES_PER_CELL, REPEATED_SHARE, SNAPPING, SPACINGS_PER_CELL
from ...support.text import length
from ..pipeline import Analysis


class Guarded(NamedTuple):
    pattern: PointPattern
    finest_cell: float
    caution: str


def guarded(analysis: Analysis, rng: np.random.Generator) -> Guarded:
    """The points with one of a type at each location, unless they are snapped to addresses or rounded.

    Then different types share locations too, and repeats are real neighbours. They are scattered again, as
    far as snapping will have moved them, and only heaps count once.
    """
    pattern = analysis.pattern
    points = pd.DataFrame({name: getattr(pattern, name) for name in ("image_codes", "x", "y", "codes")})
    points = points.sort_values(list(points), ignore_index=True)
    first, shared = ~points.duplicated().to_numpy(), mixed_share(pattern)
    if shared <= REPEATED_SHARE:
        lags = analysis.fit.lags
        core = float(lags[0] - analysis.pcf.attrs["bandwidth"]) * (lags.size < analysis.pcf.sizes["lag"])
        caution = (
            f"The likelihood takes points to fall freely, but they keep {length(core, pattern.unit)} apart. "
            "That lowers its variances, and its correlations a little."
        )
        return Guarded(_with_points(pattern, points[first]), CORES_PER_CELL * core, caution * (core > 0))
    place = np.cumsum(~points.duplicated(["image_codes", "x", "y"]).to_numpy()) - 1
    in_heap = heaped(np.bincount(place))[place]
    # The share of the points that have company is about that of the addresses that are seen.
    spacings = np.sqrt(shared) * _spacings(points.drop_duplicates(["image_codes", "x", "y"]))[place]
    typical = float(np.median(spacings))
    # An outlying address has far neighbours for want of points, and not of addresses.
    steps = SNAPPING * spacings.clip(max=2 * typical) * rng.standard_normal((2, len(points)))
    x, y = points[["x", "y"]].to_numpy().T + steps
    moved = inside(x, y, points["image_codes"].to_numpy(), pattern.windows)
    points.loc[moved, ["x", "y"]] = np.column_stack([x, y])[moved]
    caution = (
        "Locations are rounded or snapped to addresses, so for the likelihood they were scattered by about "
        f"{length(SNAPPING * typical, pattern.unit)}. That can lower its variances."
    )
    return Guarded(_with_points(pattern, points[first | ~in_heap]), SPACINGS_PER_CELL * typical, caution)


def _spacings(places: pd.DataFrame) -> Floats:
    """From each place to its fourth neighbour: on a lattice or at random, the side of its own ground."""
    from scipy.spatial import KDTree

    images = (image[["x", "y"]].to_numpy() for _, image in places.groupby("image_codes"))
    return np.concatenate([KDTree(xy).query(xy, [min(5, len(xy))])[0][:, 0] for xy in images])


def _with_points(pattern: PointPattern, points: pd.DataFrame) -> PointPattern:
    return altered(pattern, **{str(name): column.to_numpy() for name, column in points.items()})
