"""The baseline: a quasi-Newton method in all parameters at once, independent of the package's solvers."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import Bounds, OptimizeResult, minimize

from mlgcp import Model

from .. import Floats

_LARGEST_LOG = 300.0  # keeps exp finite when nothing else bounds a scale


class Outcome(NamedTuple):
    """Where the search ended. `residual` is the steepest slope that no bound absorbs, as in `mlgcp.Fit`."""

    model: Model
    objective: float
    residual: float
    converged: bool
    iterations: int
    evaluations: int


class Criterion:
    """Q + λ Σ α² / 2 with the paper's weights, as a function of x = (α, σ², log φ, log ψ)."""

    def __init__(self, pcf: xr.Dataset | xr.DataArray, q: int, lam: float = 0.0) -> None:
        labelled = pcf["g"] if isinstance(pcf, xr.Dataset) else pcf
        g = labelled.transpose("type_i", "type_j", "lag").values
        self.lags, self.p, self.q, self.lam = labelled["lag"].values, len(g), q, lam
        # Each pair is held once, own pairs first. Its two orders, of weight ĝ / 2 each, add up to ĝ.
        own = np.arange(self.p)
        self.i, self.j = (np.concatenate([own, index]) for index in np.triu_indices(self.p, 1))
        self.weight = np.ascontiguousarray(g[self.i, self.j])
        self.y = np.log(np.where(self.weight > 0, self.weight, 1))
        self.unit = self.weight.sum() / self.p  # against which slopes are measured
        self._misfit, self._weighted = np.empty((2, *self.y.shape))
        self._by_pair = np.zeros((q, self.p, self.p))

    def pack(self, model: Model) -> Floats:
        return np.concatenate([model.alpha.T.ravel(), model.sigma2, np.log(model.phi), np.log(model.psi)])

    def unpack(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """α transposed, σ², and the scales φ followed by ψ."""
        p, n = self.p, self.p * self.q
        return x[:n].reshape(self.q, p), x[n : n + p], np.exp(x[n + p :])

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        """The value and the gradient."""
        p, q, (alpha, sigma2, scales) = self.p, self.q, self.unpack(x)
        ratio = self.lags / scales[:, None]
        curves = np.exp(-ratio)
        products = alpha.take(self.i, axis=1) * alpha.take(self.j, axis=1)
        misfit = np.matmul(products.T, curves[:q], out=self._misfit)
        misfit[:p] += sigma2[:, None] * curves[q:]
        misfit -= self.y
        weighted = np.multiply(misfit, self.weight, out=self._weighted)
        value = np.vdot(weighted, misfit) + self.lam * np.vdot(alpha, alpha) / 2

        self._by_pair[:, self.i, self.j] = curves[:q] @ weighted.T
        of_alpha = (self._by_pair @ alpha[:, :, None])[:, :, 0] + (alpha[:, None] @ self._by_pair)[:, 0]
        own = weighted[:p] * curves[q:]
        halves = (
            (of_alpha + self.lam / 2 * alpha).ravel(),
            own.sum(axis=1),
            ((products @ weighted) * curves[:q] * ratio[:q]).sum(axis=1),
            sigma2 * (own * ratio[q:]).sum(axis=1),
        )
        return float(value), 2 * np.concatenate(halves)


def quasi_newton(
    pcf: xr.Dataset | xr.DataArray,
    start: Model,
    lam: float = 0.0,
    *,
    scale_bounds: tuple[float, float] | None = None,
    tol: float = 1e-7,
    max_iter: int = 15_000,
    target: float = -np.inf,
) -> Outcome:
    """Minimise the criterion with ridge penalty `lam` by L-BFGS-B, from `start` (rows in the order of `pcf`).

    `scale_bounds` and `tol` mean what they do in `mlgcp.fit`; ``(0, np.inf)`` leaves the scales free. The
    search also ends after `max_iter` iterations, or as soon as the objective is at most `target`.
    """
    if start.family != "exponential":
        raise ValueError(f"the baseline fits exponential correlations only, not {start.family}")
    criterion = Criterion(pcf, start.q, lam)
    p, q = criterion.p, start.q
    if start.p != p:
        raise ValueError(f"start has {start.p} types, but the estimate of g has {p}")
    limits = (criterion.lags[0] / 2, 2 * criterion.lags[-1]) if scale_bounds is None else scale_bounds
    low, high = np.log(np.clip(limits, np.exp(-_LARGEST_LOG), np.exp(_LARGEST_LOG)))
    lower, upper = (
        np.repeat(ends, [p * q, p, q + p]) for ends in ([-np.inf, 0, low], [np.inf, np.inf, high])
    )

    def stop_at_target(intermediate_result: OptimizeResult) -> None:
        if intermediate_result.fun <= target:
            raise StopIteration

    found = minimize(
        criterion,
        np.clip(criterion.pack(start), lower, upper),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(lower, upper),
        callback=stop_at_target if np.isfinite(target) else None,
        options={"ftol": 0, "gtol": tol * criterion.unit, "maxiter": max_iter, "maxfun": 20 * max_iter},
    )
    residual = float(np.abs(np.clip(found.x - found.jac, lower, upper) - found.x).max() / criterion.unit)
    alpha, sigma2, scales = criterion.unpack(found.x)
    model = Model(alpha.T, sigma2, scales[:q], scales[q:], types=start.types).canonical()
    return Outcome(model, float(found.fun), residual, residual <= tol, int(found.nit), int(found.nfev))
