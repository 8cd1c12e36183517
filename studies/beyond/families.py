"""What choosing the wrong correlation function costs, and which one the BCI species prefer."""

from functools import cache

import numpy as np
import xarray as xr
from scipy.optimize import brentq

import mlgcp

NAMES = {
    "exponential": "exponential",
    "matern32": "Matérn 3/2",
    "matern52": "Matérn 5/2",
    "gaussian": "Gaussian",
}
FAMILIES = tuple(NAMES)


@cache
def half_distance(family: str) -> float:
    """The distance, in scales, at which the correlation has fallen to one half."""
    field = mlgcp.Model([], [1], [], [1], family=family)
    return brentq(lambda u: field.covariance(u).item() - 0.5, 0, 5)


def in_family(model: mlgcp.Model, family: str) -> mlgcp.Model:
    """The model with another correlation function, and scales that keep each field's half distance."""
    stretch = half_distance(model.family) / half_distance(family)
    return mlgcp.Model(model.alpha, model.sigma2, model.phi * stretch, model.psi * stretch, family=family)


def summary(pcf: xr.Dataset, model: mlgcp.Model, cv: xr.Dataset) -> xr.Dataset:
    """A fit's loss on and off the diagonal, its CV scores, correlations and PV."""
    g = pcf["g"]
    squares = (g * np.log(g.where(g > 0) / model.pcf(g["lag"].values)) ** 2).sum("lag").values
    part = {
        "own_loss": np.trace(squares),
        "cross_loss": np.triu(squares, 1).sum(),
        "score": cv["score"].squeeze(drop=True),
        "correlation": model.correlation().astype(np.float32),
        "pv": model.proportion_of_variance(),
    }
    return xr.Dataset(part).drop_vars("lag").expand_dims(family=[model.family])
