"""The exact Hessian of the criterion in the common factors, with σ² and ψ eliminated.

Only half of it is held: it is L + L', where L has one square block for each pair of factors l >= m, and
is indexed (entry of l, `block_of`, entry of m). A block's side is a row of ``common``, padded with zeros
so that vector loops have no scalar tail. The vectors that it multiplies are q such rows, end to end.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...support.checks import Floats
from ...support.compilation import part, product
from .criterion import Work, stretch
from .data import Data, Penalty, Singles, singles
from .scales import own_derivatives

_TOGETHER = 8  # types in one matrix product: enough to repay its set-up, and few enough to stay in cache


class Terms(NamedTuple):
    """Scratch for `fill_hessian`. Products of curves are halved where l = m, as L needs."""

    loadings: Singles  # (factor, entry)
    loading_products: Singles  # (entry, block)
    curve_products: Singles  # (block, lag)
    slope_products: Singles  # (lag, 4, block): the curve or slope of l, times the curve or slope of m
    by_lag: Singles  # (type and lag, block): a few types' weights, summed against the products of loadings
    totals: Singles  # (4, block)
    coupling: Floats  # (factor, 4): loading and scale against one type's σ², then against its ψ


def make_hessian(data: Data, q: int) -> tuple[Singles, Terms]:
    (_, count, side), n = data.square.shape, q * (q + 1) // 2
    padded = (n + 3) // 4 * 4
    rows = _TOGETHER * count
    shapes = [(q, side), (side, padded), (n, count), (count, 4, padded), (rows, padded), (4, padded)]
    terms = (np.zeros(shape, np.float32) for shape in shapes)
    return singles(side, n, side), Terms._make([*terms, np.zeros((q, 4))])


@part(inline=True)
def block_of(l: int, m: int) -> int:
    return l * (l + 1) // 2 + m


@part(inline=True)
def entry(hessian: Singles, l: int, i: int, m: int, j: int) -> float:
    """For entry i of factor l, and entry j of a factor m <= l."""
    b = block_of(l, m)
    return float(hessian[i, b, j] + hessian[j, b, i] if l == m else hessian[i, b, j])


@part()
def half_form(hessian: Singles, vector: Singles, places: NDArray[np.int64]) -> float:
    """Half of v' H v, for a vector that is mostly zero. `places` is scratch."""
    side, count, total = len(hessian), 0, 0.0
    for a in range(vector.size):
        if vector[a] != 0:
            l, i = places[count, 0], places[count, 1] = a // side, a % side
            for earlier in range(count):
                m, j = places[earlier, 0], places[earlier, 1]
                total += vector[a] * vector[m * side + j] * entry(hessian, l, i, m, j)
            total += vector[a] ** 2 * hessian[i, block_of(l, l), i]
            count += 1
    return total


@part()
def multiply(hessian: Singles, vector: Singles, image: Singles) -> None:
    """Fill `image` with the Hessian times `vector`, reading four rows at a time for both L and L'."""
    side, n, _ = hessian.shape
    rows = hessian.reshape(side, n * side)
    for j in range(image.size):
        image[j] = 0
    for a in range(0, image.size, 4):
        l, i = a // side, a % side
        v0, v1, v2, v3 = vector[a], vector[a + 1], vector[a + 2], vector[a + 3]
        t0 = t1 = t2 = t3 = np.float32(0)
        for j in range((l + 1) * side):
            c = np.uint64(block_of(l, 0) * side + j)
            h0, h1, h2, h3, v = rows[i, c], rows[i + 1, c], rows[i + 2, c], rows[i + 3, c], vector[j]
            t0, t1, t2, t3 = t0 + h0 * v, t1 + h1 * v, t2 + h2 * v, t3 + h3 * v
            image[j] += h0 * v0 + h1 * v1 + h2 * v2 + h3 * v3
        image[a] += t0
        image[a + 1] += t1
        image[a + 2] += t2
        image[a + 3] += t3


@part()
def fill_hessian(
    data: Data, penalty: Penalty, common: Floats, specific: Floats, work: Work, terms: Terms, out: Singles
) -> None:
    """`gradient` must have been called at the same point."""
    q, n, (p, count, side) = len(common), out.shape[1], data.square.shape
    loadings, loading_products, curve_products, slope_products, by_lag, totals, coupling = terms
    _fill_products(common, work.curves, terms)
    for b in range(n):
        out[p, b, p] = 0
    for i in range(p):
        # The two matrix products that hold most of the arithmetic.
        first_row = i % _TOGETHER * count
        if first_row == 0:
            weights = data.square.reshape(p * count, side)[i * count : (i + _TOGETHER) * count]
            product(weights, loading_products, by_lag[: len(weights)])
        product(curve_products, data.square[i], out[i])
        for r in range(4):
            for b in range(totals.shape[1]):
                totals[r, b] = 0
            for k in range(count):
                for b in range(totals.shape[1]):
                    totals[r, b] += by_lag[first_row + k, b] * slope_products[k, r, b]
        _fill_coupling(data, i, common, specific[i], work, coupling)
        for l in range(q):
            for m in range(l + 1):
                b, own, half = block_of(l, m), np.float32(4) * loadings[m, i], 0.5 if l == m else 1.0
                row, u, v, first, second = out[i, b], coupling[l], coupling[m], common[l, i], common[m, i]
                for j in range(side):
                    row[j] *= own * loadings[l, j]
                row[i] += 4 * totals[0, b] - half * (u[0] * v[0] + u[2] * v[2])
                row[p] = 4 * second * totals[1, b] - half * (u[0] * v[1] + u[2] * v[3])
                out[p, b, i] = 4 * first * totals[2, b] - half * (u[1] * v[0] + u[3] * v[2])
                out[p, b, p] += 2 * first * second * totals[3, b] - half * (u[1] * v[1] + u[3] * v[3])
            # What the residuals add lies within one factor.
            row, sums = out[i, block_of(l, l), i:], work.sums[l, 0, data.diagonal[i] :]
            for j in range(p - i):
                row[j] -= 2 * sums[j]
            row[0] += penalty.l2 / 2
            row[p - i] -= 2 * work.pulls[l, 1, i]
            out[p, block_of(l, l), p] -= common[l, i] * work.pulls[l, 2, i] / 2
    _add_edges(penalty, common, work.difference, out)


@part()
def _fill_products(common: Floats, curves: Floats, terms: Terms) -> None:
    for l in range(len(common)):
        for m in range(l + 1):
            b, half = block_of(l, m), 0.5 if l == m else 1.0
            for i in range(common.shape[1] - 1):
                terms.loadings[l, i] = _flushed(common[l, i])
                terms.loading_products[i, b] = _flushed(common[l, i] * common[m, i])
            for k in range(curves.shape[2]):
                for r in range(4):
                    terms.slope_products[k, r, b] = _flushed(
                        half * curves[l, r // 2, k] * curves[m, r % 2, k]
                    )
                terms.curve_products[b, k] = terms.slope_products[k, 0, b]


@part(inline=True)
def _flushed(value: float) -> float:
    return value if abs(value) > 1e-12 else 0.0  # subnormal numbers are slow


@part()
def _fill_coupling(data: Data, i: int, common: Floats, own: Floats, work: Work, coupling: Floats) -> None:
    """A square root of the Schur complement of σ²_i and ψ_i, where those are free to follow the factors."""
    curve = work.own_curves[i]
    _, variances, mixed, scales = own_derivatives(data, i, work.left[i], own, curve)
    first, second, share = 0.0, 0.0, 0.0
    if own[0] > 0:
        first, share = 1 / np.sqrt(variances), mixed / variances
        bend = scales - mixed * share
        if data.low < own[1] < data.high and bend > 1e-10 * scales and bend > 0:
            second = 1 / np.sqrt(bend)
    for l in range(len(common)):
        for order in range(2):
            along, across = 0.0, 0.0
            for k in range(data.lags.size):
                weight = 2 * data.own_weight[i, k] * work.curves[l, order, k]
                along += weight * curve[0, k]
                across += weight * curve[1, k]
            size = common[l, i] * (common[l, i] if order else 2.0)
            coupling[l, order] = first * size * along
            coupling[l, 2 + order] = second * size * (own[0] * across - share * along)


@part()
def _add_edges(penalty: Penalty, common: Floats, difference: Floats, out: Singles) -> None:
    for edge in range(len(penalty.edges)):
        i, j = penalty.edges[edge, 0], penalty.edges[edge, 1]
        length, stiffness = stretch(penalty, edge, common, difference)
        along = stiffness / length**2 if stiffness < penalty.curvature else 0.0
        for l in range(difference.size):
            for m in range(l + 1):
                b, bend = block_of(l, m), -along * difference[l] * difference[m]
                if l == m:
                    bend = (bend + stiffness) / 2
                out[i, b, i] += bend
                if j >= 0:
                    out[j, b, j] += bend
                    out[i, b, j] -= bend
                    out[j, b, i] -= bend
