"""Correlation functions with their derivatives, and the best σ² and ψ for each type."""

import numpy as np

from ...support.checks import Floats
from ...support.compilation import part
from .data import Data


@part()
def fill_curve(family: int, lags: Floats, log_scale: float, curve: Floats) -> None:
    """The correlation at each lag, and its first two derivatives in the log scale, in three rows."""
    rate = np.exp(-log_scale) * (1.0, np.sqrt(3.0), np.sqrt(5.0), 1.0)[family]
    for k in range(lags.size):
        v = lags[k] * rate
        if family == 0:
            value, first, second = 1.0, v, v * (v - 1)
        elif family == 1:
            value, first, second = 1 + v, v * v, v * v * (v - 2)
        elif family == 2:
            value, first, second = 1 + v + v * v / 3, v * v * (1 + v) / 3, v * v * (v * v - 2 * v - 2) / 3
        else:
            v *= v
            value, first, second = 1.0, 2 * v, 4 * v * (v - 1)
        decay = np.exp(-v) if v < 92 else 0.0  # products of tinier numbers would be subnormal, and slow
        curve[0, k], curve[1, k], curve[2, k] = value * decay, first * decay, second * decay


@part()
def fit_specific(data: Data, left: Floats, specific: Floats, curves: Floats, products: Floats) -> None:
    """Fit σ² c(t / ψ) to what the factors have `left` of each type's own log g, in place.

    σ² has a closed form given ψ, which leaves one dimension: Newton's method from the current ψ, and
    again from a grid point if that is better still. `curves` receives c and its derivatives.
    """
    p, count = left.shape
    for i in range(p):
        best = _descend(data, i, left[i], specific[i], curves[i])
        for g in range(products.size):
            products[g] = 0.0
        for k in range(count):
            weighted = data.own_weight[i, k] * left[i, k]
            for g in range(products.size):
                products[g] += weighted * data.grid_curves[k, g]
        better = -1
        for g in range(products.size):
            if products[g] > 0 and data.grid_norms[i, g] > 0:
                value = data.prior_weight * (data.grid[g] - data.prior_centre) ** 2
                value -= products[g] ** 2 / data.grid_norms[i, g]
                if value < best - 1e-12 * abs(best):
                    best, better = value, g
        if better >= 0:
            specific[i, 1] = data.grid[better]
            _descend(data, i, left[i], specific[i], curves[i])


@part()
def _descend(data: Data, i: int, left: Floats, own: Floats, curve: Floats) -> float:
    """Returns the change in the criterion that type i's own field brings."""
    accepted, best, step = own[1], np.inf, 0.0
    for _ in range(60):
        own[1] = min(max(accepted + step, data.low), data.high)
        fill_curve(data.family, data.lags, own[1], curve)
        product, norm = 0.0, 0.0
        for k in range(left.size):
            product += data.own_weight[i, k] * left[k] * curve[0, k]
            norm += data.own_weight[i, k] * curve[0, k] ** 2
        own[0] = product / norm if product > 0 and norm > 0 else 0.0
        value = data.prior_weight * (own[1] - data.prior_centre) ** 2 - own[0] * product
        if value > best + 1e-13 * abs(best):
            step = step / 4 if abs(step) > 1e-8 else 0.0
            continue
        accepted, best = own[1], value
        if own[0] == 0:  # ψ then has no effect, and rests at the centre
            step = data.prior_centre - accepted
        else:
            slope, variances, mixed, scales = own_derivatives(data, i, left, own, curve)
            bend = scales - mixed * mixed / variances
            step = -slope / bend if bend > 2 * abs(slope) else -0.5 * np.sign(slope)
        step = min(max(accepted + step, data.low), data.high) - accepted
        if abs(step) < 1e-9:
            break
    return best


@part()
def own_derivatives(
    data: Data, i: int, left: Floats, own: Floats, curve: Floats
) -> tuple[float, float, float, float]:
    """The criterion's slope in log ψ_i, and its second derivatives in (σ²_i, log ψ_i)."""
    slope, variances, mixed, scales = 0.0, 0.0, 0.0, 0.0
    for k in range(left.size):
        weight, error = 2 * data.own_weight[i, k], left[k] - own[0] * curve[0, k]
        slope -= weight * error * curve[1, k]
        variances += weight * curve[0, k] ** 2
        mixed += weight * curve[1, k] * (own[0] * curve[0, k] - error)
        scales += weight * (own[0] * curve[1, k] ** 2 - error * curve[2, k])
    pull = 2 * data.prior_weight
    return own[0] * slope + pull * (own[1] - data.prior_centre), variances, mixed, own[0] * scales + pull
