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
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from ...method.intensity import log_trend_on
from ...space.grid import Grid
from ...space.window import Window, side_lengths
from ...support.checks import Floats
from ...support.constants import FALSE_DISCOVERY_RATE
from ...support.tasks import Workers
from .excess import Excess
from .images import Image, upright
from .subjects import ENOUGH_SUBJECTS, between_subjects, capping_weights, ratio

CELLS_PER_RADIUS = 2  # finer cells change nothing once the maps are smoothed
NEARBY_CELLS = 0.7  # two maps, each blurred by this much, weigh neighbours as widely as the disc does
SURROUNDING_CELLS = 7.0  # narrower loses broad associations; wider leaves too few independent places
DENSITY_FLOOR = 0.3  # of the mean, so that empty ground has a logarithm and no more weight than a clump
BLOCK_CELLS = 8  # just wider than the surroundings, so that blocks are nearly independent
LEAST_SHIFTED_OVERLAP = 0.25  # of the window; the autocovariance at longer shifts is mostly noise
LEAST_RESIDUAL = 0.25  # of a variance, once the ground is out: related pairs make the ground seem too strong
EXCESS_VALUES = 2e7  # at most, in one image's maps, which keeps their FFTs to about a gigabyte

_LONGEST_MATRIX = 400  # cells along a side, up to which a product of matrices blurs faster than a filter
_PIECE = 50_000  # products at a time, which stay in the processor's cache
_BAR = special.ndtri(1 - FALSE_DISCOVERY_RATE / 2)


class Agreement(NamedTuple):
    """How the types' maps of local excess agree, over (type, type)."""

    correlation: Floats
    error: Floats  # its standard error for independent types; 0 for two that never share an image
    least_p_value: Floats  # from the test between subjects, or from one image's shifts; otherwise 0
    excess: Excess  # the same evidence, for a test against shared ground

    @property
    def score(self) -> Floats:
        """Standard normal for independent types, and 0 on the diagonal."""
        return in_errors(self.correlation, self.error)


def in_errors(values: Floats, error: Floats) -> Floats:
    """Values between different types, in units of their standard errors."""
    known = (error > 0) & ~np.eye(len(values), dtype=bool)
    return np.divide(values, error, out=np.zeros_like(values), where=known)


class Comparison(NamedTuple):
    """One image's part, over (type, type)."""

    products: Floats  # of the maps
    sizes: Floats  # as in `Excess`
    variances: (
        Floats  # of the products, by shifts and by blocks; then both again with shared ground taken out
    )
    blocks: int
    shifted: tuple["Scores", "Scores"] | None  # of all shifts, and of those beyond the surroundings


def agreement(images: list[Image], radius: float, workers: Workers) -> Agreement:
    """Compare the maps at the scale of neighbours within `radius`. Images add up their evidence."""
    p, filled = images[0].counts.size, [upright(image) for image in images if image.x.size]
    largest = max(side_lengths(image.window).prod() for image in filled)
    cell = max(radius / CELLS_PER_RADIUS, np.sqrt(p * largest / EXCESS_VALUES))
    sums, shifted, blocks = np.zeros((max(image.subject for image in images) + 1, 6, p, p)), None, 0
    work = partial(compare_maps, cell=cell, shift=len(filled) == 1)
    for image, part in zip(filled, workers.map(work, filled), strict=True):
        sums[image.subject] += [part.products, part.sizes, *part.variances]
        shifted, blocks = part.shifted, blocks + part.blocks
    by_subject, sizes, variances = sums[:, 0], sums[:, 1], sums[:, 2:]
    spread, least_p_value = np.zeros((2, p, p))
    if shifted is not None:
        least_p_value = shifted[0].p_values(
            in_errors(by_subject.sum(axis=0), np.sqrt(variances.sum(axis=0)[0]))
        )
    if len(sums) >= ENOUGH_SUBJECTS:
        weights = capping_weights(np.einsum("sii->si", by_subject))
        both = weights[:, :, None] * weights[:, None]
        by_subject *= np.sqrt(both)
        sizes *= np.sqrt(both)
        variances *= both[:, None]
        lengths = np.array([_lengths(products) for products in by_subject])
        spread, least_p_value = between_subjects(by_subject, lengths)
        spread *= lengths.sum(axis=0)
    errors, scale = np.sqrt(variances.sum(axis=0)), _lengths(by_subject.sum(axis=0)).clip(1e-300)
    upper = np.triu_indices(p, 1)

    def tail(scores: Floats) -> Floats:
        return np.maximum(2 * special.ndtr(-np.abs(scores)), shifted[1].p_values(scores) if shifted else 0)

    def of_pairs(_: Floats, shared: bool) -> tuple[Floats, Floats]:
        by_shifts, by_blocks = errors[2:] if shared else errors[:2]
        return by_shifts[upper], by_blocks[upper]

    excess = Excess(by_subject[:, *upper], sizes[:, *upper], of_pairs, tail, blocks)
    error = np.maximum(errors[:2].max(axis=0), spread)
    return Agreement(by_subject.sum(axis=0) / scale, error / scale, least_p_value, excess)


def compare_maps(image: Image, cell: float, shift: bool) -> Comparison:
    maps, inside, heights = excess_maps(image, cell)
    sizes, p = np.outer(heights, heights), len(maps)
    between = sizes.sum() - np.trace(sizes)
    # The mean cross-covariance of different types is the ground's. It follows from that of the maps' sum.
    ground = np.append(-np.ones(p), 1) / (between if between > 0 else np.inf)
    without = np.eye(p, p + 1) - np.outer(heights**2, ground)
    by_shifts = shift_variance(np.concatenate([maps, [maps.sum(axis=0)]], dtype=np.float32), inside > 0)
    blocks, by_blocks, block_residuals = 0, np.zeros((p, p)), np.zeros((p, p))
    for products in _block_products(maps, inside):
        others = products.sum(axis=(1, 2), keepdims=True) - np.einsum("bii->b", products)[:, None, None]
        typical = (others - 2 * products) * ratio(sizes, between - 2 * sizes * (1 + 1e-9))
        blocks += len(products)
        by_blocks += (products**2).sum(axis=0)
        block_residuals += ((products - np.nan_to_num(typical)) ** 2).sum(axis=0)
    whole = by_shifts[:p, :p].clip(0)
    shift_residuals = np.maximum(without @ by_shifts @ without.T, LEAST_RESIDUAL * whole)
    variances = np.array([whole, by_blocks, shift_residuals, block_residuals])
    shifted = shifted_scores(maps, inside > 0, variances[0]) if shift else None
    return Comparison(_products(maps), sizes * np.sum(inside**2), variances, blocks, shifted)


def excess_maps(image: Image, cell: float) -> tuple[Floats, Floats, Floats]:
    """The maps, the share of each cell that is inside the window, and the heights of `local_excess`."""
    (grid, inside), trend = _cells(image.window, cell), image.trend
    counts = grid.tally(image.x, image.y, image.codes, image.counts.size)
    shapes = None
    if trend is not None:
        shapes = np.exp(log_trend_on(trend, trend.types, trend.images[0], image.window, grid))
    maps, heights = local_excess(counts, inside, shapes)
    return maps, inside, heights


@lru_cache(2)  # images often share their window
def _cells(window: Window, cell: float) -> tuple[Grid, Floats]:
    grid = Grid.over(window, cell)
    area = window.coverage(*grid)
    return grid, area / area.max()


def _lengths(products: Floats) -> Floats:
    """What the products would be if the maps agreed perfectly."""
    return np.sqrt(np.outer(np.diag(products), np.diag(products)))


def local_excess(counts: Floats, inside: Floats, trend: Floats | None) -> tuple[Floats, Floats]:
    """The maps (type, y, x), from counts, the share of each cell that is inside, and the trends' shapes.

    Also each map's mean height above empty ground. A gap that all types share lowers each map in proportion.
    """
    ground = {cells: _blurred(inside, cells).clip(1e-12) for cells in (NEARBY_CELLS, SURROUNDING_CELLS)}

    def mean_around(amounts: Floats, cells: float) -> Floats:
        return _blurred(amounts, cells) / ground[cells]

    def contrast(values: Floats) -> Floats:
        return (values - mean_around(values * inside, SURROUNDING_CELLS)) * inside

    def density(amounts: Floats) -> Floats:
        """Close by, as a multiple of the mean."""
        mean = amounts.sum(axis=(1, 2), keepdims=True) / inside.sum()
        return mean_around(amounts, NEARBY_CELLS) / mean.clip(1e-300)

    logs = np.log(density(counts) + DENSITY_FLOOR)
    maps, heights = contrast(logs), np.tensordot(logs - np.log(DENSITY_FLOOR), inside, 2) / inside.sum()
    # The log of a noisy density is biased, most of all at the edge and where the trend is low, and so alike
    # for all types. Each map therefore loses its regression on these.
    terms = [inside, contrast(ground[NEARBY_CELLS])]
    if trend is not None:
        expected = density(trend * inside)
        terms += [contrast(np.log(expected + DENSITY_FLOOR)), contrast(expected)]
    design = np.stack(np.broadcast_arrays(*terms), axis=-1)
    design = design.reshape(-1, inside.size, len(terms))
    flat, across = maps.reshape(len(maps), -1, 1), design.transpose(0, 2, 1)
    flat -= design @ (np.linalg.pinv(across @ design, 1e-10, hermitian=True) @ (across @ flat))
    flat[np.abs(flat).max(axis=(1, 2)) < 1e-9] = 0  # an absent type, or a single cell, leaves only rounding
    # An image counts for more where the type is common.
    scale = np.sqrt(counts.sum(axis=(1, 2)) / inside.sum())
    return flat.reshape(maps.shape) * scale[:, None, None], heights * scale


def shift_variance(maps: Floats, inside: np.ndarray) -> Floats:
    """Σ_h A_a(h) A_b(h) / N(h). The maps' own correlation is short, so half a window of padding is enough."""
    rows, columns = (fft.next_fast_len(3 * n // 2, real=True) for n in inside.shape)

    def autocovariance(values: Floats) -> Floats:
        """At shifts upward only, since A(-h) = A(h)."""
        waves = fft.fft(fft.rfft(values, columns), rows, axis=-2)
        return fft.irfft(fft.ihfft(waves.real**2 + waves.imag**2, axis=-2), columns)

    overlap = autocovariance(inside.astype(np.float64)).clip(LEAST_SHIFTED_OVERLAP * inside.sum())
    twice = np.where(2 * np.arange(len(overlap)) % rows, 2, 1)[:, None]  # for the shifts downward
    return _products(autocovariance(maps) * np.sqrt(twice / overlap))


class Scores(NamedTuple):
    """The scores of shifted maps: those beyond the bar for a verdict, sorted, and the number of all."""

    tails: Floats
    total: int

    def p_values(self, observed: Floats) -> Floats:
        """Twice the share that agree or disagree as clearly; 0 for a score too small for a verdict anyway."""
        beyond = np.where(
            observed < 0,
            np.searchsorted(self.tails, observed + 1e-9),
            self.tails.size - np.searchsorted(self.tails, observed - 1e-9),
        )
        return np.minimum(2 * beyond / max(self.total, 1), 1) * (np.abs(observed) > _BAR)


def shifted_scores(maps: Floats, inside: np.ndarray, variance: Floats) -> tuple[Scores, Scores]:
    """At all shifts, wrapped around; and at those so long that shared ground no longer agrees with itself.

    The scores of all pairs are pooled, since one pair's shifts are too few to show a far tail.
    """
    overlap = fft.irfft2(np.abs(fft.rfft2(inside)) ** 2, inside.shape) / inside.sum()
    usable, spectra = overlap > LEAST_SHIFTED_OVERLAP - 1e-9, fft.rfft2(maps)
    down, across = (fft.fftfreq(n, 1 / n) for n in inside.shape)
    far = np.hypot(down[:, None], across)[usable] > SURROUNDING_CELLS
    error, spread = np.sqrt(variance.clip(0)), np.sqrt(overlap[usable])
    pairs = np.argwhere(np.triu(error, 1) > 0)
    # Of too many pairs, an even sample, which does not depend on the types' names.
    pairs = pairs[np.argsort(error[tuple(pairs.T)])][:: 1 + int(len(pairs) * inside.size / EXCESS_VALUES)]
    every, distant = [np.empty(0)], [np.empty(0)]
    for a, b in (some.T for some in np.array_split(pairs, 1 + len(pairs) * inside.size // 50_000)):
        scores = fft.irfft2(spectra[a] * spectra[b].conj(), inside.shape)[:, usable]
        scores /= spread * error[a, b, None]
        large = np.abs(scores) > _BAR
        every.append(scores[large])
        distant.append(scores[large & far])
    return (
        Scores(np.sort(np.concatenate(every)), len(pairs) * far.size),
        Scores(np.sort(np.concatenate(distant)), len(pairs) * int(far.sum())),
    )


def _block_products(maps: Floats, inside: Floats) -> Iterator[Floats]:
    """The maps' products over (block, type, type), for a few rows of the blocks in the window at a time."""
    padded = np.pad(np.vstack([maps, [inside]]), [(0, 0), *((0, -n % BLOCK_CELLS) for n in inside.shape)])
    down, across = (n // BLOCK_CELLS for n in padded.shape[1:])
    squares = padded.reshape(len(padded), down, BLOCK_CELLS, across, BLOCK_CELLS).transpose(1, 3, 0, 2, 4)
    few = max(_PIECE // (across * len(maps) ** 2), 1)
    for first in range(0, down, few):
        blocks = squares[first : first + few].reshape(-1, len(padded), BLOCK_CELLS**2)
        blocks = blocks[blocks[:, -1].any(axis=1), :-1]
        yield blocks @ blocks.swapaxes(1, 2)


def _products(maps: Floats) -> Floats:
    flat = maps.reshape(len(maps), -1)
    return flat @ flat.T


def _blurred(values: Floats, cells: float) -> Floats:
    rows, columns = values.shape[-2:]
    if max(rows, columns) > _LONGEST_MATRIX:
        return ndimage.gaussian_filter(values, cells, mode="constant", axes=(-2, -1))
    return _blur_matrix(rows, cells) @ values @ _blur_matrix(columns, cells)


@lru_cache(8)
def _blur_matrix(size: int, cells: float) -> Floats:
    return ndimage.gaussian_filter1d(np.eye(size), cells, mode="constant")
