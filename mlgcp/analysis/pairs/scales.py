"""The tests of pairs along a ladder of radii."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ...space.pattern import PointPattern
from ...space.window import side_lengths
from ...support.checks import Floats, positive, sorted_values
from ...support.tasks import Workers
from .displacements import displacement_tests
from .excess import weighted_median
from .ground import against_ground, find_ground, shows_hard_core
from .images import Image, upright
from .independence import BLOCK_CELLS, CELLS_PER_RADIUS, Agreement, agreement
from .neighbours import multiples_within
from .subjects import ENOUGH_PAIRS, ratio

MOST_HALVINGS = 7  # below the radius of `pair_table`, which is at most a typical type's spacing
COMMON_PAIRS = 8  # expected by chance of a common pair of types; an absence of fewer could not be attested
CONTACT_PAIRS, CONTACT_GROWTH = (
    20,
    1.5,
)  # a pair with as many, whose multiple still grows, gets a shorter radius
FEWEST_BLOCKS = 10  # of the maps' test, whose score cannot exceed the root of their number
RADII_ACROSS = 6  # at least, in a typical image; with fewer, the surroundings would be mostly outside
MOST_RADII = 100  # each costs a test of all pairs, and near ones say the same


class Counts(NamedTuple):
    """Over (radius, pair i < j)."""

    observed: Floats  # neighbours as a multiple of chance, pooled over images as in `pair_table`
    chance: Floats  # the number of pairs of points that chance gives
    by_subject: Floats  # `observed` in each, first by subject; NaN where chance gives too few to tell

    @property
    def usual(self) -> Floats:
        """The median pair's multiple at each radius."""
        return np.array([weighted_median(*row) for row in zip(self.observed, self.chance, strict=True)])


def with_scales(
    images: list[Image], pcf: xr.Dataset, maps: Agreement, radii: Floats | None, workers: Workers
) -> xr.Dataset:
    """The estimate with each pair's count and test at each radius: those given, or else the ladder's.

    The ladder is always examined, since it shows the ground and any hard core, whichever radii are asked for.
    """
    (inner, anchor), reach = pcf.attrs["close_by"], float(pcf["lag"][-1]) + pcf.attrs["bandwidth"]
    steps = anchor * 2.0 ** np.arange(-MOST_HALVINGS, _doublings(images, anchor) + 1)
    every = np.union1d(steps[steps > inner], [] if radii is None else radii)
    counts = _counts(images, every, anchor, reach, workers)
    # With too few pairs of points, the median pair has none, and says nothing of the ground.
    reliable = (np.quantile(counts.chance, 0.75, axis=1, method="lower") >= COMMON_PAIRS) | (every >= anchor)
    ladder = _ladder(counts, np.isin(every, steps), reliable)
    shown = np.flatnonzero(ladder if radii is None else np.isin(every, radii))

    needed = np.union1d(np.flatnonzero(ladder), shown)
    short = needed[every[needed] <= anchor / 2]  # maps at half the radius would have four times the cells
    close_up = displacement_tests(images, every[short], reach, workers)
    tests = {n: others for n, (others, _) in zip(short.tolist(), close_up, strict=True)}
    for n in needed[short.size :].tolist():
        tests[n] = (maps if every[n] == anchor else agreement(images, every[n], workers)).excess
    usual = counts.usual
    usual[~reliable] = usual[reliable][0]
    hard_core = any(shows_hard_core(*both) for both in close_up)
    ground = find_ground(
        images, pcf, every, tests, usual, np.flatnonzero(ladder & reliable).tolist(), hard_core
    )
    baseline = ground.baseline

    p_values = [against_ground(ground, n, tests[n], counts.observed[n]) for n in shown.tolist()]
    found = {"scale_observed": counts.observed[shown], "scale_p_value": np.array(p_values)}
    if len(images) > 1:
        sides = np.sign(counts.by_subject - baseline[:, None]) * np.sign(counts.observed - baseline[:, None])
        found["scale_subjects"] = np.isfinite(sides).sum(axis=0, dtype=np.int32)[shown]
        found["scale_agreeing"] = (sides > 0).sum(axis=0, dtype=np.int32)[shown]
    return (
        pcf.assign({name: (("radius", "pair"), values) for name, values in found.items()})
        .assign(baseline=("radius", baseline[shown]))
        .assign_coords(radius=every[shown])
        .assign_attrs(shared_ground=int(ground.shared))
    )


def checked_radii(pattern: PointPattern, radii: ArrayLike) -> Floats:
    values, width = (
        sorted_values("radii", radii),
        max(side_lengths(window).max() for window in pattern.windows),
    )
    positive("radii", values[0])
    if values[-1] > width:
        raise ValueError(f"a radius of {values[-1]:g} is longer than the window, {width:g}: check its unit")
    if values.size > MOST_RADII:
        raise ValueError(f"there are {values.size} radii, and the limit is {MOST_RADII}: give fewer")
    return values


def longest_radius(images: list[Image]) -> float:
    """Beyond this, the windows hold too few independent places for any verdict."""
    by_blocks = np.sqrt(sum(image.window.area for image in images) / FEWEST_BLOCKS)
    width = np.median([side_lengths(upright(image).window).min() for image in images])
    return float(min(by_blocks * CELLS_PER_RADIUS / BLOCK_CELLS, width / RADII_ACROSS))


def _doublings(images: list[Image], anchor: float) -> int:
    return max(int(np.floor(np.log2(longest_radius(images) / anchor))), 0)


def _counts(images: list[Image], radii: Floats, anchor: float, reach: float, workers: Workers) -> Counts:
    upper, subjects = np.triu_indices(images[0].counts.size, 1), max(image.subject for image in images) + 1
    sums, weights = np.zeros((subjects, radii.size, upper[0].size)), np.zeros((subjects, 1, upper[0].size))
    work = partial(multiples_within, radii=radii, exact_within=anchor, reach=reach)
    for image, multiples in zip(images, workers.map(work, images), strict=True):
        weight = np.outer(image.counts, image.counts)[upper] / image.window.area
        sums[image.subject] += weight * multiples[:, *upper]
        weights[image.subject] += weight
    chance = weights * np.pi * radii[:, None] ** 2
    by_subject = ratio(sums, weights * (chance >= ENOUGH_PAIRS))
    return Counts(ratio(sums.sum(axis=0), weights.sum(axis=0) + 0 * sums[0]), chance.sum(axis=0), by_subject)


def _ladder(counts: Counts, steps: np.ndarray, reliable: np.ndarray) -> np.ndarray:
    """Of the `steps`, those at which a common pair can show something, and below them those of contacts."""
    kept, usual = steps & reliable, counts.usual
    for longer, n in pairwise(np.flatnonzero(steps)[::-1]):
        observed = counts.observed[n]
        growing = (observed >= CONTACT_GROWTH * counts.observed[longer]) & (
            observed * counts.chance[n] >= CONTACT_PAIRS
        )
        all_alike = observed.size > 1 and usual[n] > CONTACT_GROWTH * max(usual[longer], 1)  # as at addresses
        kept[n] |= kept[longer] and growing.any() and not all_alike
    return kept
