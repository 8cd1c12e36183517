"""What the paper leaves open or misprints, varied one thing at a time on the patterns with five types."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

import mlgcp

from ..replicates import tabulate
from . import designs


def with_true_intensity(pcf: xr.Dataset, counts: int) -> xr.Dataset:
    """The estimate is inversely proportional to the two types' intensities."""
    ratio = pcf["count"].values / counts
    return pcf.assign(g=pcf.g * np.outer(ratio, ratio)[:, :, None])


def of_estimators(fits: Mapping[tuple[str, int], mlgcp.Fit], truth: mlgcp.Model) -> xr.Dataset:
    """The criterion for each (estimator, q), and the errors at the true q."""
    rows = {key: {"objective": fit.objective, "converged": fit.converged} for key, fit in fits.items()}
    errors = {
        name: {"error": designs.errors(fit.model, truth)} for (name, q), fit in fits.items() if q == truth.q
    }
    return tabulate(rows, "estimator", "q").assign(tabulate(errors, "estimator"))


def of_searches(fits: Mapping[tuple[float, str], Any], truth: mlgcp.Model) -> xr.Dataset:
    """How far the estimates run for each (first lag, limits on the scales)."""
    rows = {
        key: {
            "search_objective": found.objective,
            "search_converged": found.converged,
            # The estimates themselves can overflow single precision.
            "log10_largest_variance": np.log10(found.model.covariance().values.max()),
            "log10_largest_psi": np.log10(found.model.psi.max()),
            "search_error": np.clip(designs.errors(found.model, truth), None, np.finfo("f").max),
        }
        for key, found in fits.items()
    }
    return tabulate(rows, "first_lag", "scales")


def of_blocks(choices: Mapping[tuple[int, str], mlgcp.Choice]) -> xr.Dataset:
    """The q of each (block length, rule), and the relative standard error of the lowest score."""
    rows = {key: {"chosen_q": choice.q} for key, choice in choices.items()}
    errors = [c.standard_error / c.score for c in choices.values() if c.rule == "min"]
    return tabulate(rows, "block", "rule").assign(relative_error=("block", errors))


def scale_profile(pcf: xr.Dataset, model: mlgcp.Model, row: int, psi: np.ndarray) -> xr.Dataset:
    """The criterion and the best σ² of one type at each ψ, with all other parameters held at `model`."""
    g, lags = pcf.g.values, pcf.lag.values
    misfit = np.log(np.where(g > 0, g, 1)) - model.covariance(lags).values
    own, weight = misfit[row, row], g[row, row]
    rest = (g * misfit**2)[np.triu_indices(model.p)].sum() - weight @ own**2
    left, curves = own + model.sigma2[row] * np.exp(-lags / model.psi[row]), np.exp(-lags / psi[:, None])
    sigma2 = np.maximum(curves @ (weight * left) / (curves**2 @ weight), 0)
    objective = rest + (left - sigma2[:, None] * curves) ** 2 @ weight
    return xr.Dataset({"objective": ("psi", objective), "sigma2": ("psi", sigma2)}, {"psi": psi})


def other_readings(study: xr.Dataset) -> xr.DataArray:
    """For each pattern, whether two other readings of the paper's 1-SE rule change the lasso's choice."""
    changed = []
    for scores in study.score.transpose("replicate", "q", "lam", "fold").values.astype(float):
        mean, folds = scores.mean(axis=2), scores.shape[2]
        best = scores[np.unravel_index(mean.argmin(), mean.shape)]
        eligible = []
        for centre in (best.mean(), mean[:, :, None]):
            error = np.sqrt(((best - centre) ** 2).sum(axis=-1) / (folds * (folds - 1)))
            eligible.append([(q, -lam) for q, lam in np.argwhere(mean <= best.mean() + error).tolist()])
        ours, as_printed, by_lam = min(eligible[0]), min(eligible[1]), min(eligible[0], key=lambda c: c[::-1])
        changed.append([as_printed != ours, by_lam != ours])
    coords = {"replicate": study.replicate.values, "reading": ["error as printed", "largest λ first"]}
    return xr.DataArray(changed, coords, tuple(coords))
