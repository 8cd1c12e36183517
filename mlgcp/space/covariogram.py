"""A polygon's overlap with its translates, from pairs of its sides. The work does not grow with its extent.

A horizontal line enters the polygon (s = 1) or leaves it (s = -1) at x_e(y) on each side e that it meets, so

    |W ∩ (W + h)| = -Σ_e Σ_f s_e s_f ∫ max(h_x - x_f(y + h_y) + x_e(y), 0) dy.

For one h_y, each pair of sides adds a uniform density to the second derivative in h_x. Two cumulative sums
of these give a row of the table exactly. All lengths here are in steps of the table.
"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..support.checks import Floats
from ..support.compilation import kernel, subroutine

_LOW, _HIGH, _X, _SLOPE, _SIGN = range(5)  # a side's range of y, its x at the low end, dx / dy, and s


def sorted_sides(start: Floats, end: Floats) -> Floats:
    """A row for each side that is not horizontal, from the lowest up. The inside is on a side's right."""
    slanted = start[:, 1] != end[:, 1]
    start, end = start[slanted], end[slanted]
    run, rise = (end - start).T
    lower = np.where(rise[:, None] > 0, start, end)
    high = np.maximum(start[:, 1], end[:, 1])
    sides = np.column_stack([lower[:, 1], high, lower[:, 0], run / rise, np.sign(rise)])
    return sides[np.argsort(sides[:, _LOW], kind="stable")]


def pairs_in_a_row(sides: Floats) -> int:
    """About how many pairs of sides each row of the table visits."""
    first, last = _beginning_beside(sides, sides, "left")
    return 2 * int((last - first).sum())


def exact_table(sides: Floats, margin: int) -> Floats:
    """The overlaps at h_y = 0, ..., margin and h_x = -margin, ..., margin."""
    table = np.empty((margin + 1, 2 * margin + 1))
    width = table.shape[1]
    for row in range(margin + 1):
        lowered = sides.copy()
        lowered[:, [_LOW, _HIGH]] -= row
        second, jumps = np.zeros((2, width + 2))
        # Of two sides that share some heights, one begins beside the other. Ties are counted once.
        _add_pairs(sides, lowered, *_beginning_beside(sides, lowered, "left"), 1.0, second, jumps)
        _add_pairs(lowered, sides, *_beginning_beside(lowered, sides, "right"), -1.0, second, jumps)
        density = np.cumsum(jumps[:width])
        second[1:-1] += density / 2
        second[2:] += density / 2
        table[row] = np.cumsum(np.cumsum(second[:width]))
    return table


def _beginning_beside(
    own: Floats, others: Floats, ties: Literal["left", "right"]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """For each of the `own` sides, the range of the `others` whose low ends lie within its heights."""
    lows = others[:, _LOW]
    return np.searchsorted(lows, own[:, _LOW], ties), np.searchsorted(lows, own[:, _HIGH])


@kernel(exact=True)
def _add_pairs(
    own: Floats,
    others: Floats,
    first: NDArray[np.intp],
    last: NDArray[np.intp],
    direction: float,
    second: Floats,
    jumps: Floats,
) -> None:
    """Add each pair's mass to the second differences, or as `jumps` in the density over whole cells."""
    end = second.size - 3
    for i in range(own.shape[0]):
        for j in range(first[i], last[i]):
            height = min(own[i, _HIGH], others[j, _HIGH]) - others[j, _LOW]
            own_x = own[i, _X] + own[i, _SLOPE] * (others[j, _LOW] - own[i, _LOW])
            at_bottom = end / 2 + direction * (others[j, _X] - own_x)
            at_top = at_bottom + direction * (others[j, _SLOPE] - own[i, _SLOPE]) * height
            left, right = min(at_bottom, at_top), max(at_bottom, at_top)
            if left >= end:
                continue
            mass = -own[i, _SIGN] * others[j, _SIGN] * height
            inner_left, inner_right = max(np.ceil(left), 0.0), min(np.floor(right), float(end))
            if inner_left > inner_right or left == right:  # within one cell, or all to the left of the table
                _add_mass(second, (left + right) / 2, mass)
                continue
            density = mass / (right - left)
            _add_mass(second, (left + inner_left) / 2, density * (inner_left - left))
            if inner_right < end:
                _add_mass(second, (inner_right + right) / 2, density * (right - inner_right))
            if inner_left < inner_right:
                jumps[int(inner_left)] += density
                jumps[int(inner_right)] -= density


@subroutine
def _add_mass(second: Floats, place: float, mass: float) -> None:
    """Add the second differences of mass * max(column - place, 0)."""
    cell = int(place) if place >= 0 else -1
    second[cell + 1] += mass * (cell + 1 - place)
    second[cell + 2] += mass * (place - cell)
