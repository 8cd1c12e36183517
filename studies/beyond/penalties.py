"""Whether the group and fused penalties recover planted structure, and what they make of BCI."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

import mlgcp

from ..paper import designs
from ..replicates import Variables, Where, fitting_seed, nested, run_replicates

_LINKED = [[0.9, 0], [0.8, 0.3], [0.6, -0.6], [-0.7, 0.4], [0, 0.9], [0.3, 0.7], [-0.6, -0.6], [-0.9, 0.1]]
_LOADINGS = {
    "group": np.vstack([_LINKED, np.zeros((4, 2))]),
    "fused": np.repeat([[0.9, 0], [-0.4, 0.8], [-0.4, -0.7]], 4, axis=0),
}
PLANTED = {
    kind: mlgcp.Model(alpha, np.full(12, 0.5), [0.02, 0.05], np.full(12, 0.02))
    for kind, alpha in _LOADINGS.items()
}
FORMS, RULES = ("plain", "adaptive"), ("min", "1se")


def penalty_name(kind: str, form: str) -> str:
    return kind if form == "plain" else f"adaptive_{kind}"


def lam_grid(count: int, low: float = 0.003, high: float = 16) -> list[float]:
    return [0.0, *np.geomspace(low, high, count - 1).tolist()]


def estimate(kind: str, replicate: int, seed: int) -> xr.Dataset:
    pattern = designs.pattern(PLANTED[kind], replicate, seed)
    return mlgcp.cross_pcf(pattern, lags=np.arange(0.0025, 0.1, 0.005))


def structure(kind: str, model: mlgcp.Model) -> np.ndarray:
    """Which rows are zero, or which pairs of rows are equal."""
    if kind == "group":
        return np.linalg.norm(model.alpha, axis=1) == 0
    return model.distances().values[np.triu_indices(model.p, 1)] == 0


def one_replicate(replicate: int, lam: Sequence[float], seed: int) -> Variables:
    scores, chosen, fitting = [], [], fitting_seed(seed, replicate)
    for kind, truth in PLANTED.items():
        pcf, planted = estimate(kind, replicate, seed), structure(kind, truth)
        for form in FORMS:
            options: dict[str, Any] = {"xi": 0, "penalty": penalty_name(kind, form), "seed": fitting}
            cv = mlgcp.cross_validate(pcf, truth.q, lam, **options)
            chosen.append([list(lam).index(mlgcp.select(cv, rule).lam) for rule in RULES])
            for fit in mlgcp.fit_path(pcf, truth.q, lam, starts=8, **options):
                found = structure(kind, fit.model)
                error = (fit.model.covariance(field="Y") - truth.covariance(field="Y")).values
                scores.append(
                    [found[planted].mean(), found[~planted].mean(), (error**2).mean(), fit.converged]
                )
    by_path = np.moveaxis(nested(scores, len(PLANTED), len(FORMS), len(lam)), -1, 0)
    names = ("found", "false", "squared_error", "converged")
    paths: Variables = {name: (("kind", "form", "lam"), v) for name, v in zip(names, by_path, strict=True)}
    return paths | {"chosen": (("kind", "form", "rule"), nested(chosen, len(PLANTED), len(FORMS)))}


def run(replicates: int, lam: Sequence[float], seed: int, **where: Unpack[Where]) -> xr.Dataset:
    """For each λ: the share of planted zeros or ties ``found``, and of the rest made ``false`` ones."""
    coords = {"kind": list(PLANTED), "form": list(FORMS), "lam": list(lam), "rule": list(RULES)}
    return run_replicates(one_replicate, replicates, {"lam": list(lam), "seed": seed}, coords, **where)


def forest(pcf: xr.Dataset, q: int, lam: Sequence[float], seed: int, **where: Unpack[Where]) -> xr.Dataset:
    """CV scores and loadings along the path of each adaptive penalty."""
    parts = []
    for kind in PLANTED:
        options: dict[str, Any] = {"xi": 0, "penalty": penalty_name(kind, "adaptive"), "seed": seed}
        cv = mlgcp.cross_validate(pcf, q, lam, **options, **where)
        path = mlgcp.fit_path(pcf, q, lam, starts=8, workers=where.get("workers"), **options)
        alpha = ("lam", "type", "factor"), np.array([fit.model.alpha for fit in path], np.float32)
        parts.append(xr.Dataset({"score": cv["score"], "alpha": alpha}, {"type": pcf["type"].values}))
    return xr.concat(parts, "kind").assign_coords(kind=list(PLANTED))
