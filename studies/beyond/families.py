"""What choosing the wrong correlation function costs, and which one the BCI species prefer."""

from functools import cache
from typing import Unpack

import numpy as np
import xarray as xr
from scipy.optimize import brentq

import mlgcp

from ..paper import designs
from ..replicates import Variables, Where, fitting_seed, nested, run_replicates

NAMES = {
    "exponential": "exponential",
    "matern32": "Matérn 3/2",
    "matern52": "Matérn 5/2",
    "gaussian": "Gaussian",
}
FAMILIES = tuple(NAMES)
LAGS = np.arange(0.0025, 0.15, 0.005)


@cache
def half_distance(family: str) -> float:
    """The distance, in scales, at which the correlation has fallen to one half."""
    field = mlgcp.Model([], [1], [], [1], family=family)
    return brentq(lambda u: field.covariance(u).item() - 0.5, 0, 5)


def truth(family: str) -> mlgcp.Model:
    """The paper's five types, with scales that keep each field's half distance."""
    model, stretch = designs.P5, half_distance("exponential") / half_distance(family)
    return mlgcp.Model(model.alpha, model.sigma2, model.phi * stretch, model.psi * stretch, family=family)


def one_replicate(replicate: int, seed: int) -> Variables:
    losses, errors = [], []
    for model in map(truth, FAMILIES):
        pcf = mlgcp.cross_pcf(designs.pattern(model, replicate, seed), lags=LAGS)
        for family in FAMILIES:
            fit = mlgcp.fit(pcf, model.q, family=family, starts=8, seed=fitting_seed(seed, replicate))
            losses.append(fit.loss)
            errors.append(designs.errors(fit.model, model))
    shape = len(FAMILIES), len(FAMILIES)
    return {
        "loss": (("true", "fitted"), nested(losses, *shape)),
        "error": (("true", "fitted", "entry"), nested(errors, *shape)),
    }


def run(replicates: int, seed: int, **where: Unpack[Where]) -> xr.Dataset:
    coords = {"true": list(FAMILIES), "fitted": list(FAMILIES)}
    return run_replicates(one_replicate, replicates, {"seed": seed}, coords, **where)


def forest(pcf: xr.Dataset, q: int, lam: float, xi: float, seed: int, **where: Unpack[Where]) -> xr.Dataset:
    """For each family: the fit's loss on and off the diagonal, its CV scores, correlations and PV."""
    parts = []
    for family in FAMILIES:
        model = mlgcp.fit(
            pcf, q, lam, xi, family=family, starts=8, seed=seed, workers=where.get("workers")
        ).model
        cv = mlgcp.cross_validate(pcf, q, lam, xi, family=family, starts=2, seed=seed, **where)
        g = pcf["g"]
        squares = (g * np.log(g.where(g > 0) / model.pcf(g["lag"].values)) ** 2).sum("lag").values
        part = {
            "own_loss": np.trace(squares),
            "cross_loss": np.triu(squares, 1).sum(),
            "score": cv["score"].squeeze(drop=True),
            "correlation": model.correlation().astype(np.float32),
            "pv": model.proportion_of_variance(),
        }
        parts.append(xr.Dataset(part).drop_vars("lag"))
    return xr.concat(parts, "family").assign_coords(family=list(FAMILIES))
