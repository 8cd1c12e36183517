"""What the kernels are given, and what they return."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...support.checks import Floats
from ..correlation import FAMILIES, correlation

# Second derivatives only steer, so single precision costs no accuracy, and it halves their time.
Singles = NDArray[np.float32]
Mask = NDArray[np.bool_]


class Data(NamedTuple):
    """Pairs i <= j are packed row by row along the last axis, so that inner loops are long."""

    lags: Floats
    y: Floats  # (lag, pair): log g
    weight: Floats  # (lag, pair): w_ij + w_ji off the diagonal
    diagonal: NDArray[np.int64]  # where the pair (i, i) is
    own_y: Floats  # (type, lag): the diagonal again
    own_weight: Floats
    square: Singles  # (type, lag, type): w_ij, with the last axis as long as a padded row
    family: int
    low: float  # bounds on the log scales
    high: float
    grid: Floats  # log scales at which a better minimum in ψ is looked for
    grid_curves: Floats  # (lag, grid)
    grid_norms: Floats  # (type, grid): the weighted sum of squares of each curve
    prior_centre: float  # adds prior_weight * (log ψ - prior_centre)² for each type
    prior_weight: float
    unit: float  # the total weight for each type, against which gradients are measured


class Penalty(NamedTuple):
    """l1 |α| + l2 α² / 2, plus a Huber function of α_i - α_j + shift for each edge (i, j).

    An edge with j = -1 acts on α_i alone. The Huber function has the given curvature near zero and
    that edge's slope far from it.
    """

    l1: float
    l2: float
    edges: NDArray[np.int64] = np.empty((0, 2), np.int64)
    shift: Floats = np.empty((0, 0))
    slopes: Floats = np.empty(0)
    curvature: float = 0.0


class Solution(NamedTuple):
    common: Floats
    specific: Floats
    history: Floats  # the criterion at the start and after each iteration
    residual: float


def singles(*shape: int) -> Singles:
    """Zeros that begin on a cache line, since a vector that straddles two is slow to load."""
    if (size := math.prod(shape)) < 400:  # too few to repay the trouble
        return np.zeros(shape, np.float32)
    spare = np.zeros(size + 15, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][:size].reshape(shape)


def make_data(
    lags: Floats,
    y: Floats,
    weight: Floats,
    family: str,
    bounds: tuple[float, float],
    prior: tuple[float, float],
) -> Data:
    """Lay out `y` and `weight`, which are symmetric arrays over (type, type, lag)."""
    p = len(y)
    i, j = np.triu_indices(p)
    own = np.arange(p)
    low, high = np.log(bounds)
    grid = np.linspace(low, high, min(int((high - low) / 0.3) + 2, 80))
    curves = correlation(family, lags[:, None] / np.exp(grid))
    curves[curves < 1e-40] = 0
    square = singles(p, lags.size, (p + 8) // 8 * 8)
    square[:, :, :p] = weight.transpose(0, 2, 1)
    return Data(
        lags,
        np.ascontiguousarray(y[i, j].T),
        np.ascontiguousarray(weight[i, j].T * np.where(i == j, 1, 2)),
        np.flatnonzero(i == j),
        y[own, own],
        weight[own, own],
        square,
        FAMILIES.index(family),
        float(low),
        float(high),
        grid,
        curves,
        weight[own, own] @ curves**2,
        float(np.clip(np.log(prior[0]), low, high)),
        float(prior[1]),
        float(weight.sum() / p),
    )
