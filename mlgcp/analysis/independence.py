"""Whether two types are independent, however each of them clumps: a test against shifted maps.

Each type becomes a map of *local excess*: the log of its density close by, less the mean of that over the
surroundings, less what its trend explains. The logarithm keeps one dense clump from deciding, and taking out
the surroundings turns a few broad patches into many nearly independent places. For the maps x_a and x_b,

    S = Σ_u x_a(u) x_b(u)

has mean zero if the types are independent. Its variance over shifts of one map against the other is
Σ_h A_a(h) A_b(h) / N(h), where A is a map's autocovariance sum and N(h) the overlap at shift h. That misses
what the maps have in common by position, such as a trend that makes both vary most in one corner, so the
variance is never taken to be less than the sum of squares of S's parts in small blocks, nor, given enough
subjects, than its variance between them. One image can also hold a rare close match of two maps, for which
the normal tail is too thin, so there the p-value is never less than the share of shifts that agree as well.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from ..method.intensity import Intensity, log_trend_on
from ..space.grid import Grid
from ..space.pattern import PointPattern, rows_by_image
from ..space.window import side_lengths
from ..support.checks import Floats
from ..support.constants import (
    BLOCK_CELLS,
    CELLS_PER_RADIUS,
    DENSITY_FLOOR,
    EXCESS_VALUES,
    FALSE_DISCOVERY_RATE,
    LEAST_SHIFTED_OVERLAP,
    NEARBY_CELLS,
    SURROUNDING_CELLS,
)
from ..support.tasks import map_on_threads
from .subjects import between_subjects, has_enough_subjects, levelling, subject_codes


class Agreement(NamedTuple):
    """How the types' maps of local excess agree, over (type, type)."""

    correlation: Floats
    error: Floats  # its standard error for independent types; 0 for two that never share an image
    least_p_value: Floats  # from the test between subjects, or from one image's shifts; otherwise 0

    @property
    def score(self) -> Floats:
        """Standard normal for independent types, and 0 on the diagonal."""
        return in_errors(self.correlation, self.error)


def in_errors(values: Floats, error: Floats) -> Floats:
    """Values between different types, in units of their standard errors."""
    known = (error > 0) & ~np.eye(len(values), dtype=bool)
    return np.divide(values, error, out=np.zeros_like(values), where=known)


def agreement(pattern: PointPattern, intensity: Intensity, radius: float, workers: int | None) -> Agreement:
    """Compare the maps at the scale of neighbours within `radius`. Images add up their evidence."""
    p, rows = len(pattern.labels), rows_by_image(pattern.image_codes, len(pattern.images))
    boxes = [side_lengths(window).prod() for window in pattern.windows]
    cell = max(radius / CELLS_PER_RADIUS, np.sqrt(p * max(boxes) / EXCESS_VALUES))
    subjects, filled = subject_codes(pattern), [m for m, own in enumerate(rows) if own.size]

    def of_image(m: int) -> tuple[Floats, Floats]:
        window, own = pattern.windows[m], rows[m]
        grid = Grid.over(window, cell)
        counts, area = (
            grid.tally(pattern.x[own], pattern.y[own], pattern.codes[own], p),
            window.coverage(*grid),
        )
        trend = None
        if intensity.description != "constant":
            trend = np.exp(log_trend_on(intensity, pattern.labels, pattern.images[m], window, grid))
        inside = area / area.max()
        maps = local_excess(counts, inside, trend)
        variance = shift_variance(maps, area > 0)
        rank = shift_p_values(maps, area > 0, variance) if len(filled) == 1 else np.zeros((p, p))
        return np.array([_products(maps), variance, _block_variance(maps)]), rank

    sums, least_p_value = np.zeros((subjects.max() + 1, 3, p, p)), np.zeros((p, p))
    for m, (part, rank) in zip(filled, map_on_threads(of_image, filled, workers), strict=True):
        sums[subjects[m]] += part
        least_p_value = rank
    by_subject, variances = sums[:, 0], sums[:, 1:]
    spread = np.zeros((p, p))
    if has_enough_subjects(pattern):
        weights = levelling(np.einsum("sii->si", by_subject))
        both = weights[:, :, None] * weights[:, None]
        by_subject *= np.sqrt(both)
        variances *= both[:, None]
        sizes = np.array([_lengths(products) for products in by_subject])
        spread, least_p_value = between_subjects(by_subject, sizes)
        spread *= sizes.sum(axis=0)
    error = np.maximum(np.sqrt(variances.sum(axis=0).max(axis=0)), spread)
    scale = _lengths(by_subject.sum(axis=0)).clip(1e-300)
    return Agreement(by_subject.sum(axis=0) / scale, error / scale, least_p_value)


def _lengths(products: Floats) -> Floats:
    """What the products would be if the maps agreed perfectly."""
    return np.sqrt(np.outer(np.diag(products), np.diag(products)))


def local_excess(counts: Floats, inside: Floats, trend: Floats | None) -> Floats:
    """The maps (type, y, x), from counts, the share of each cell that is inside, and the trends' shapes."""

    def mean_around(amounts: Floats, cells: float) -> Floats:
        return _blurred(amounts, cells) / _blurred(inside, cells).clip(1e-12)

    def contrast(values: Floats) -> Floats:
        return (values - mean_around(values * inside, SURROUNDING_CELLS)) * inside

    def density(amounts: Floats) -> Floats:
        """Close by, as a multiple of the mean."""
        mean = amounts.sum(axis=(1, 2), keepdims=True) / inside.sum()
        return mean_around(amounts, NEARBY_CELLS) / mean.clip(1e-300)

    maps = contrast(np.log(density(counts) + DENSITY_FLOOR))
    # The log of a noisy density is biased, most of all at the edge and where the trend is low, and so alike
    # for all types. Each map therefore loses its regression on these.
    terms = [inside, contrast(_blurred(inside, NEARBY_CELLS))]
    if trend is not None:
        expected = density(trend * inside)
        terms += [contrast(np.log(expected + DENSITY_FLOOR)), contrast(expected)]
    design = np.stack(np.broadcast_arrays(*terms), axis=-1)
    design = design.reshape(-1, inside.size, len(terms))
    flat, across = maps.reshape(len(maps), -1, 1), design.transpose(0, 2, 1)
    flat -= design @ (np.linalg.pinv(across @ design, 1e-10, hermitian=True) @ (across @ flat))
    flat[np.abs(flat).max(axis=(1, 2)) < 1e-9] = 0  # an absent type, or a single cell, leaves only rounding
    # An image counts for more where the type is common.
    return flat.reshape(maps.shape) * np.sqrt(counts.sum(axis=(1, 2), keepdims=True) / inside.sum())


def shift_variance(maps: Floats, inside: np.ndarray) -> Floats:
    """Σ_h A_a(h) A_b(h) / N(h). The maps' own correlation is short, so half a window of padding is enough."""
    shape = [fft.next_fast_len(3 * n // 2, real=True) for n in inside.shape]

    def autocovariance(values: Floats) -> Floats:
        return fft.irfft2(np.abs(fft.rfft2(values, shape)) ** 2, shape)

    overlap = autocovariance(inside.astype(np.float64)).clip(LEAST_SHIFTED_OVERLAP * inside.sum())
    return _products(autocovariance(maps) / np.sqrt(overlap))


def shift_p_values(maps: Floats, inside: np.ndarray, variance: Floats) -> Floats:
    """Twice the share of all shifts, wrapped around, at which a pair agrees or disagrees as clearly.

    The scores of all pairs are pooled, since one pair's shifts are too few to show a far tail. A score that
    is too small for a verdict anyway gets 0.
    """
    overlap = fft.irfft2(np.abs(fft.rfft2(inside)) ** 2, inside.shape) / inside.sum()
    usable, spectra = overlap > LEAST_SHIFTED_OVERLAP - 1e-9, fft.rfft2(maps)
    error, spread = np.sqrt(variance.clip(0)), np.sqrt(overlap[usable])
    pairs = np.argwhere(np.triu(error, 1) > 0)
    if not pairs.size:
        return np.zeros_like(error)
    # Of too many pairs, an even sample, which does not depend on the types' names.
    step = 1 + int(len(pairs) * inside.size / EXCESS_VALUES)
    pairs = pairs[np.argsort(error[tuple(pairs.T)])][::step]
    tails, bar = [], special.ndtri(1 - FALSE_DISCOVERY_RATE / 2)
    for a, b in pairs:
        scores = fft.irfft2(spectra[a] * spectra[b].conj(), inside.shape)[usable] / (spread * error[a, b])
        tails.append(scores[np.abs(scores) > bar])
    pool, observed = np.sort(np.concatenate(tails)), in_errors(_products(maps), error)
    beyond = np.where(
        observed < 0,
        np.searchsorted(pool, observed + 1e-9),
        pool.size - np.searchsorted(pool, observed - 1e-9),
    )
    return np.minimum(2 * beyond / (len(pairs) * spread.size), 1) * (np.abs(observed) > bar)


def _block_variance(maps: Floats) -> Floats:
    return sum((_products(block) ** 2 for block in _blocks(maps)), np.zeros((len(maps), len(maps))))


def _blocks(maps: Floats) -> Iterator[Floats]:
    for row in range(0, maps.shape[1], BLOCK_CELLS):
        for column in range(0, maps.shape[2], BLOCK_CELLS):
            yield maps[:, row : row + BLOCK_CELLS, column : column + BLOCK_CELLS]


def _products(maps: Floats) -> Floats:
    flat = maps.reshape(len(maps), -1)
    return flat @ flat.T


def _blurred(values: Floats, cells: float) -> Floats:
    return ndimage.gaussian_filter(values, cells, mode="constant", axes=(-2, -1))
