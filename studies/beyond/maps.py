"""How well the maps recover simulated intensities, and the factors of Barro Colorado Island."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

import mlgcp
from mlgcp.support.tasks import run_tasks

from .. import Floats
from ..paper import bci, designs

METHODS = {
    "kernel": "Kernel",
    "floored": "Kernel with a floor",
    "alone": "Mode, one type at a time",
    "fitted": "Mode, fitted model",
    "true": "Mode, true model",
}
DEVIATIONS = np.geomspace(0.005, 0.25, 24)
FLOORS = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8])
_FINE_CELLS = 400


def draw(p: int, replicate: int, cells: int, seed: int = 0) -> tuple[mlgcp.PointPattern, xr.Dataset]:
    """A pattern of the paper's design with p types, and its true fields on `cells` by `cells` cells."""
    k = -(-_FINE_CELLS // cells)
    stream = np.random.SeedSequence((seed, p, replicate))
    points, fields = mlgcp.simulate(
        designs.TRUTH[p],
        designs.WINDOW,
        designs.COUNTS,
        seed=stream,
        resolution=1 / (k * cells),
        return_fields=True,
    )
    means = fields[["factors"]].assign(intensity=np.exp(fields.log_intensity))
    means = means.coarsen(x=k, y=k).reduce(np.mean)
    return points, means[["factors"]].assign(log_intensity=np.log(means.intensity))


def best_kernels(points: mlgcp.PointPattern, truth: Floats) -> tuple[Floats, Floats, Floats]:
    """Edge-corrected Gaussian kernel estimates on the unit square, tuned for each type by the truth.

    Returns the best log intensities, the best when a share of the mean intensity may be added as a
    floor, and the standard deviations of the former's kernels.
    """
    cells = truth.shape[-1]
    centres = (np.arange(cells) + 0.5) / cells
    plain, floored, chosen = [], [], []
    for code, target in enumerate(truth):
        own = points.codes == code
        counts = np.histogram2d(points.y[own], points.x[own], cells, [(0, 1), (0, 1)])[0]
        # A floor far below any intensity keeps the kernel's tails from underflowing to a log of zero.
        weights = np.exp(-(((centres[:, None] - centres) / DEVIATIONS[:, None, None]) ** 2).clip(0, 60) / 2)
        weights /= weights.sum(axis=2, keepdims=True)
        smoothed = (weights @ counts @ weights.transpose(0, 2, 1) * cells**2).astype(np.float32)
        logs = np.log(smoothed + (FLOORS * own.sum()).astype(np.float32)[:, None, None, None])
        errors = ((logs - target.astype(np.float32)) ** 2).mean(axis=(2, 3))
        plain.append(logs[0, errors[0].argmin()])
        floored.append(logs[np.unravel_index(errors.argmin(), errors.shape)])
        chosen.append(DEVIATIONS[errors[0].argmin()])
    return np.array(plain), np.array(floored), np.array(chosen)


def _replicate(task: tuple[int, int], cells: int, seed: int) -> xr.Dataset:
    p, replicate = task
    model, (points, fields) = designs.TRUTH[p], draw(p, replicate, cells, seed)
    truth = fields.log_intensity.values
    fit = mlgcp.fit(designs.estimate(points), q=model.q, seed=seed)
    # Each type gets its own copies of its factors: the same marginal law, and nothing shared.
    loads = model.alpha.ravel() != 0
    apart = mlgcp.Model(
        block_diag(*model.alpha)[:, loads], model.sigma2, np.tile(model.phi, p)[loads], model.psi
    )
    modes = [mlgcp.latent_maps(m, points, resolution=1 / cells) for m in (apart, fit.model, model)]
    plain, floored, chosen = best_kernels(points, truth)
    errors = np.array([plain, floored, *(maps.log_intensity.values for maps in modes)]) - truth
    factors = modes[-1].factors.copy(data=fields.factors.values)
    return xr.Dataset(
        {
            "rmse": ("estimator", np.sqrt((errors**2).mean(axis=(2, 3))).mean(axis=1)),
            "bias": ("estimator", errors.mean(axis=(1, 2, 3))),
            "factor_correlation": xr.corr(modes[-1].factors, factors, ["y", "x"]).mean(),
            "converged": bool(fit.converged),
            "kernels_at_an_end": np.isin(chosen, DEVIATIONS[[0, -1]]).sum(),
        },
        {"estimator": list(METHODS)},
    )


def run(
    p: Sequence[int],
    replicates: int,
    cells: int,
    seed: int = 0,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: Path | None = None,
) -> xr.Dataset:
    """RMSE and bias in log intensity, averaged over the types, over (p, replicate, estimator)."""
    results = run_tasks(
        partial(_replicate, cells=cells, seed=seed),
        [(size, replicate) for size in p for replicate in range(replicates)],
        workers=workers,
        scheduler=scheduler,
        label="maps",
        checkpoint=checkpoint,
        settings={"cells": cells, "seed": seed},
    )
    nested = [results[k * replicates : (k + 1) * replicates] for k in range(len(p))]
    study = xr.concat([xr.concat(row, "replicate") for row in nested], "p")
    return study.assign_coords(p=list(p), replicate=np.arange(replicates))


def forest(fit: mlgcp.Fit, pcf: xr.Dataset, species: Sequence[str], resolution: float) -> xr.Dataset:
    """The BCI factors of `fit`, which has the covariates in its trend, and of a like fit without them.

    The covariates themselves are not kept: only how much of each factor they explain, and of its
    mirror images, which are as smooth but in the wrong place.
    """
    trees = bci.pattern()
    plain = mlgcp.cross_pcf(trees, lags=pcf["lag"].values, bandwidth=pcf.attrs["bandwidth"])
    fits = {"covariates": fit, "constant": mlgcp.fit(plain, fit.q, fit.lam, fit.xi)}
    parts = []
    for one, trend in zip(fits.values(), (bci.intensity(trees), None), strict=True):
        model = one.model
        maps = mlgcp.latent_maps(model, trees, trend, resolution=resolution)
        layers = bci.covariates().sel(x=maps.x, y=maps.y, method="nearest").assign_coords(x=maps.x, y=maps.y)
        factors = maps.factors.values
        mirrored = [_explained(np.flip(factors, axes), layers) for axes in (1, 2, (1, 2))]
        part = maps.sel(type=list(species)).astype(np.float32)
        parts.append(
            part.assign(
                phi=("factor", model.phi),
                explained=("factor", _explained(factors, layers)),
                by_chance=("factor", np.mean(mirrored, axis=0)),
                correlation=xr.corr(maps.factors, layers.to_dataarray("covariate"), ["y", "x"]),
                settled=bool(one.settled),
            )
        )
    result = xr.concat(parts, "trend").assign_coords(trend=list(fits))
    return result.drop_attrs().assign_attrs(unit=trees.unit, source=bci.SOURCE)


def _explained(factors: Floats, layers: xr.Dataset) -> Floats:
    """R² of each map's linear regression on all the layers."""
    design = np.column_stack([np.ones(factors[0].size), *(z.values.ravel() for z in layers.values())])
    values = factors.reshape(len(factors), -1).T
    return 1 - (values - design @ np.linalg.lstsq(design, values)[0]).var(axis=0) / values.var(axis=0)


def gains(study: xr.Dataset, baseline: str) -> xr.Dataset:
    """The per cent by which each method's RMSE is below the baseline's on the same pattern."""
    return designs.mean(100 * (1 - study.rmse / study.rmse.sel(estimator=baseline, drop=True)))
