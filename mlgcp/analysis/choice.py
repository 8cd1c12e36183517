"""How `analyse` chooses q and λ."""

import numpy as np
import xarray as xr
from tqdm import tqdm

from ..method.model import Model
from ..method.selection import Choice
from ..support.constants import LAM_GAIN, SEARCH_TOLERANCE
from ..support.tasks import shows_progress
from .weights import Criterion, influence

FURTHER_FACTOR = 2.0


def choose_q(
    criterion: Criterion, candidates: list[int], seed: int, workers: int | None, progress: bool | None = None
) -> tuple[int, xr.DataArray]:
    """The largest candidate whose last factor stands out from the noise, and that ratio for each q tried.

    As in an F test, the signal is the fall in misfit for each new loading, and the noise is the misfit
    that is left for each pair of types. Leaving q = 0 takes twice the usual ``threshold``.
    """
    shares = influence(criterion.pcf)
    p, pairs = float(shares.sum()), shares @ np.triu(criterion.options["weights"].any(axis=2), 1) @ shares
    loadings = [p * q - q * (q - 1) // 2 for q in candidates]  # those that no rotation can absorb
    # Among many types there are more ways to fit noise, but a true factor's ratio grows faster still.
    threshold = max(FURTHER_FACTOR, 0.45 * p**0.5)
    left, signal, noise = np.full((3, len(candidates)), np.nan)
    if progress is None:
        progress = shows_progress()
    # The search usually stops early, so its bar is not left standing unfinished.
    for k, q in enumerate(tqdm(candidates, "Choosing q", disable=not progress, delay=0.5, leave=False)):
        result = criterion.fit(q, criterion.lam, seed=seed, starts=2, tol=SEARCH_TOLERANCE, workers=workers)
        left[k] = _misfit(criterion, result.model)
        # A pair leaves 2 in theory. That counts as three more pairs, since a few types could not tell.
        noise[k] = (left[k] + 3 * 2) / (max(pairs - loadings[k] / 2, 0.5) + 3)
        if k > 0:
            signal[k] = (left[k - 1] - left[k]) / max(min(loadings[k] - loadings[k - 1], pairs), 1)
        if k > 1 and signal[k - 1 : k + 1].max() < 0.65 * threshold * min(noise[k], 2):
            break
    ratios = (signal / noise)[: k + 1]
    best = int(max(np.flatnonzero(ratios > threshold), default=0))
    if best and candidates[0] == 0 and signal[1] < 2 * threshold * noise[best]:
        best = 0
    return candidates[best], xr.DataArray(ratios, {"q": candidates[: k + 1]}, attrs={"threshold": threshold})


def _misfit(criterion: Criterion, model: Model) -> float:
    """The weighted squares between types that a curve of short range and one of long range could remove."""
    i, j = np.triu_indices(model.p, 1)
    lags, weights = criterion.pcf["lag"].values, 2 * criterion.options["weights"][i, j]
    residual = np.log(criterion.pcf["g"].values[i, j].clip(1e-12)) - model.covariance(lags).values[i, j]
    curves = np.exp(-lags[:, None] / (criterion.options["psi_prior"][0] * np.array([0.4, 2.5])))
    moments = (weights * residual) @ curves
    inverse = np.linalg.pinv(np.einsum("ak,kb,kc->abc", weights, curves, curves), hermitian=True)
    return float(np.einsum("ab,abc,ac->", moments, inverse, moments))


def choose_lam(cv: xr.Dataset, q: int, default: float) -> Choice:
    """The default λ, unless another predicts better by 5% and by two standard errors of the difference."""
    scores = cv["score"].sel(xi=0, q=q).values
    lams, root = cv["lam"].values, np.sqrt(scores.shape[1])
    usual, best = np.abs(lams - default).argmin(), scores.mean(axis=1).argmin()
    gain = scores[usual] - scores[best]
    k = best if gain.mean() > max(LAM_GAIN * scores[usual].mean(), 2 * gain.std(ddof=1) / root) else usual
    error = float(scores[k].std(ddof=1) / root)
    return Choice(q, float(lams[k]), 0.0, float(scores[k].mean()), error, "recommended")
