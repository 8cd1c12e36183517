"""Counts of close pairs of points, against chance and against shuffled labels.

Shuffling keeps the points and permutes their types within each image. No labels are actually permuted: the
mean and variance of a count over all permutations follow exactly from each point's number of neighbours, and
its skewness approximately.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ...method.numerics.pair_sums import SortedPoints, add_close_pairs, sort_points
from ...space.grid import Grid
from ...space.window import Window, overlap_at, side_lengths
from ...support.checks import Floats
from ...support.tasks import Workers
from .images import Image, upright

COUNTING_CELLS = 4  # to the shortest radius that is counted in cells, which then errs by about 1%
COUNTING_VALUES = 1e7  # at most, in one image's cells


class Neighbours(NamedTuple):
    """Each over (image, pair of types i < j)."""

    observed: Floats  # within the ring, as a multiple of chance; 0 where a type is absent
    counted: Floats  # within the ring's outer radius, unweighted
    mean: Floats  # of that count, with the labels shuffled
    variance: Floats
    third_cumulant: Floats


def count_neighbours(
    images: list[Image], ring: tuple[float, float], reach: float, workers: Workers
) -> Neighbours:
    """`reach` is that of the windows' tables of overlaps."""
    parts = workers.map(partial(_neighbours, ring=ring, reach=reach), images)
    return Neighbours(*np.stack(list(parts), axis=1))


def _neighbours(image: Image, ring: tuple[float, float], reach: float) -> Floats:
    upper = np.triu_indices(image.counts.size, 1)
    if image.x.size < 2:
        return np.zeros((len(Neighbours._fields), upper[0].size))
    sums, degrees = _close_pairs(image, sorted_points(image, ring[1]), ring)
    weighted, count = sums[upper].T
    chance = chance_in_ring(image.window, ring, reach)
    return np.array([weighted / chance, count, *cumulants(degrees, image.counts)])


def multiples_within(image: Image, radii: Floats, exact_within: float, reach: float) -> Floats:
    """The neighbours within each radius as a multiple of chance, over (radius, type, type)."""
    multiples, short = np.zeros((radii.size, *2 * image.counts.shape)), radii <= exact_within
    if image.x.size < 2:
        return multiples
    points = sorted_points(image, exact_within / 2)  # in cells that suit the shorter radii too
    for n, radius in enumerate(radii[short].tolist()):
        weighted = _close_pairs(image, points, (0, radius))[0][:, :, 0]
        multiples[n] = weighted / chance_in_ring(image.window, (0, radius), reach)
    if not short.all():
        multiples[~short] = _binned_multiples(upright(image), radii[~short])
    return multiples


def _binned_multiples(image: Image, radii: Floats) -> Floats:
    """From counts in cells, by Parseval's identity: long radii hold too many pairs to visit each."""
    p, window = image.counts.size, image.window
    cell = max(radii[0] / COUNTING_CELLS, np.sqrt(p * side_lengths(window).prod() / COUNTING_VALUES))
    grid, shape, ground, discs = _discs(window, cell, tuple(radii))
    mass = grid.tally(image.x, image.y, image.codes, p, image.weights)
    waves = fft.rfft2(np.concatenate([mass, [ground]], dtype=np.float32), shape).reshape(p + 1, -1)
    own, multiples = np.diag(np.bincount(image.codes, image.weights**2, p)), []
    for spectrum, centre in discs:
        sums = (waves * spectrum).view(np.float32) @ waves.view(np.float32).T
        pairs = (sums + sums.T)[:p, :p] / 2 - own * centre  # no point is its own neighbour
        multiples.append(np.where(pairs > 1e-4 * sums[p, p], pairs / sums[p, p], 0))  # less is rounding
    return np.array(multiples)


@lru_cache(1)  # images often share their window
def _discs(
    window: Window, cell: float, radii: tuple[float, ...]
) -> tuple[Grid, list[int], Floats, list[tuple[Floats, float]]]:
    """The grid, its padded shape, each cell's share of the window, and each disc's spectrum and centre."""
    grid = Grid.over(window, cell)
    sizes = np.array(grid.shape)
    padding = np.minimum(radii[-1] / np.array(grid.steps) + 2, sizes)
    shape = [fft.next_fast_len(int(n), True) for n in sizes + padding]
    down, across = (fft.fftfreq(n, 1 / n) * step for n, step in zip(shape, grid.steps, strict=True))
    distance, discs = np.hypot(down[:, None], across), []
    twice = np.where(np.isin(fft.rfftfreq(shape[1]), (0, 0.5)), 1, 2)  # for the half that rfft2 omits
    for radius in radii:
        disc = ((radius - distance) / max(grid.steps) + 0.5).clip(0, 1)
        discs.append(((fft.rfft2(disc).real * twice).ravel().astype(np.float32) / disc.size, disc[0, 0]))
    return grid, shape, window.coverage(*grid) / window.area, discs


def sorted_points(image: Image, radius: float) -> SortedPoints:
    x, y = image.x - image.window.bounds[0], image.y - image.window.bounds[2]
    width, height = side_lengths(image.window)
    return sort_points(x, y, image.weights, image.codes.astype(np.int32), width, height, radius)


def _close_pairs(image: Image, points: SortedPoints, ring: tuple[float, float]) -> tuple[Floats, Floats]:
    """The weighted and the plain count by (type, type, which), and each point's number of neighbours."""
    # A pair on either edge of the ring counts, as in cross_pcf.
    rounding = 1e-13 * ring[1] + 4 * np.spacing(np.abs(image.window.bounds).max())
    sums, degrees = np.zeros((*2 * image.counts.shape, 2)), np.zeros(image.x.size)
    add_close_pairs(points, max(ring[0] - rounding, 0.0), ring[1] + rounding, sums, degrees)
    return sums + sums.transpose(1, 0, 2), degrees


@lru_cache(32)  # images often share their window
def chance_in_ring(window: Window, ring: tuple[float, float], reach: float) -> float:
    """The probability that two points, dropped evenly in the window, are so far apart."""
    middles = (np.arange(32) + 0.5) / 32
    radii = np.sqrt(ring[0] ** 2 + (ring[1] ** 2 - ring[0] ** 2) * middles)[:, None]  # of equal areas
    overlap = overlap_at(window, radii * np.cos(np.pi * middles), radii * np.sin(np.pi * middles), reach)
    return float(np.pi * (ring[1] ** 2 - ring[0] ** 2) * overlap.mean().clip(1e-300) / window.area**2)


def cumulants(degrees: Floats, counts: Floats) -> tuple[Floats, Floats, Floats]:
    """Of each pair of types' count, given every point's number of neighbours and each type's points."""
    a, b = (counts[index] for index in np.triu_indices(counts.size, 1))
    links, forks = degrees.sum() / 2, degrees @ (degrees - 1)
    two, three, four = np.cumprod(np.maximum(degrees.size - np.arange(4.0), 1))[1:]  # ordered draws
    mean = 2 * links * a * b / two
    # Two links are both mixed either through a shared point, or through four different ones.
    both = (
        forks * a * b * (a + b - 2) / three
        + (links * (links - 1) - forks) * 4 * a * (a - 1) * b * (b - 1) / four
    )
    variance = mean + both - mean**2
    variance[variance < 1e-14 * mean**2] = 0  # rounding's residue, where every shuffle gives the same count
    return mean, variance, _third_cumulant(degrees, a / degrees.size, b / degrees.size)


def _third_cumulant(degrees: Floats, a: Floats, b: Floats) -> Floats:
    """From Hoeffding's parts of the count, taking a point's neighbours to have its own neighbourhood.

    That is so in a heap of points, which is where the skewness matters. Labels are a, b or another.
    """
    shares, chance = np.column_stack([a, b, 1 - a - b]), 2 * a * b
    single = np.column_stack([b, a, np.zeros_like(a)]) - chance[:, None]
    mixed = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    double = mixed - single[:, :, None] - single[:, None] - chance[:, None, None]
    joint, step, excess = (
        shares[:, :, None] * shares[:, None],
        double * shares[:, None],
        degrees - degrees.mean(),
    )
    return (
        (shares * single**3).sum(axis=1) * (excess**3).sum()
        + 3 * np.einsum("nxy,nx,ny->n", joint * double, single, single) * (degrees @ excess**2)
        + 3 * np.einsum("nxy,nx->n", joint * double**2, single) * (degrees @ excess)
        + (joint * double**3).sum(axis=(1, 2)) * degrees.sum() / 2
        + np.einsum("nxy,nyx->n", step @ step, step) * (degrees @ (degrees - 1))
    )


def shuffle_p_values(count: Floats, mean: Floats, variance: Floats, third: Floats) -> Floats:
    """Two-sided: the normal tail, or on the side of the skew that of a gamma with the three cumulants."""
    deviation = np.sqrt(np.where(variance > 0, variance, np.inf))
    score = (np.abs(count - mean) - 0.5).clip(0) / deviation  # counts are whole numbers
    shape = 4 / (np.sign(count - mean) * third / deviation**3).clip(1e-3) ** 2
    tail = np.maximum(special.ndtr(-score), special.gammaincc(shape, shape + score * np.sqrt(shape)))
    return np.minimum(2 * tail, 1)
