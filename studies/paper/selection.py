"""Tables 3 to 6: how well cross-validation chooses q and λ, and what the choice does to the estimates."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

import mlgcp

from ..replicates import ON_THE_EDGE, tabulate
from . import designs

# What cross-validation may choose from: nothing; λ; q; both; λ.
STRATEGIES = ("true q, λ = 0", "true q, lasso", "LSE", "lasso", "largest q, lasso")
RULES = {"min": "Min", "1se": "1-SE"}


def choose(cv: xr.Dataset, rule: str = "min") -> mlgcp.Choice:
    """`mlgcp.select` with no warning of an edge, for tables that show the grid beside the choice."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ON_THE_EDGE)
        return mlgcp.select(cv, rule)


def check_grid(truth: mlgcp.Model, q: Sequence[int], lam_count: int) -> None:
    if truth.q not in q:
        raise ValueError(f"q must include the true value, {truth.q}, but is {q}")
    if lam_count < 2:
        raise ValueError(f"lam_count must be at least 2, for λ = 0 and one more, not {lam_count}")


def record(cv: xr.Dataset, fits: Mapping[tuple[str, str], mlgcp.Fit], truth: mlgcp.Model) -> xr.Dataset:
    """What the tables need of one pattern: its scores, and the fit of each (strategy, rule)."""
    rows = {
        (strategy, RULES[rule]): {
            "error": designs.errors(fit.model, truth),
            "chosen_q": fit.q,
            "chosen_lam": fit.lam,
            "effective_q": fit.model.effective_q,
            "objective": fit.objective,
            "converged": fit.converged,
            "on_bound": bool(fit.on_bound),
        }
        for (strategy, rule), fit in fits.items()
    }
    scores = {"score": cv.score.squeeze("xi", drop=True), "unconverged_folds": int((~cv.converged).sum())}
    return tabulate(rows, "strategy", "rule").assign(scores).assign_attrs(p=truth.p, true_q=truth.q)


def distance(study: xr.Dataset) -> xr.DataArray:
    """How far the effective q is from the true one."""
    return abs(study.effective_q - study.attrs["true_q"])


def distance_shares(study: xr.Dataset) -> xr.Dataset:
    """Tables 3 and 5: the percentage of patterns at each distance from the true q, where q is chosen."""
    farthest = max(study.attrs["true_q"], int(study.q.max()) - study.attrs["true_q"])
    distances = xr.DataArray(pd.RangeIndex(farthest + 1, name="distance"))
    return designs.mean(100 * (distance(study).sel(strategy=list(STRATEGIES[2:])) == distances))


def unconverged(study: xr.Dataset) -> int:
    """How many of the study's fits, in the folds and afterwards, stopped short of the tolerance."""
    return int(study.unconverged_folds.sum() + (~study.converged).sum())


def rmse_difference(study: xr.Dataset, first: tuple[str, str], second: tuple[str, str]) -> xr.Dataset:
    """The RMSEs of one (strategy, rule) less those of another, paired by pattern."""
    one, other = (
        designs.rmse_shares(study.error.sel(strategy=strategy, rule=rule, drop=True))
        for strategy, rule in (first, second)
    )
    return designs.mean(one - other)


def rmse_of_no_factors(truth: mlgcp.Model) -> xr.DataArray:
    """What an estimate of α = 0 would score in every pattern, for αα′ and PV."""
    empty = mlgcp.Model([], truth.sigma2, [], truth.psi)
    return designs.rmse([designs.errors(empty, truth)] * 2).value.sel(measure=["alpha_alpha", "pv"])


def lead_over_no_factors(study: xr.Dataset) -> xr.DataArray:
    """By how many standard errors the best score beats that of the smallest q and the largest λ."""
    cells = study.score.stack(cell=("q", "lam"))
    best = cells.isel(cell=cells.mean("fold").argmin("cell"))
    simplest = study.score.isel(q=0, lam=-1).mean("fold")
    error = best.std("fold", ddof=1) / np.sqrt(study.sizes["fold"])
    return ((simplest - best.mean("fold")) / error).reset_coords(drop=True)
