"""Monte Carlo tests on many curves at once. Row 0 of each array is the data, and the other rows are draws."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..support.checks import Floats

Integers = NDArray[np.intp]


class Verdict(NamedTuple):
    """The two envelopes are (lower, upper) over (pair, lag). The rest is over pairs, or a number."""

    p_value: float
    rank_length_p_value: float
    pair_p_value: Floats
    deviation: Floats
    envelope: Floats
    pair_envelope: Floats


def global_test(residuals: Floats, floor: Floats | float, level: float) -> Verdict:
    """Test residuals over (row, pair, lag), whose standard deviations are at least `floor`.

    Rows are taken in turn from two orders, by largest standardised residual and by extreme rank length.
    Both treat all rows alike, so the p-value is exact for exchangeable rows.
    """
    rows = len(residuals)
    deviation = standardised(residuals, floor)
    worst = np.abs(deviation).max(axis=(1, 2))
    # Length is in log distance, or the many long lags, which err together, would drown the short ones.
    lengths = np.ceil(1000 / (np.arange(residuals.shape[2]) + 2)).astype(np.intp)
    by_worst, by_length = _as_extreme(-worst), rank_length_order(residuals, lengths)
    p_values = _as_extreme(np.minimum(2 * by_worst - 1, 2 * by_length)) / rows
    kept = residuals[p_values > 1 - level + 1e-12]

    # A pair's p-value is the one that the data would get from that pair's worst residual alone.
    rivals = 1 + np.argsort(-worst[1:])
    beaten_by = np.arange(rows)[:, None]
    ladder = (1 + ((np.arange(rows - 1) < beaten_by) | (by_length[rivals] <= beaten_by)).sum(axis=1)) / rows
    own = np.take_along_axis(deviation[0], np.abs(deviation[0]).argmax(axis=1)[:, None], 1)[:, 0]
    pair_p_value = ladder[np.searchsorted(-worst[rivals], -np.abs(own), "right")]
    critical = worst[rivals[np.count_nonzero(ladder <= 1 - level + 1e-12) - 1]]
    reach = critical * np.maximum(residuals[1:].std(axis=0, ddof=1), floor)
    centre = residuals[1:].mean(axis=0)
    return Verdict(
        float(p_values[0]),
        float(by_length[0] / rows),
        pair_p_value,
        own,
        np.array([kept.min(axis=0), kept.max(axis=0)]),
        np.array([centre - reach, centre + reach]),
    )


def rank_length_order(curves: Floats, lengths: Integers) -> Integers:
    """For each row over (pair, lag), how many rows are at least as extreme by extreme rank length.

    Each value is ranked among the rows from the nearer end, with ties sharing their mean rank. A row is more
    extreme than another if its ranks of 1 cover more of the lags' `lengths`; if as much, its ranks of 2; and
    so on.
    """
    from scipy.stats import rankdata

    rows = len(curves)
    covered = np.zeros((rows, rows + 2))
    for lag, length in enumerate(lengths):
        doubled = (2 * rankdata(curves[:, :, lag], axis=0)).astype(np.intp)
        two_sided = np.minimum(doubled, 2 * rows + 2 - doubled)
        np.add.at(covered, (np.arange(rows)[:, None], two_sided), float(length))
    return _as_extreme(np.unique(-covered, axis=0, return_inverse=True)[1].ravel())


def standardised(values: Floats, floor: Floats | float) -> Floats:
    """Each row less the mean of the other rows, in units of their standard deviation, or of `floor`."""
    rows = len(values)
    centred = values - values.mean(axis=0)
    variance = ((centred**2).sum(axis=0) - centred**2 * rows / (rows - 1)) / (rows - 2)
    return centred * rows / (rows - 1) / np.sqrt(np.maximum(variance, np.square(floor)))


def _as_extreme(keys: np.ndarray) -> Integers:
    """For each key, how many are no larger."""
    return np.searchsorted(np.sort(keys), keys, "right")
