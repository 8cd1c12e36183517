"""The test of a pair at short radii, where maps would need too many cells: a count against nearby shifts.

Pairs of points are tallied by their displacement, in five by five squares of the disc's area. The middle
square holds the neighbours, C. Each of the other 24 holds the neighbours that there would be if one type were
shifted by a square or two, and their mean is E. Own clumping, and anything broader than the squares, act on
all 25 alike. So C - E is judged by the spread of those 24 counts, with Student's t. A few clumps that happen
to meet could still decide, so it is also judged by the sum of squares of its parts in blocks of the window.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ...method.numerics.pair_sums import SQUARES, SortedPoints, add_displacements
from ...space.window import Window, overlap_at, side_lengths
from ...support.checks import Floats
from ...support.tasks import Workers, map_on_threads
from .excess import Excess
from .images import Image
from .neighbours import sorted_points

BLOCKS = (36, 400)  # in all images: more add no power, and each costs a pass over all pairs of types
BLOCK_VALUES = 1e6  # blocks times types squared, which sets their number within those bounds
BLOCK_SQUARES = 3  # the least side of a block, so that most of a point's tally lies in its own
FEWEST_PAIRS = 10  # in all 25 squares; fewer could not reach a verdict, and would only dilute other radii

_SHIFTS, _MIDDLE = SQUARES**2 - 1, SQUARES**2 // 2
_POINTS_PER_TASK = 10_000


class Tally(NamedTuple):
    """Over pairs i ≤ j."""

    squares: Floats  # (square, pair), with the middle one first
    block_products: Floats  # (3, pair): the sums over blocks of A², A E and E², where A = C - E
    blocks: int


def displacement_tests(
    images: list[Image], radii: Floats, reach: float, workers: Workers
) -> list[tuple[Excess, Excess]]:
    """For each radius, of the pairs i < j and of each type with itself. `reach` is that of overlap tables."""
    p, subjects = images[0].counts.size, max(image.subject for image in images) + 1
    block = np.sqrt(sum(image.window.area for image in images) / np.clip(BLOCK_VALUES / p**2, *BLOCKS))
    work = partial(
        tally, radii=radii, block=block, reach=reach, threads=workers.threads if len(images) == 1 else 1
    )
    i, j = np.triu_indices(p)
    squares, products = (np.zeros((radii.size, rows, i.size)) for rows in (SQUARES**2, 3))
    by_subject, blocks = np.zeros((radii.size, 2, subjects, i.size)), np.zeros(radii.size, int)
    filled = [image for image in images if image.x.size > 1 and radii.size]
    for image, tallies in zip(filled, workers.map(work, filled), strict=True):
        for n, part in enumerate(tallies):
            squares[n] += part.squares
            products[n] += part.block_products
            blocks[n] += part.blocks
            by_subject[n, :, image.subject] += part.squares[0], part.squares[1:].mean(axis=0)
    totals = map(Tally, squares, products, blocks)
    return [
        (_excess(total, sums, i < j), _excess(total, sums, i == j))
        for total, sums in zip(totals, by_subject, strict=True)
    ]


def _excess(total: Tally, by_subject: Floats, chosen: np.ndarray) -> Excess:
    squares, products = total.squares[:, chosen], total.block_products[:, chosen]
    middle, around = by_subject[:, :, chosen] * (squares.sum(axis=0) >= FEWEST_PAIRS)
    # Without any pair around, one is assumed, so that there is something to divide by.
    lone = np.flatnonzero(middle.any(axis=0) & ~around.any(axis=0))
    around[middle.argmax(axis=0)[lone], lone] = 1 / _SHIFTS
    variance = np.maximum(squares[1:].var(axis=0, ddof=1), around.sum(axis=0)) * (1 + 1 / _SHIFTS)

    def errors(level: Floats, _: bool) -> tuple[Floats, Floats]:
        by_blocks = products[0] - 2 * level * products[1] + level**2 * products[2]
        return np.sqrt(variance * (1 + level.clip(0))), np.sqrt(by_blocks.clip(0))

    def tail(t: Floats) -> Floats:
        return 2 * special.stdtr(_SHIFTS - 1, -np.abs(t))

    return Excess(middle - around, around, errors, tail, total.blocks)


def tally(image: Image, radii: Floats, block: float, reach: float, threads: int | None = 1) -> list[Tally]:
    """One image's weighted counts, corrected for the edge. A pair lies in the block of its lower point."""
    weights = image.weights * image.counts[image.codes]  # which are 1 without a trend
    points, tallies = sorted_points(image._replace(weights=weights), 2 * radii[-1]), []
    places, sides = np.column_stack([points.x, points.y])[: image.x.size], side_lengths(image.window)
    for side in np.sqrt(np.pi) * radii:
        shape = np.rint(sides / max(block, BLOCK_SQUARES * side)).clip(1).astype(np.intp)
        blocks = np.ravel_multi_index(tuple((places * shape / sides).astype(np.intp).T), shape, "clip")
        order = np.argsort(blocks.astype(np.min_scalar_type(blocks.max())), kind="stable")
        sources = np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1)
        work = partial(
            _of_blocks, points, side, image.counts.size, _edge_correction(image.window, side, reach)
        )
        # The split depends on the data alone, so the sums do not depend on the number of workers.
        count = min(len(sources), 1 + image.x.size // _POINTS_PER_TASK, 8)
        parts = list(map_on_threads(work, [sources[start::count] for start in range(count)], threads))
        tallies.append(Tally(*(np.sum(values, axis=0) for values in zip(*parts, strict=True))))
    return tallies


def _of_blocks(
    points: SortedPoints, side: float, p: int, correction: Floats, blocks: list[np.ndarray]
) -> Tally:
    i, j = np.triu_indices(p)
    total, products = np.zeros((p, SQUARES**2, p)), np.zeros((3, i.size))
    for sources in blocks:
        sums = np.zeros((p, SQUARES**2 + 1, p))
        add_displacements(sources, points, side, sums)
        total += sums[:, :-1]
        middle, every = sums[:, _MIDDLE] * correction[_MIDDLE], correction @ sums[:, :-1]
        middle, around = ((v + v.T)[i, j] for v in (middle, (every - middle) / _SHIFTS))
        products += [(middle - around) ** 2, (middle - around) * around, around**2]
    # A pair was tallied from one of its points, and has the opposite displacement from the other.
    squares = (total[i, :, j] + total[j, ::-1, i]).T * correction[:, None]
    return Tally(np.roll(squares, -_MIDDLE, axis=0), products, len(blocks))


@lru_cache(32)  # images often share their window
def _edge_correction(window: Window, side: float, reach: float) -> Floats:
    """For each square, the window's area over its mean overlap with itself at those displacements."""
    steps = ((np.arange(4 * SQUARES) + 0.5) / 4 - SQUARES / 2) * side
    overlap = overlap_at(window, *np.meshgrid(steps, steps), reach).reshape(SQUARES, 4, SQUARES, 4)
    return window.area / overlap.mean(axis=(1, 3)).ravel().clip(0.05 * window.area)
