"""The criterion as a function of the common factors, with σ² and ψ at their best."""

from typing import NamedTuple

import numpy as np

from ...support.checks import Floats
from ...support.compilation import part, product
from .data import Data, Penalty
from .scales import fill_curve, fit_specific


class Work(NamedTuple):
    """What `evaluate` and `gradient` leave behind for the derivatives that follow them."""

    curves: Floats  # (factor, derivative, lag)
    own_curves: Floats  # (type, derivative, lag)
    left: Floats  # (type, lag): log g_ii less the factors' part
    products: Floats  # (factor, pair): α_il α_jl
    errors: Floats  # (lag, pair): weight times residual
    sums: Floats  # (factor, derivative, pair): errors summed against each curve
    pulls: Floats  # (factor, derivative, type): sums summed against the other type's loading
    by_lag: Floats  # (lag, factor): the curves again
    on_grid: Floats  # scratch for `fit_specific`
    difference: Floats  # scratch for `stretch`


def make_work(data: Data, q: int) -> Work:
    (count, pairs), p = data.y.shape, data.diagonal.size
    shapes = [(q, 3, count), (p, 3, count), (p, count), (q, pairs), (count, pairs), (q, 3, pairs), (q, 3, p)]
    return Work(*map(np.empty, [*shapes, (count, q), (data.grid.size,), (q,)]))


@part()
def evaluate(data: Data, penalty: Penalty, common: Floats, specific: Floats, work: Work) -> float:
    """The criterion at `common`, after moving `specific` to its best values."""
    q, p, count = common.shape[0], data.diagonal.size, data.lags.size
    value = 0.0
    for l in range(q):
        fill_curve(data.family, data.lags, common[l, p], work.curves[l])
        for k in range(count):
            work.by_lag[k, l] = work.curves[l, 0, k]
        for i in range(p):
            loading = common[l, i]
            value += penalty.l1 * abs(loading) + penalty.l2 * loading**2 / 2
            products, others = work.products[l, data.diagonal[i] :], common[l, i:p]
            for j in range(p - i):
                products[j] = loading * others[j]
    product(work.by_lag, work.products, work.errors)
    for i in range(p):
        for k in range(count):
            work.left[i, k] = data.own_y[i, k] - work.errors[k, data.diagonal[i]]
    fit_specific(data, work.left, specific, work.own_curves, work.on_grid)
    for i in range(p):
        value += data.prior_weight * (specific[i, 1] - data.prior_centre) ** 2
        for k in range(count):
            work.errors[k, data.diagonal[i]] += specific[i, 0] * work.own_curves[i, 0, k]
    for k in range(count):
        for pair in range(data.y.shape[1]):
            residual = data.y[k, pair] - work.errors[k, pair]
            work.errors[k, pair] = error = data.weight[k, pair] * residual
            value += error * residual
    for edge in range(len(penalty.edges)):
        length, stiffness = stretch(penalty, edge, common, work.difference)
        value += stiffness * length**2 * (1 - stiffness / (2 * penalty.curvature))
    return value


@part()
def gradient(data: Data, penalty: Penalty, common: Floats, work: Work, slopes: Floats) -> float:
    """Fill `slopes` with the gradient of all but the l1 term, and return the stationarity residual.

    That is the largest slope that the l1 term and the bounds do not absorb, in units of `data.unit`.
    `evaluate` must have been called at the same point.
    """
    q, p, (count, pairs) = common.shape[0], data.diagonal.size, data.y.shape
    product(work.curves.reshape(3 * q, count), work.errors, work.sums.reshape(3 * q, pairs))
    for l in range(q):
        for order in range(3):
            for i in range(p):
                work.pulls[l, order, i] = 0.0
            for i in range(p):
                sums, others = work.sums[l, order, data.diagonal[i] :], common[l, i:p]
                pulls, loading, total = work.pulls[l, order, i:], common[l, i], 0.0
                for j in range(p - i):
                    total += sums[j] * others[j]
                    pulls[j] += sums[j] * loading
                pulls[0] += total
        slopes[l, p] = 0.0
        for i in range(p):
            slopes[l, i] = penalty.l2 * common[l, i] - 2 * work.pulls[l, 0, i]
            slopes[l, p] -= common[l, i] * work.pulls[l, 1, i]
    for edge in range(len(penalty.edges)):
        i, j = penalty.edges[edge, 0], penalty.edges[edge, 1]
        stiffness = stretch(penalty, edge, common, work.difference)[1]
        for l in range(q):
            slopes[l, i] += stiffness * work.difference[l]
            if j >= 0:
                slopes[l, j] -= stiffness * work.difference[l]
    largest = 0.0
    for l in range(q):
        for i in range(p + 1):
            slope = free_slope(data.low, data.high, penalty.l1, common[l, i], slopes[l, i], i == p)
            largest = max(largest, abs(slope))
    return largest / data.unit


@part(inline=True)
def free_slope(low: float, high: float, l1: float, value: float, slope: float, is_scale: bool) -> float:
    """The subgradient nearest to zero for one parameter, given the slope of the smooth terms."""
    if is_scale:
        return 0.0 if (value <= low and slope > 0) or (value >= high and slope < 0) else slope
    if value != 0:
        return slope + np.copysign(l1, value)
    return np.copysign(max(abs(slope) - l1, 0.0), slope)


@part()
def stretch(penalty: Penalty, edge: int, common: Floats, difference: Floats) -> tuple[float, float]:
    """Fill `difference` for an edge; return its length, and the Huber function's slope over that."""
    i, j = penalty.edges[edge, 0], penalty.edges[edge, 1]
    squares = 0.0
    for l in range(difference.size):
        difference[l] = common[l, i] - (common[l, j] if j >= 0 else 0.0) + penalty.shift[edge, l]
        squares += difference[l] ** 2
    length, slope = np.sqrt(squares), penalty.slopes[edge]
    return length, penalty.curvature if length * penalty.curvature <= slope else slope / length
