"""Tables 1 and 2: three optimisers on the same patterns, from the same starts, to the same tolerance."""

import time
from collections.abc import Sequence
from functools import cache
from typing import Unpack

import numpy as np
import xarray as xr

import mlgcp

from ..replicates import Variables, Where, fitting_seed, nested, run_replicates
from . import designs
from .designs import P5
from .quasi_newton import quasi_newton

METHODS = ("SQN", "CBD", "Newton")
OUTLYING = 10  # an error of more than this many times the largest true value of its kind


def run(
    replicates: int, q: Sequence[int], tol: float, max_iter: int, seed: int = 0, **where: Unpack[Where]
) -> xr.Dataset:
    q = sorted(set(q))
    settings = {"q": q, "tol": tol, "max_iter": max_iter, "seed": seed}
    coords = {"q": q, "optimiser": list(METHODS), "measure": designs.entries(P5.p)}
    return run_replicates(one_pattern, replicates, settings, coords, **where)


def paper_start(p: int, q: int, seed: int) -> mlgcp.Model:
    """The paper's starting values for the unit square: small loadings, σ² = 1, scales from 0.01 to 0.05."""
    random = np.random.default_rng((seed, q))
    return mlgcp.Model(
        random.normal(0, 0.05, (p, q)), np.ones(p), *np.split(random.uniform(0.01, 0.05, q + p), [q])
    )


def one_pattern(replicate: int, q: list[int], tol: float, max_iter: int, seed: int) -> Variables:
    _warm_up()
    pcf = designs.estimate(designs.pattern(P5, replicate, seed))
    starts = [paper_start(P5.p, value, fitting_seed(seed, replicate)) for value in q]
    rows = [_minimise(method, pcf, start, tol, max_iter) for start in starts for method in METHODS]
    dims, shape = ("q", "optimiser"), (len(q), len(METHODS))
    variables: Variables = {name: (dims, nested([row[name] for row in rows], *shape)) for name in rows[0]}
    variables["error"] = ((*dims, "entry"), variables["error"][1])
    return variables


def outliers(study: xr.Dataset) -> xr.DataArray:
    """For each fit and measure, whether any entry is off by more than ten times the largest true value."""
    largest = {"alpha_alpha": (P5.alpha**2).sum(axis=1).max(), "sigma2": P5.sigma2.max(), "psi": P5.psi.max()}
    worst = abs(study.error).groupby("measure").max().sel(measure=list(largest))
    return worst > OUTLYING * xr.DataArray(list(largest.values()), dims="measure")


def rmse_without_outliers(study: xr.Dataset) -> xr.Dataset:
    """Table 2: a fit that is an outlier for one measure is left out of that measure only."""
    outlying = outliers(study)
    names = outlying.measure.values
    parts = [designs.rmse(study.error.where(~outlying.sel(measure=name, drop=True))) for name in names]
    return xr.concat([part.sel(measure=[name]) for part, name in zip(parts, names, strict=True)], "measure")


def _minimise(
    method: str, pcf: xr.Dataset, start: mlgcp.Model, tol: float, max_iter: int
) -> dict[str, object]:
    solver = "block" if method == "CBD" else "newton"
    # A thread's CPU time leaves out the time that it spends waiting for other threads.
    before = time.thread_time()
    found = (
        quasi_newton(pcf, start, tol=tol, max_iter=max_iter)
        if method == "SQN"
        else mlgcp.fit(pcf, start.q, start=start, solver=solver, tol=tol, max_iter=max_iter)
    )
    return {
        "seconds": time.thread_time() - before,
        "objective": found.objective,
        "iterations": found.iterations,
        "converged": found.converged,
        "error": designs.errors(found.model, P5),
    }


@cache
def _warm_up() -> None:
    """Load or compile the solvers before any is timed."""
    for method in METHODS:
        _minimise(method, P5.pcf(designs.lags()).to_dataset(), paper_start(P5.p, 1, 0), 1e-2, 1000)
