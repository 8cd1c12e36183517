"""The exact Hessian of the criterion in the common factors, with σ² and ψ eliminated.

It is indexed (factor, entry, factor, entry), like two copies of ``common``.
"""

import numpy as np

from ...support.checks import Floats
from ...support.compilation import kernel
from .criterion import Work, stretch
from .data import Data, Penalty, Singles
from .scales import own_derivatives


@kernel()
def fill_hessian(
    data: Data, penalty: Penalty, common: Floats, specific: Floats, work: Work, gram: Singles, out: Singles
) -> None:
    """`gradient` must have been called at the same point. `gram` is scratch, (factor pair, type²)."""
    q, p, count = common.shape[0], data.diagonal.size, data.lags.size
    loadings = np.empty((q, p), np.float32)
    curve_products = np.empty((len(gram), count), np.float32)
    loading_products = np.empty((len(gram), p), np.float32)
    pair = 0
    for l in range(q):
        for i in range(p):
            loadings[l, i] = _flushed(common[l, i])
        for m in range(l + 1):
            for k in range(count):
                curve_products[pair, k] = _flushed(work.curves[l, 0, k] * work.curves[m, 0, k])
            for i in range(p):
                loading_products[pair, i] = _flushed(common[l, i] * common[m, i])
            pair += 1
    # The two matrix products that hold nearly all the arithmetic.
    np.dot(curve_products, data.square.reshape(count, p * p), gram)
    by_lag = np.dot(loading_products, data.square.reshape(count * p, p).T).reshape(-1, count, p)

    for l in range(q):
        for i in range(p):
            for m in range(q):
                pair = l * (l + 1) // 2 + m if m <= l else m * (m + 1) // 2 + l
                row, grams, own = out[l, i, m], gram[pair, i * p :], np.float32(4) * loadings[m, i]
                for j in range(p):
                    row[j] = own * grams[j] * loadings[l, j]
        for i in range(p):
            row, sums = out[l, i, l, i:], work.sums[l, 0, data.diagonal[i] :]
            for j in range(p - i):
                row[j] -= 2 * sums[j]
            row[0] += penalty.l2 - 2 * sums[0]
            for j in range(i):
                out[l, i, l, j] = out[l, j, l, i]
    _add_rows_and_scales(common, work, by_lag, out)
    _eliminate_specific(data, common, specific, work, out)
    _add_edges(penalty, common, out)


@kernel()
def _flushed(value: float) -> float:
    return value if abs(value) > 1e-12 else 0.0  # subnormal numbers are slow


@kernel()
def _add_rows_and_scales(common: Floats, work: Work, by_lag: Singles, out: Singles) -> None:
    q, p = common.shape[0], common.shape[1] - 1
    totals = np.empty((4, p))
    pair = 0
    for l in range(q):
        for m in range(l + 1):
            totals[:] = 0.0
            for k in range(by_lag.shape[1]):
                value_l, slope_l = work.curves[l, 0, k], work.curves[l, 1, k]
                value_m, slope_m = work.curves[m, 0, k], work.curves[m, 1, k]
                for i in range(p):
                    weight = by_lag[pair, k, i]
                    totals[0, i] += weight * (value_l * value_m)
                    totals[1, i] += weight * (value_l * slope_m)
                    totals[2, i] += weight * (slope_l * value_m)
                    totals[3, i] += weight * (slope_l * slope_m)
            scales = 0.0
            for i in range(p):
                out[l, i, m, i] = out[m, i, l, i] = out[l, i, m, i] + 4 * totals[0, i]
                pull = 2 * work.pulls[l, 1, i] if l == m else 0.0
                out[l, i, m, p] = out[m, p, l, i] = 4 * common[m, i] * totals[1, i] - pull
                out[m, i, l, p] = out[l, p, m, i] = 4 * common[l, i] * totals[2, i] - pull
                scales += 2 * common[l, i] * common[m, i] * totals[3, i]
                if l == m:
                    scales -= common[l, i] * work.pulls[l, 2, i]
            out[l, p, m, p] = out[m, p, l, p] = scales
            pair += 1


@kernel()
def _eliminate_specific(data: Data, common: Floats, specific: Floats, work: Work, out: Singles) -> None:
    """Subtract the Schur complement of each σ² and ψ that is free to follow the factors."""
    q, p = common.shape[0], common.shape[1] - 1
    coupling = np.empty((q, 4))  # (loading, scale) against σ², then against ψ
    for i in range(p):
        if specific[i, 0] == 0:
            continue
        curve = work.own_curves[i]
        _, variances, mixed, scales = own_derivatives(data, i, work.left[i], specific[i], curve)
        bend = scales - mixed * mixed / variances
        free = data.low < specific[i, 1] < data.high and bend > 1e-10 * scales and bend > 0
        first, second = 1 / np.sqrt(variances), 1 / np.sqrt(bend) if free else 0.0
        for l in range(q):
            a, b, c, d = 0.0, 0.0, 0.0, 0.0
            for k in range(data.lags.size):
                along = 2 * data.own_weight[i, k] * curve[0, k]
                across = 2 * data.own_weight[i, k] * specific[i, 0] * curve[1, k] - along * mixed / variances
                a += along * work.curves[l, 0, k]
                b += along * work.curves[l, 1, k]
                c += across * work.curves[l, 0, k]
                d += across * work.curves[l, 1, k]
            twice, squared = 2 * common[l, i], common[l, i] ** 2
            coupling[l, 0], coupling[l, 1] = first * twice * a, first * squared * b
            coupling[l, 2], coupling[l, 3] = second * twice * c, second * squared * d
        for l in range(q):
            for m in range(q):
                mixed = coupling[l, 0] * coupling[m, 1] + coupling[l, 2] * coupling[m, 3]
                out[l, i, m, i] -= coupling[l, 0] * coupling[m, 0] + coupling[l, 2] * coupling[m, 2]
                out[l, p, m, p] -= coupling[l, 1] * coupling[m, 1] + coupling[l, 3] * coupling[m, 3]
                out[l, i, m, p] -= mixed
                out[m, p, l, i] -= mixed


@kernel()
def _add_edges(penalty: Penalty, common: Floats, out: Singles) -> None:
    difference = np.empty(common.shape[0])
    for edge in range(len(penalty.edges)):
        i, j = penalty.edges[edge, 0], penalty.edges[edge, 1]
        length, stiffness = stretch(penalty, edge, common, difference)
        along = stiffness / length**2 if stiffness < penalty.curvature else 0.0
        for l in range(difference.size):
            for m in range(difference.size):
                entry = (stiffness if l == m else 0.0) - along * difference[l] * difference[m]
                out[l, i, m, i] += entry
                if j >= 0:
                    out[l, j, m, j] += entry
                    out[l, i, m, j] -= entry
                    out[l, j, m, i] -= entry
