"""The criterion that `analyse` minimises: its weights, its ridge and its pull on ψ."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..method.fitting import fit
from ..method.model import Model
from ..method.result import Fit
from ..support.checks import Floats
from ..support.constants import FEW_POINTS, GUESSED_SCALE, GUESSED_VARIANCE, ONE_SIDED_SHARE, PSI_PULL, RIDGE


@dataclass(frozen=True)
class Criterion:
    """An estimate of g, the default strength of the ridge, and the other arguments of `fit`."""

    pcf: xr.Dataset
    lam: float
    options: dict[str, Any]

    def fit(self, q: int, lam: float, **how: Any) -> Fit:
        return fit(self.pcf, q, lam, 0.0, **self.options | how)


def make_criterion(pcf: xr.Dataset, family: str) -> Criterion:
    """Weights, ridge and prior for a `corrected_pcf`, all from a first fit of each type on its own.

    Nothing but a cell's own weight depends on a cell off the diagonal, so cross-validation leaks nothing.
    """
    lags, g = pcf["lag"].values, pcf["g"].values.clip(1e-12)
    own, bounds = np.eye(len(g))[:, :, None], (float(lags[0]), float(lags[-1]))
    counting = 1 / (pcf["pairs"].values * g).clip(1e-12)  # the variance of the log of a Poisson count
    guess = max(lags[-1] * GUESSED_SCALE, lags[0])
    rough = own / (counting + GUESSED_VARIANCE * (1 + lags / guess) / g)
    marginal = fit(
        pcf, 0, weights=rough, scale_bounds=bounds, psi_prior=(guess, PSI_PULL), family=family
    ).model
    shares = influence(pcf)
    scale = float(
        np.exp(np.average(np.log(marginal.psi), weights=shares * (marginal.sigma2 + 1e-9))).clip(*bounds)
    )
    # Neighbouring lags share this error, so each must bear it as many times as there are lags in its reach.
    reach = (lags + scale / 2) / np.gradient(lags)
    shared = _clumping_variance(pcf, marginal)[:, :, None] * (1 + own) * reach / g
    weights = (pcf["g"].values > 0) / (counting + shared) / (2 - own)
    options = {"weights": weights, "scale_bounds": bounds, "psi_prior": (scale, PSI_PULL), "family": family}
    return Criterion(pcf, RIDGE / max(float(np.average(marginal.sigma2, weights=shares)), 1e-3), options)


def influence(pcf: xr.Dataset) -> Floats:
    """How much each type counts in averages over types: fully, unless it has very few points."""
    counts = pcf["effective_count"].values.clip(1, FEW_POINTS)
    return counts / counts.max()


def _clumping_variance(pcf: xr.Dataset, marginal: Model) -> Floats:
    """The variance of g that comes from two types' clusters happening to meet, or to miss each other."""
    variance, sparseness = marginal.sigma2, 1 / pcf["effective_count"].values.clip(1)
    # The integral of the product of two exponential covariances over the plane.
    overlap = 2 * np.pi * np.outer(variance, variance) / np.add.outer(1 / marginal.psi, 1 / marginal.psi) ** 2
    points = np.outer(variance, sparseness)
    chance = overlap / pcf.attrs["area"] + ONE_SIDED_SHARE * (points + points.T)
    level = np.sqrt(np.einsum("iik->i", pcf["g"].values) / pcf.sizes["lag"])
    # The first fit is noisy, so each pair goes half way to the average.
    return np.sqrt(chance * np.average(chance, weights=np.outer(influence(pcf), influence(pcf)))) * np.outer(
        level, level
    )
