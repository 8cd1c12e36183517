"""Rules that turn cross-validation scores into one choice of ξ, q and λ."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..support.checks import finite_array, one_of


@dataclass(frozen=True)
class Choice:
    """What `select` chose, with its mean score over the folds and that mean's standard error."""

    q: int
    lam: float
    xi: float
    score: float
    standard_error: float
    rule: str


def select(cv: xr.Dataset, rule: str = "min") -> Choice:
    """Choose q, λ and ξ from the result of `cross_validate`, or from a part of it such as ``cv.sel(xi=1)``.

    Parameters
    ----------
    cv
        A Dataset with ``score(xi, q, lam, fold)``.
    rule
        ``"min"`` takes the lowest mean score. ``"1se"`` keeps that ξ, and takes the smallest q, and then
        the largest λ, whose score is within one standard error of the lowest. Scores that agree to six
        digits count as tied, and a tie goes to the simpler model in the same way.

    Examples
    --------
    >>> import mlgcp
    >>> cv = mlgcp.cross_validate(mlgcp.example_pcf(), q=[0, 1, 2], lam=[0, 0.3], xi=0, progress=False)
    >>> mlgcp.select(cv, "1se").q <= mlgcp.select(cv, "min").q
    True
    """
    one_of("rule", rule, ("min", "1se"))
    grid = ["xi", "q", "lam"]
    if (
        not isinstance(cv, xr.Dataset)
        or "score" not in cv
        or not {*grid} <= {*cv.coords}
        or "fold" not in cv.dims
    ):
        raise ValueError("cv must be a result of cross_validate, with score(xi, q, lam, fold)")
    labelled = cv["score"].expand_dims([name for name in grid if name not in cv["score"].dims]).sortby(grid)
    scores = finite_array("score", labelled.transpose(*grid, "fold"), 4)
    if scores.shape[3] < 2:
        raise ValueError("a choice needs the scores of at least two folds")
    mean, error = scores.mean(axis=3), scores.std(axis=3, ddof=1) / np.sqrt(scores.shape[3])
    # Without a margin, rounding would decide between fits that differ only by unused factors.
    limit = mean.min() + 1e-6 * abs(mean.min())
    xi = int(np.argmax(mean.min(axis=(1, 2)) <= limit))
    if rule == "1se":
        limit = max(limit, mean.min() + error.flat[mean.argmin()])
    q = int(np.argmax(mean[xi].min(axis=1) <= limit))
    lam = int(np.flatnonzero(mean[xi, q] <= limit)[-1])
    values = int(labelled["q"][q]), float(labelled["lam"][lam]), float(labelled["xi"][xi])
    return Choice(*values, float(mean[xi, q, lam]), float(error[xi, q, lam]), rule)
