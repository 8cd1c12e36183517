"""Tables 1 and 2: three optimisers on the same patterns, from the same starts, to the same tolerance."""

import time
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

import mlgcp

from ..replicates import tabulate
from . import designs
from .designs import P5
from .quasi_newton import quasi_newton

METHODS = ("SQN", "CBD", "Newton")
OUTLYING = 10  # an error of more than this many times the largest true value of its kind


def paper_start(p: int, q: int, seed: int) -> mlgcp.Model:
    """The paper's starting values for the unit square: small loadings, σ² = 1, scales from 0.01 to 0.05."""
    random = np.random.default_rng((seed, q))
    return mlgcp.Model(
        random.normal(0, 0.05, (p, q)), np.ones(p), *np.split(random.uniform(0.01, 0.05, q + p), [q])
    )


def timed(minimise: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """The result, and this thread's CPU time, which leaves out any wait for other threads."""
    _warm_up()
    before = time.thread_time()
    return minimise(*arguments, **options), time.thread_time() - before


def record(runs: Mapping[tuple[int, str], tuple[Any, float]], truth: mlgcp.Model) -> xr.Dataset:
    """What the tables need of the `timed` run of each (q, optimiser) on one pattern."""
    rows = {
        key: {
            "seconds": seconds,
            "objective": found.objective,
            "iterations": found.iterations,
            "converged": found.converged,
            "error": designs.errors(found.model, truth),
        }
        for key, (found, seconds) in runs.items()
    }
    return tabulate(rows, "q", "optimiser")


def outliers(study: xr.Dataset, truth: mlgcp.Model = P5) -> xr.DataArray:
    """For each fit and measure, whether any entry is off by more than ten times the largest true value."""
    largest = {
        "alpha_alpha": (truth.alpha**2).sum(axis=1).max(),
        "sigma2": truth.sigma2.max(),
        "psi": truth.psi.max(),
    }
    worst = abs(study.error).groupby("measure").max().sel(measure=list(largest))
    return worst > OUTLYING * xr.DataArray(list(largest.values()), dims="measure")


def rmse_without_outliers(study: xr.Dataset, truth: mlgcp.Model = P5) -> xr.Dataset:
    """Table 2: a fit that is an outlier for one measure is left out of that measure only."""
    outlying = outliers(study, truth)
    names = outlying.measure.values
    parts = [designs.rmse(study.error.where(~outlying.sel(measure=name, drop=True))) for name in names]
    return xr.concat([part.sel(measure=[name]) for part, name in zip(parts, names, strict=True)], "measure")


@cache
def _warm_up() -> None:
    """Load or compile the solvers before any is timed."""
    pcf, start = P5.pcf(designs.lags()), paper_start(P5.p, 1, 0)
    quasi_newton(pcf, start, tol=1e-2)
    for solver in ("block", "newton"):
        mlgcp.fit(pcf, 1, start=start, solver=solver, tol=1e-2)
