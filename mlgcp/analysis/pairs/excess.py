"""A statistic for each pair of types, and its test against what the typical pair shows.

If every intensity is one background times a field of its own, all pairs of different types have the
background's pair correlation. So the median pair measures the background, however much each type clumps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ...support.checks import Floats
from .subjects import ENOUGH_SUBJECTS, between_subjects, capping_weights, ratio

# Real ground is not quite the same for all types, so a pair must miss the typical level by this share of it.
GROUND_MARGIN = 1 / 3


class Excess(NamedTuple):
    """Over pairs i < j. A pair's *level*, Σ amount / Σ size, has mean 0 for independent types on even ground.

    On shared ground it has another mean, which is the same for all pairs. The `errors` depend on the levels
    that are tested, and on whether the ground is shared, in which case its own layout is no source of error.
    """

    amount: Floats  # (subject, pair)
    size: Floats
    errors: Callable[[Floats, bool], tuple[Floats, Floats]]  # of Σ amount, by shifts and by blocks
    tail: Callable[[Floats], Floats]  # the two-sided p-value of an amount in errors of the first kind
    blocks: int


class Typical(NamedTuple):
    level: float
    error: float


def weighted_median(values: Floats, sizes: Floats) -> float:
    """Pairs count by their size, but none for more than the upper quartile's, so that no few can decide."""
    known = (sizes > 0) & np.isfinite(values)
    if not known.any():
        return np.nan
    order = np.argsort(values[known])
    shares = np.cumsum(_weights(sizes[known])[order])
    return float(values[known][order][np.searchsorted(shares, shares[-1] / 2 * (1 - 1e-9))])


def typical(excess: Excess, chosen: np.ndarray | slice = slice(None)) -> Typical:
    """The median level of the chosen pairs, with the standard error of a weighted median."""
    size = excess.size.sum(axis=0)
    levels, errors = (
        ratio(v, size)[chosen] for v in (excess.amount.sum(axis=0), excess.errors(0 * size, False)[0])
    )
    if not (known := errors > 0).any():
        return Typical(0.0, np.inf)
    weights = _weights(size[chosen][known])
    error = np.sqrt(np.pi / 2 * weights @ weights) / np.sum(weights / errors[known])
    return Typical(weighted_median(levels[known], size[chosen][known]), float(error))


def signed_p_values(excess: Excess, ground: Typical, shared: bool) -> tuple[Floats, Floats]:
    """Whether each pair lies above (1) or below (-1) the ground's level, and the p-value of that."""
    level = ratio(excess.amount.sum(axis=0), excess.size.sum(axis=0))
    margin = GROUND_MARGIN * abs(ground.level)
    nearest = np.nan_to_num(level).clip(ground.level - margin, ground.level + margin)
    p_values = _p_values(excess, nearest, min(ground.error, abs(ground.level)), shared)
    # A pair at the level of chance may be the only one that is unrelated: then there is no shared ground.
    p_values = np.maximum(p_values, _p_values(excess, 0 * nearest, 0.0, shared))
    return np.sign(level - nearest), np.where(np.isnan(level), np.nan, p_values)


def _p_values(excess: Excess, null: Floats, null_error: float, shared: bool) -> Floats:
    """The largest of the p-values by shifts, by blocks and between subjects."""
    amounts, doubt = excess.amount - null * excess.size, null_error * excess.size.sum(axis=0)
    by_shifts, by_blocks = (
        np.nan_to_num(ratio(amounts.sum(axis=0), np.hypot(error, doubt)))
        for error in excess.errors(null, shared)
    )
    # Student's test of the blocks' mean, in terms of their sum over the root of their sum of squares.
    share = (by_blocks**2 / max(excess.blocks, 2)).clip(max=1)
    p_values = np.maximum(excess.tail(by_shifts), special.betaincc(0.5, max(excess.blocks - 1, 1) / 2, share))
    if len(amounts) < ENOUGH_SUBJECTS:
        return p_values
    weights = capping_weights(excess.size)
    same_way = (weights * amounts).sum(axis=0) * by_shifts > 0
    between = between_subjects(weights * amounts, weights * excess.size)[1]
    return np.maximum(p_values, np.where(same_way, between, 1))


def _weights(sizes: Floats) -> Floats:
    return np.minimum(sizes, np.quantile(sizes, 0.75, method="lower"))
