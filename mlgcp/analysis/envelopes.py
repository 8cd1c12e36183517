"""A test of whether the fitted model could have produced the estimates of g."""

import os

import numpy as np
import xarray as xr

from ..method.criterion import DIMS
from ..method.intensity import Intensity
from ..method.result import Fit
from ..space.pattern import PointPattern, counts_by_image
from ..support.checks import Floats
from .pipeline import Analysis
from .rank_tests import global_test
from .resampling import Draw, Source, checked_level, estimate, resample, source_of, square


def envelope_test(
    analysis: Analysis | Fit,
    draws: int = 199,
    *,
    level: float = 0.95,
    seed: int = 0,
    pattern: PointPattern | None = None,
    intensity: Intensity | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    r"""Test the fit with a global rank envelope for the residuals

    .. math:: r_{ij}(t) = \sqrt{\hat g_{ij}(t) / g_{ij}(t; \hat\theta)} - 1.

    Patterns are drawn from the fitted model, and each is compared with its own refit, as the data are.
    All are then put in order of extremeness, taken in turn from two lists: by largest standardised
    residual, which finds a sharp misfit in one pair among hundreds, and by extreme rank length (in
    log distance), which finds a slight misfit in many. The p-value is the data's place in that order.

    Only the fitted lags are tested.

    Parameters
    ----------
    analysis, draws, seed, pattern, intensity, workers, scheduler, checkpoint, progress
        As in `bootstrap`. No p-value can be below 1 / (`draws` + 1).
    level
        The envelopes' level: the test rejects where a p-value is at most 1 - `level`.

    Returns
    -------
    xarray.Dataset
        ``p_value`` tests the model as a whole. The estimate ``g(type_i, type_j, lag)`` leaves the global
        envelope, ``lower`` to ``upper`` around the ``fitted`` curves, if and only if that test rejects.

        ``pair_p_value(type_i, type_j)`` says which pairs are at fault, adjusted for looking at all pairs
        and lags. A pair is a ``misfit`` if and only if it leaves the band from ``pair_lower`` to
        ``pair_upper``. ``deviation`` is its worst residual in standard deviations, negative where there
        are too few pairs of points.

        ``rank_length_p_value`` is from extreme rank length alone. The attributes are as in `bootstrap`.

    Examples
    --------
    Two types that attract each other, fitted as if they were independent:

    >>> import mlgcp
    >>> model = mlgcp.Model([[1], [1], [0]], [0.2, 0.2, 0.2], [0.05], [0.05] * 3, types=["oak", "ash", "elm"])
    >>> trees = mlgcp.simulate(model, (0, 1, 0, 1), counts=400, seed=0)
    >>> test = mlgcp.envelope_test(mlgcp.analyse(trees, q=0), draws=39)
    >>> float(test.p_value), bool(test.misfit.loc["oak", "ash"])
    (0.025, True)
    """
    level = checked_level(level, draws)
    source = source_of(analysis, pattern, intensity)
    done, account = resample(source, draws, level, seed, workers, scheduler, checkpoint, progress)
    return envelopes(source, done, level).assign_attrs(account)


def envelopes(source: Source, done: list[Draw], level: float) -> xr.Dataset:
    lags, types = source.fit.lags, list(source.fit.model.types)
    pairs = np.triu_indices(len(types))
    rows = [estimate(source, source.pattern)._replace(model=source.fit.model), *done]
    residuals = np.array([np.sqrt(row.g / row.model.pcf(lags).values[pairs]) - 1 for row in rows])
    # Where pairs of points are rare, few draws may have none, and so hide the noise of counting them.
    expected = _poisson_pairs(source)[pairs] * sum(row.g for row in rows) / len(rows)
    verdict = global_test(residuals, 0.5 / np.sqrt(np.where(expected > 0, expected, 1)), level)

    fitted = rows[0].model.pcf(lags).values[pairs]
    curves = {"g": rows[0].g, "fitted": fitted}
    for prefix, band in (("", verdict.envelope), ("pair_", verdict.pair_envelope)):
        # Where the data are the edge of a band, rounding must not put them outside it.
        limits = np.where(band == residuals[0], rows[0].g, fitted * np.maximum(1 + band, 0) ** 2)
        curves[f"{prefix}lower"], curves[f"{prefix}upper"] = limits
    by_pair = {
        "pair_p_value": verdict.pair_p_value,
        "misfit": verdict.pair_p_value <= 1 - level + 1e-12,
        "deviation": verdict.deviation,
    }
    return xr.Dataset(
        {"p_value": verdict.p_value, "rank_length_p_value": verdict.rank_length_p_value}
        | {name: (DIMS[: v.ndim + 1], square(v, len(types))) for name, v in (by_pair | curves).items()},
        {"type_i": types, "type_j": types, "lag": lags},
    )


def _poisson_pairs(source: Source) -> Floats:
    """About how many pairs of points each (type, type, lag) would hold if g were 1."""
    counts = counts_by_image(source.pattern)
    areas = np.array([window.area for window in source.pattern.windows])
    pairs = (counts.T / areas) @ counts / (1 + np.eye(counts.shape[1]))
    return pairs[:, :, None] * 4 * np.pi * source.fit.lags * source.fit.settings["bandwidth"]
