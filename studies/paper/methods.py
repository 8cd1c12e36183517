"""Checks of the simulator, the estimator and the solvers against what theory expects of them."""

import json
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

import mlgcp

from .. import ROOT, Floats
from . import designs
from .designs import BANDWIDTH, COUNTS


def by_pair(g: xr.DataArray) -> xr.DataArray:
    """The curves with i ≤ j, labelled by the types' numbers."""
    i, j = np.triu_indices(len(g))
    return xr.DataArray(
        g.values[i, j], {"pair": [f"{a + 1}–{b + 1}" for a, b in zip(i, j, strict=True)], "lag": g.lag.values}
    )


def with_true_intensity(study: xr.Dataset, counts: int = COUNTS) -> xr.DataArray:
    """The estimates as they would be with the expected counts in place of the observed ones."""
    ratio = study.points.values / counts
    i, j = np.triu_indices(study.sizes["type"])
    return study.g * (ratio[:, i] * ratio[:, j])[:, :, None]


def true_g(model: mlgcp.Model, lags: Floats) -> xr.DataArray:
    return by_pair(model.pcf(lags))


def expected_estimate(model: mlgcp.Model, lags: Floats, bandwidth: float = BANDWIDTH) -> xr.DataArray:
    """The mean of ĝ given the true intensity: ∫ s g(s) ds over the kernel's support, divided by 2bt."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    means = []
    for lag in lags:
        low, high = max(lag - bandwidth, 0), lag + bandwidth
        s = low + (high - low) * (nodes + 1) / 2
        means.append(true_g(model, s).values @ (s * weights) * (high - low) / (4 * bandwidth * lag))
    return true_g(model, lags).copy(data=np.transpose(means))


def count_deviation(model: mlgcp.Model, counts: int = COUNTS) -> Floats:
    """The standard deviation of each type's count in the unit square: the root of ρ + ρ² ∬ (g - 1)."""
    r = np.linspace(0, 1, 4001)
    density = 2 * r * (np.pi - 4 * r + r**2)  # of the distance between two uniform points, up to 1
    excess = np.einsum("iik->ik", model.pcf(r).values) - 1
    return np.sqrt(counts + counts**2 * np.trapezoid(excess * density, r))


def beside_spatstat() -> xr.Dataset:
    """Our estimate and spatstat's stored one, for the simulated pattern that the tests use."""
    reference = json.loads((ROOT / "tests" / "reference" / "pcf_spatstat.json").read_text("utf-8"))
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
