"""How strongly, and how far, each pair of types goes together: by the model and by plain counting."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..method.correlation import correlation
from ..method.model import Model
from ..space.pattern import counts_by_image
from ..support.checks import Floats

if TYPE_CHECKING:
    from .pipeline import Analysis

# A tenth more or fewer neighbours than chance is the least that is worth a mention.
NOTABLE = np.log(1.1)


def close_lags(analysis: "Analysis") -> Floats:
    """The shortest eighth of the fitted lags: "close by"."""
    lags = analysis.fit.lags
    return lags[lags <= lags[0] + (lags[-1] - lags[0]) / 8 * (1 - 1e-9)]


def pair_table(analysis: "Analysis", intervals: xr.Dataset | None = None) -> pd.DataFrame:
    """A row for each pair i <= j of types a and b; the strong and well attested come first.

    counted, fitted
        Neighbours close by as a multiple of chance, which would give `expected` of them.
    sign
        1 if the model says that the pair goes together and the counts agree, -1 for apart, else 0.
    z, clear
        How far the count is from what unrelated types would show, and whether that settles the sign.
    half, reach
        Where the fitted log g has halved, and has ceased to be notable; infinite beyond the last lag.
    relative, relative_sign
        `fitted` over what is usual for the two types, and its sign.
    misfit
        Whether `counted` and `fitted` differ by a factor of 1.5, beyond the noise of counting.
    """
    model, lags = analysis.fit.model, close_lags(analysis)
    rings = lags / lags.sum()  # each ring's share of the area
    counted = analysis.pcf["g"].sel(lag=lags).values @ rings
    fitted = model.pcf(lags).values @ rings
    expected, z = _against_chance(analysis, lags, counted)
    usual, larger = _usual(np.log(fitted)), np.maximum(counted, fitted)
    columns = {
        "correlation": model.correlation().values,
        "counted": counted,
        "fitted": fitted,
        "expected": expected,
        "z": z,
        "sign": _sign(fitted, counted, expected),
        "relative": fitted / usual,
        "relative_sign": _sign(fitted / usual, counted / usual, expected * usual),
        "misfit": np.abs(counted - fitted) > larger / 3 + 3 * np.sqrt(larger / expected),
    }
    if intervals is not None:
        columns |= {limit: intervals["correlation"].sel(limit=limit).values for limit in ("lower", "upper")}
    i, j = np.triu_indices(model.p)
    labels = np.array(model.types, dtype=object)
    table = pd.DataFrame({"i": i, "j": j, "a": labels[i], "b": labels[j]})
    table = table.assign(**{name: values[i, j] for name, values in columns.items()})
    table["half"], table["reach"] = _ranges(model, analysis.fit.lags, i, j)
    # Factors of different ranges can pull opposite ways, and leave no direction to report.
    table["sign"] *= table["sign"] == np.sign(table["correlation"])
    table["clear"] = table["sign"] * table["z"] >= 2
    if intervals is not None:
        table["clear"] &= table["lower"] * table["upper"] > 0
    # The most extreme estimates tend to be those of the rarest types.
    fewer = np.minimum(*analysis.pcf["effective_count"].values[[i, j]])
    attested = table["z"].abs().clip(upper=5) / 5 * fewer / (fewer + 200)
    weight = table["clear"] + table["correlation"].abs() * attested
    return table.iloc[np.argsort(-weight.round(9).to_numpy(), kind="stable")]


def groups(similarity: pd.Series, least: float) -> list[list[int]]:
    """Sets of types that are on average at least so similar, from the pairs i < j of `pair_table`."""
    from scipy.cluster.hierarchy import fcluster, linkage

    top = max(similarity.max(), least)
    labels = fcluster(linkage(top - similarity.sort_index().to_numpy(), "average"), top - least, "distance")
    found = [np.flatnonzero(labels == label).tolist() for label in pd.unique(labels)]
    return sorted((group for group in found if len(group) > 1), key=len, reverse=True)


def _against_chance(analysis: "Analysis", close: Floats, counted: Floats) -> tuple[Floats, Floats]:
    """The pairs of points that chance puts close by, and a rough standard score of `counted`.

    Clumps meet or miss each other by chance. For unrelated types with c = g_ii - 1, the variance of
    `counted` is about 1 / expected + c_i / n_j + c_j / n_i + ∫ c_i c_j / |W|; it is taken as log-normal.
    """
    counts = counts_by_image(analysis.pattern)
    areas = np.array([window.area for window in analysis.pattern.windows])[:, None]
    shares = np.maximum((counts / areas).T @ counts, 1e-12 / areas.sum())
    worth = (analysis.pcf["effective_count"] / analysis.pcf["count"]).values  # below 1 under a steep trend
    expected = shares * np.outer(worth, worth) * 4 * np.pi * analysis.pcf.attrs["bandwidth"] * close.sum()
    lags = analysis.pcf["lag"].values
    excess = np.diagonal(analysis.pcf["g"].values).T - 1
    overlap = (excess * np.pi * np.diff(lags**2, prepend=0)) @ excess.T
    # Images are averaged with the weights n_i n_j / |W|, so their variances add with the squares.
    squares = (counts / areas) ** 2
    one_sided = (np.diag(counted) - 1).clip(0)[:, None] * (squares.T @ counts) / worth
    clumping = overlap.clip(0) * ((squares / areas).T @ counts**2) + one_sided + one_sided.T
    variance = 1 / expected + clumping / shares**2
    np.fill_diagonal(variance, 2 / np.diag(expected))  # a type by itself is compared with no clumping
    spread = np.log1p(variance)
    # Half a pair is added, so that an empty count has a logarithm.
    smoothed = (counted * expected + 0.5) / (expected + 0.5)
    return expected, (np.log(smoothed) + spread / 2) / np.sqrt(spread)


def _sign(fitted: Floats, counted: Floats, expected: Floats) -> Floats:
    sign = np.sign(fitted - 1) * (np.abs(np.log(fitted)) >= NOTABLE)
    borne_out = sign * np.log(counted.clip(1e-9)) >= NOTABLE / 2
    enough_pairs = expected * np.maximum(counted, 1) >= 5
    return sign * (borne_out & enough_pairs)


def _usual(log_g: Floats) -> Floats:
    """exp(a_i + a_j), with a fitted by least squares to the pairs of different types."""
    p = len(log_g)
    totals = log_g.sum(axis=1) - np.diag(log_g)
    levels = (totals - totals.sum() / (2 * p - 2)) / (p - 2) if p > 2 else totals / 2
    return np.exp(levels[:, None] + levels)


def _ranges(model: Model, lags: Floats, i: NDArray[np.intp], j: NDArray[np.intp]) -> tuple[Floats, Floats]:
    """Where each pair's log g first falls below half its value at the first lag, and below NOTABLE."""
    distances = np.geomspace(lags[0], lags[-1], 200)
    common = correlation(model.family, distances / model.phi[:, None])
    own = model.sigma2[:, None] * correlation(model.family, distances / model.psi[:, None])
    half, reach = np.empty(i.size), np.empty(i.size)
    for row in range(model.p):
        pairs = np.flatnonzero(i == row)
        log_g = (model.alpha[row] * model.alpha[j[pairs]]) @ common
        log_g[0] += own[row]
        log_g *= np.sign(log_g[:, :1])
        for result, below in ((half, log_g < log_g[:, :1] / 2), (reach, log_g < NOTABLE)):
            result[pairs] = np.where(below.any(axis=1), distances[below.argmax(axis=1)], np.inf)
    return half, reach
