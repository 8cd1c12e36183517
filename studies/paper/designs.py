"""The paper's two simulation designs, and the measures of error by which it judges an estimate."""

from typing import TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

import mlgcp

from .. import Floats

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)
_ROOT_HALF = 0.5**0.5
P5 = mlgcp.Model(
    alpha=np.array([[_ROOT_HALF, 0], [1, 0], [-1, 1], [0, -1], [0, 0.5]]),
    sigma2=[1, 1, 1, 1, 1],
    phi=[0.02, 0.1],
    psi=[0.01, 0.02, 0.02, 0.03, 0.04],
)
_FIVE_ROWS: list[list[float]] = [
    [_ROOT_HALF, 0.1, -1, 0],
    [0, 0, -0.7, 1],
    [0, -0.15, _ROOT_HALF, 0.1],
    [-1, 0, 0, 0],
    [-0.7, 1, 0, -0.15],
]
P10 = mlgcp.Model(
    alpha=np.tile(_FIVE_ROWS, (2, 1)),
    sigma2=[1, 1, 1.5, 1, 0.2, 0.2, 1, 1.5, 1.5, 1.5],
    phi=[0.02, 0.03, 0.03, 0.05],
    psi=[0.01, 0.02, 0.02, 0.03, 0.04, 0.04, 0.05, 0.06, 0.06, 0.07],
)
TRUTH = {5: P5, 10: P10}

WINDOW = (0.0, 1.0, 0.0, 1.0)
COUNTS = 1000
BANDWIDTH = 0.005
# The paper prints 0.025, but its tables are those of a first lag ten times smaller: see the scorecard.
FIRST_LAG = 0.0025
MEASURES = {"alpha_alpha": "αα′", "sigma2": "σ²", "psi": "ψ", "pv": "PV"}


def lags(first: float = FIRST_LAG) -> Floats:
    return np.linspace(first, 0.25, 25)


def lam_grid(count: int = 20) -> Floats:
    """Zero, and then values evenly spaced in log λ from 0.001 to 5."""
    return np.array([0, *np.geomspace(1e-3, 5, count - 1)])


def pattern_seed(truth: mlgcp.Model, replicate: int, seed: int = 0) -> np.random.SeedSequence:
    """Seeds one replicate's points, which do not depend on how many others are drawn."""
    return np.random.SeedSequence((seed, truth.p, replicate))


def pattern(truth: mlgcp.Model, replicate: int, seed: int = 0) -> mlgcp.PointPattern:
    return mlgcp.simulate(truth, WINDOW, COUNTS, seed=pattern_seed(truth, replicate, seed))


def estimate(points: mlgcp.PointPattern, first_lag: float = FIRST_LAG) -> xr.Dataset:
    """The paper's estimate of g: a uniform kernel, and each type's count as its intensity."""
    return mlgcp.cross_pcf(points, lags=lags(first_lag), bandwidth=BANDWIDTH)


def errors(fitted: mlgcp.Model, truth: mlgcp.Model) -> Floats:
    """Estimate less truth for each entry of αα', σ², ψ and PV(0), laid end to end as `entries` names them."""
    return _identifiable(fitted) - _identifiable(truth)


def entries(p: int) -> xr.DataArray:
    """The measure to which each of the `errors` belongs: a coordinate for the dimension ``entry``."""
    return xr.DataArray(np.repeat(list(MEASURES), [p * p, p, p, p]), dims="entry", name="measure")


def with_measures(errors: Labelled) -> Labelled:
    """With the coordinate of `entries`."""
    p = round((np.sqrt(9 + 4 * errors.sizes["entry"]) - 3) / 2)  # there are p² + 3p entries
    return errors.assign_coords(measure=entries(p))


def rmse(error: xr.DataArray | ArrayLike) -> xr.Dataset:
    """Each entry's RMSE over the replicates, averaged over the entries of each measure.

    `error` holds `errors` over (replicate, entry) and any other dimensions; a plain array has just those
    two. NaN marks a replicate that is left out. The result has ``value`` and its Monte Carlo standard
    ``error`` (by the delta method) over ``measure``.
    """
    if not isinstance(error, xr.DataArray):
        error = xr.DataArray(np.asarray(error), dims=("replicate", "entry"))
    return mean(rmse_shares(error))


def rmse_shares(error: xr.DataArray) -> xr.DataArray:
    """Each replicate's share in `rmse`, to first order: their mean is the RMSE, and their spread its error.

    Subtracting the shares of two methods on the same patterns gives the error of their difference.
    """
    squares = with_measures(error.astype(float)) ** 2
    root = squares.mean("replicate") ** 0.5
    shares = (root + squares / root.where(root > 0, np.inf)) / 2
    return shares.groupby("measure").mean(skipna=False).sel(measure=list(MEASURES))


def mean(values: xr.DataArray) -> xr.Dataset:
    """The mean over the replicates as ``value``, with its Monte Carlo standard ``error``."""
    count, value = values.count("replicate"), values.astype(float).mean("replicate")
    squares = ((values - value) ** 2).sum("replicate")
    return xr.Dataset({"value": value, "error": np.sqrt(squares / (count * (count - 1)).where(count > 1))})


def _identifiable(model: mlgcp.Model) -> Floats:
    common = model.alpha @ model.alpha.T
    total = np.diag(common) + model.sigma2
    share = np.diag(common) / np.where(total > 0, total, 1)
    return np.concatenate([common.ravel(), model.sigma2, model.psi, share])
