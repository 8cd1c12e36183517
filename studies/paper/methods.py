"""Checks of the simulator, the estimator and the solvers against what theory expects of them."""

import json
import warnings
from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

import mlgcp

from .. import ROOT, Floats
from ..replicates import Variables, Where, run_replicates
from . import designs
from .designs import BANDWIDTH, COUNTS, P5

_I, _J = np.triu_indices(P5.p)
PAIRS = [f"{i + 1}–{j + 1}" for i, j in zip(_I, _J, strict=True)]


def run(replicates: int, seed: int = 0, **where: Unpack[Where]) -> xr.Dataset:
    coords = {"pair": PAIRS, "lag": designs.lags(), "type": list(P5.types)}
    return run_replicates(one_pattern, replicates, {"seed": seed}, coords, **where)


def one_pattern(replicate: int, seed: int) -> Variables:
    pcf = designs.estimate(designs.pattern(P5, replicate, seed))
    return {"g": (("pair", "lag"), pcf.g.values[_I, _J]), "points": (("type",), pcf["count"].values)}


def with_true_intensity(study: xr.Dataset) -> xr.DataArray:
    """The estimates as they would be with the expected counts in place of the observed ones."""
    ratio = study.points.values / COUNTS
    return study.g * (ratio[:, _I] * ratio[:, _J])[:, :, None]


def true_g(model: mlgcp.Model, lags: Floats) -> xr.DataArray:
    return xr.DataArray(model.pcf(lags).values[_I, _J], {"pair": PAIRS, "lag": lags})


def expected_estimate(model: mlgcp.Model, lags: Floats, bandwidth: float = BANDWIDTH) -> xr.DataArray:
    """The mean of ĝ given the true intensity: ∫ s g(s) ds over the kernel's support, divided by 2bt."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    means = []
    for lag in lags:
        low, high = max(lag - bandwidth, 0), lag + bandwidth
        s = low + (high - low) * (nodes + 1) / 2
        means.append(true_g(model, s).values @ (s * weights) * (high - low) / (4 * bandwidth * lag))
    return xr.DataArray(np.transpose(means), {"pair": PAIRS, "lag": lags})


def count_deviation(model: mlgcp.Model) -> Floats:
    """The standard deviation of each type's count in the unit square: the root of ρ + ρ² ∬ (g - 1)."""
    r = np.linspace(0, 1, 4001)
    density = 2 * r * (np.pi - 4 * r + r**2)  # of the distance between two uniform points, up to 1
    excess = np.einsum("iik->ik", model.pcf(r).values) - 1
    return np.sqrt(COUNTS + COUNTS**2 * np.trapezoid(excess * density, r))


def beside_spatstat() -> xr.Dataset:
    """Our estimate and spatstat's stored one, for the simulated pattern that the tests use."""
    reference = json.loads((ROOT / "tests" / "reference" / "pcf_spatstat.json").read_text())
    points, theirs = reference["points"], reference["estimates"]
    pattern = mlgcp.PointPattern(points["x"], points["y"], points["type"], reference["window"])
    options = {name: reference[name] for name in ("lags", "bandwidth", "kernel", "renormalise")}
    g = mlgcp.cross_pcf(pattern, points["intensity"], **options).g
    return xr.Dataset(
        {
            "ours": (("pair", "lag"), [g.loc[one["type_i"], one["type_j"]].values for one in theirs]),
            "spatstat": (("pair", "lag"), [one["g"] for one in theirs]),
        },
        {"pair": [f"{one['type_i']}–{one['type_j']}" for one in theirs], "lag": g.lag.values},
        {"version": reference["made_with"], "points": len(pattern)},
    )


def early_stops(pcf: xr.Dataset, start: mlgcp.Model, lam: float, changes: Sequence[float]) -> pd.DataFrame:
    """Where the lasso's block descent would end if it stopped at a small relative change in the criterion."""
    full = mlgcp.fit(pcf, start.q, lam, 1, start=start, solver="block")
    change = -np.diff(full.history) / full.history[:-1]
    fits = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mlgcp.ConvergenceWarning)  # stopping early is the point
        for limit in changes:
            sweeps = int(np.argmax(np.append(change[:-1] < limit, True))) + 1
            fits[f"change below {limit:g}"] = mlgcp.fit(
                pcf, start.q, lam, 1, start=start, solver="block", max_iter=sweeps
            )
    fits[f"residual below {full.settings['tol']:g}"] = full
    rows = {
        name: {
            "sweeps": fit.iterations,
            "criterion": f"{fit.objective:.5f}",
            "residual": f"{fit.residual:.0e}",
            "distance left in αα′": np.abs(designs.errors(fit.model, full.model)[: start.p**2]).max(),
        }
        for name, fit in fits.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index")
