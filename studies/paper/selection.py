"""Tables 3 to 6: how well cross-validation chooses q and λ, and what the choice does to the estimates."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import xarray as xr

import mlgcp

from ..replicates import Variables, Where, fitting_seed, nested, run_replicates
from . import designs

# What cross-validation may choose from: nothing; λ; q; both; λ.
STRATEGIES = ("true q, λ = 0", "true q, lasso", "LSE", "lasso", "largest q, lasso")
RULES = {"min": "Min", "1se": "1-SE"}


def run(
    p: int,
    replicates: int,
    q: Sequence[int],
    lam_count: int = 20,
    folds: int = 8,
    block: int | None = None,
    first_lag: float = designs.FIRST_LAG,
    seed: int = 0,
    **where: Unpack[Where],
) -> xr.Dataset:
    """The study of the design with `p` types."""
    q = sorted(set(q))
    if designs.TRUTH[p].q not in q:
        raise ValueError(f"q must include the true value, {designs.TRUTH[p].q}, but is {q}")
    if lam_count < 2:
        raise ValueError(f"lam_count must be at least 2, for λ = 0 and one more, not {lam_count}")
    lam = designs.lam_grid(lam_count)
    settings = {"p": p, "q": q, "lam": lam, "folds": folds, "block": block, "first_lag": first_lag}
    coords = {
        "q": q,
        "lam": lam,
        "fold": np.arange(folds),
        "strategy": list(STRATEGIES),
        "rule": list(RULES.values()),
        "measure": designs.entries(p),
    }
    study = run_replicates(one_pattern, replicates, settings | {"seed": seed}, coords, **where)
    return study.assign_attrs(p=p, true_q=designs.TRUTH[p].q)


def one_pattern(
    replicate: int,
    p: int,
    q: list[int],
    lam: np.ndarray,
    folds: int,
    block: int | None,
    first_lag: float,
    seed: int,
) -> Variables:
    """Cross-validate the whole grid once; then choose from parts of it, and refit to all the cells."""
    truth, starts = designs.TRUTH[p], fitting_seed(seed, replicate)
    pcf = designs.estimate(designs.pattern(truth, replicate, seed), first_lag)
    cv = mlgcp.cross_validate(pcf, q, lam, xi=1, folds=folds, block=block, seed=starts)
    scores = cv[["score"]]
    parts = [{"q": [truth.q], "lam": [0]}, {"q": [truth.q]}, {"lam": [0]}, {}, {"q": q[-1:]}]
    choices = [mlgcp.select(scores.sel(part), rule) for part in parts for rule in RULES]
    # As in the paper's algorithm, a fit is the end of a path that begins with one start at λ = 0.
    reach = {value: max(c.lam for c in choices if c.q == value) for value in {c.q for c in choices}}
    paths = {
        value: mlgcp.fit_path(pcf, value, lam[lam <= end], 1, seed=starts) for value, end in reach.items()
    }
    fits = [paths[choice.q][np.searchsorted(lam, choice.lam)] for choice in choices]
    by_choice: dict[str, list[float]] = {
        "chosen_q": [fit.q for fit in fits],
        "chosen_lam": [fit.lam for fit in fits],
        "effective_q": [fit.model.effective_q for fit in fits],
        "objective": [fit.objective for fit in fits],
        "converged": [fit.converged for fit in fits],
        "on_bound": [bool(fit.on_bound) for fit in fits],
    }
    dims, shape = ("strategy", "rule"), (len(parts), len(RULES))
    return {
        "score": (("q", "lam", "fold"), cv.score.values[0]),
        "unconverged_folds": ((), int((~cv.converged.values).sum())),
        "error": ((*dims, "entry"), nested([designs.errors(fit.model, truth) for fit in fits], *shape)),
        **{name: (dims, nested(values, *shape)) for name, values in by_choice.items()},
    }


def distance(study: xr.Dataset) -> xr.DataArray:
    """How far the effective q is from the true one."""
    return abs(study.effective_q - study.attrs["true_q"])


def distance_shares(study: xr.Dataset, distances: xr.DataArray) -> xr.Dataset:
    """Tables 3 and 5: the percentage of patterns at each distance from the true q."""
    return designs.mean(100 * (distance(study) == distances))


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
