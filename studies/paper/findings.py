"""What the paper leaves open or misprints, varied one thing at a time on the patterns with five types."""

from typing import Any, Unpack

import numpy as np
import xarray as xr

import mlgcp

from ..replicates import Variables, Where, fitting_seed, nested, run_replicates
from . import designs
from .designs import P5
from .optimisers import paper_start
from .quasi_newton import quasi_newton
from .selection import RULES

Q = (1, 2, 3, 4, 5)
# The first lag, and whether the intensity is the true one instead of the count.
ESTIMATORS = {
    "first lag 0.0025": (designs.FIRST_LAG, False),
    "first lag 0.005": (0.005, False),
    "first lag 0.025, as printed": (designs.PRINTED_FIRST_LAG, False),
    "first lag 0.0025, true intensity": (designs.FIRST_LAG, True),
}
SEARCHES = ("up to 0.25", "up to 0.5 (default)", "from 1e-4 to 1e3", "unbounded")
BLOCKS = (1, 5, 25)


def run(replicates: int, seed: int = 0, **where: Unpack[Where]) -> xr.Dataset:
    coords = {
        "estimator": list(ESTIMATORS),
        "q": list(Q),
        "first_lag": [designs.FIRST_LAG, designs.PRINTED_FIRST_LAG],
        "scales": list(SEARCHES),
        "block": list(BLOCKS),
        "rule": list(RULES.values()),
        "measure": designs.entries(P5.p),
    }
    return run_replicates(one_pattern, replicates, {"seed": seed}, coords, **where)


def one_pattern(replicate: int, seed: int) -> Variables:
    points, starts = designs.pattern(P5, replicate, seed), fitting_seed(seed, replicate)
    estimates = [_estimate(points, *estimator) for estimator in ESTIMATORS.values()]
    fits = [[mlgcp.fit(pcf, q, start=paper_start(P5.p, q, starts)) for q in Q] for pcf in estimates]
    at_true_q = [row[Q.index(P5.q)] for row in fits]
    start = paper_start(P5.p, P5.q, starts)
    searches = [found for pcf in (estimates[0], estimates[2]) for found in _searches(pcf, start)]
    grids = [mlgcp.cross_validate(estimates[0], Q, 0, 1, block=block, seed=starts) for block in BLOCKS]
    choices = [mlgcp.select(cv, rule) for cv in grids for rule in RULES]

    by_search = {
        "search_objective": [found.objective for found in searches],
        "search_converged": [found.converged for found in searches],
        # Logarithms, because the estimates themselves can overflow single precision.
        "log10_largest_variance": [np.log10(found.model.covariance().values.max()) for found in searches],
        "log10_largest_psi": [np.log10(found.model.psi.max()) for found in searches],
    }
    dims, shape = ("first_lag", "scales"), (2, len(SEARCHES))
    errors = np.clip([designs.errors(found.model, P5) for found in searches], None, np.finfo("f").max)
    return {
        "objective": (("estimator", "q"), [[fit.objective for fit in row] for row in fits]),
        "converged": (("estimator", "q"), [[fit.converged for fit in row] for row in fits]),
        "error": (("estimator", "entry"), [designs.errors(fit.model, P5) for fit in at_true_q]),
        "start_error": (("entry",), designs.errors(start, P5)),
        **{name: (dims, nested(values, *shape)) for name, values in by_search.items()},
        "search_error": ((*dims, "entry"), nested(list(errors), *shape)),
        "stopped_early": ((), quasi_newton(estimates[0], start, max_iter=100).objective),
        "chosen_q": (("block", "rule"), nested([choice.q for choice in choices], len(BLOCKS), len(RULES))),
        "relative_error": (("block",), [c.standard_error / c.score for c in choices if c.rule == "min"]),
    }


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


def _estimate(points: mlgcp.PointPattern, first_lag: float, true_intensity: bool) -> xr.Dataset:
    pcf = designs.estimate(points, first_lag)
    if not true_intensity:
        return pcf
    # The estimate is inversely proportional to the two types' intensities.
    ratio = pcf["count"].values / designs.COUNTS
    return pcf.assign(g=pcf.g * np.outer(ratio, ratio)[:, :, None])


def _searches(pcf: xr.Dataset, start: mlgcp.Model) -> list[Any]:
    """The package insists on finite bounds, so the search without any is the baseline's."""
    low = float(pcf.lag[0]) / 2
    bounded = [mlgcp.fit(pcf, start.q, start=start, scale_bounds=b) for b in ((low, 0.25), None, (1e-4, 1e3))]
    return [*bounded, quasi_newton(pcf, start, scale_bounds=(0, np.inf), tol=1e-5, max_iter=1000)]
