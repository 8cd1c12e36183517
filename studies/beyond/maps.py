"""How well the maps recover simulated intensities, and the factors of Barro Colorado Island."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

import mlgcp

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
    truth = designs.TRUTH[p]
    stream, resolution = designs.pattern_seed(truth, replicate, seed), fine_resolution(cells)
    points, fields = mlgcp.simulate(
        truth, designs.WINDOW, designs.COUNTS, seed=stream, resolution=resolution, return_fields=True
    )
    return points, on_cells(fields, cells)


def fine_resolution(cells: int) -> float:
    """For the simulation: a whole fraction of a map's cell in the unit square."""
    return 1 / (-(-_FINE_CELLS // cells) * cells)


def on_cells(fields: xr.Dataset, cells: int) -> xr.Dataset:
    """The factors and the intensities, averaged over `cells` by `cells` cells."""
    k = fields.sizes["x"] // cells
    means = fields[["factors"]].assign(intensity=np.exp(fields.log_intensity))
    means = means.coarsen(x=k, y=k).reduce(np.mean)
    return means[["factors"]].assign(log_intensity=np.log(means.intensity))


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


def unshared(model: mlgcp.Model) -> mlgcp.Model:
    """Each type gets its own copies of its factors: the same marginal law, and nothing shared."""
    loads = model.alpha.ravel() != 0
    alpha, phi = block_diag(*model.alpha)[:, loads], np.tile(model.phi, model.p)[loads]
    return mlgcp.Model(alpha, model.sigma2, phi, model.psi, types=model.types, family=model.family)


def record(
    points: mlgcp.PointPattern, fields: xr.Dataset, modes: Mapping[str, xr.Dataset], fit: mlgcp.Fit
) -> xr.Dataset:
    """RMSE and bias in log intensity, averaged over the types, for the kernels and the `modes`."""
    truth = fields.log_intensity.values
    plain, floored, chosen = best_kernels(points, truth)
    errors = np.array([plain, floored, *(maps.log_intensity.values for maps in modes.values())]) - truth
    factors = modes["true"].factors
    return xr.Dataset(
        {
            "rmse": ("estimator", np.sqrt((errors**2).mean(axis=(2, 3))).mean(axis=1)),
            "bias": ("estimator", errors.mean(axis=(1, 2, 3))),
            "factor_correlation": xr.corr(
                factors, factors.copy(data=fields.factors.values), ["y", "x"]
            ).mean(),
            "converged": bool(fit.converged),
            "kernels_at_an_end": np.isin(chosen, DEVIATIONS[[0, -1]]).sum(),
        },
        {"estimator": ["kernel", "floored", *modes]},
    ).expand_dims(p=[fit.model.p])


def beside_covariates(maps: xr.Dataset, fit: mlgcp.Fit, species: Sequence[str]) -> xr.Dataset:
    """The maps of the factors and of some species, with how much of each factor the BCI covariates explain.

    The covariates themselves are not kept. A factor's mirror images are as smooth but in the wrong place,
    so they show what chance explains.
    """
    layers = bci.covariates().sel(x=maps.x, y=maps.y, method="nearest").assign_coords(x=maps.x, y=maps.y)
    factors = maps.factors.values
    mirrored = [_explained(np.flip(factors, axes), layers) for axes in (1, 2, (1, 2))]
    part = maps.sel(type=list(species)).astype(np.float32)
    return part.assign(
        phi=("factor", fit.model.phi),
        explained=("factor", _explained(factors, layers)),
        by_chance=("factor", np.mean(mirrored, axis=0)),
        correlation=xr.corr(maps.factors, layers.to_dataarray("covariate"), ["y", "x"]),
        settled=bool(fit.settled),
    ).drop_attrs()


def _explained(factors: Floats, layers: xr.Dataset) -> Floats:
    """R² of each map's linear regression on all the layers."""
    design = np.column_stack([np.ones(factors[0].size), *(z.values.ravel() for z in layers.values())])
    values = factors.reshape(len(factors), -1).T
    return 1 - (values - design @ np.linalg.lstsq(design, values)[0]).var(axis=0) / values.var(axis=0)


def gains(study: xr.Dataset, baseline: str) -> xr.Dataset:
    """The per cent by which each method's RMSE is below the baseline's on the same pattern."""
    return designs.mean(100 * (1 - study.rmse / study.rmse.sel(estimator=baseline, drop=True)))
