"""What the counts say about every pair of types, with no model."""

import numpy as np
import xarray as xr
from scipy import special

from ..method.intensity import Intensity
from ..space.pattern import PointPattern, counts_by_image
from ..space.repeats import mixed_share
from ..support.checks import Floats
from ..support.constants import CLOSE_SHARE, FALSE_DISCOVERY_RATE, REPEATED_SHARE
from ..support.tasks import side_by_side
from .independence import Agreement, agreement
from .neighbours import count_neighbours
from .shuffles import shuffle_p_values
from .subjects import between_subjects, has_enough_subjects, levelling, ratio, subject_codes, summed_by

PAIR = ("type_i", "type_j")


def close_range(lags: Floats, bandwidth: float) -> tuple[float, float]:
    """The distances that count as close by: those of the shortest lags."""
    last = lags[lags <= lags[0] + (lags[-1] - lags[0]) * CLOSE_SHARE * (1 - 1e-9)][-1]
    inner = float(lags[0] - bandwidth)
    return inner if inner > 1e-9 * bandwidth else 0.0, float(last + bandwidth)


def with_evidence(
    pattern: PointPattern, intensity: Intensity, pcf: xr.Dataset, skipped: int, workers: int | None = None
) -> tuple[xr.Dataset, Agreement]:
    """A `corrected_pcf` with both tests of every pair added, and the agreement of the types' maps.

    The `skipped` lags are no part of close by if they are a hard core, and are if locations are snapped.
    """
    p, at_addresses = len(pattern.labels), skipped > 0 and mixed_share(pattern) > REPEATED_SHARE
    inner, radius = close_range(pcf["lag"].values[0 if at_addresses else skipped :], pcf.attrs["bandwidth"])
    close = {"close_by": np.array([inner, radius]), "snapped": int(at_addresses)}
    reach = pcf["lag"].values[-1] + pcf.attrs["bandwidth"]
    near, maps = side_by_side(
        lambda: count_neighbours(pattern, intensity.at(pattern), (inner, radius), reach, workers),
        lambda: agreement(pattern, intensity, radius, workers),
        workers=workers if len(pattern.images) == 1 else 1,  # each shares several images among the threads
    )
    upper = np.triu_indices(p, 1)
    shares = image_shares(pattern)
    observed = ratio((shares * near.observed).sum(axis=0), shares.sum(axis=0))
    # Only a departure in the direction of the count can attest to it.
    p_value = np.minimum(2 * special.ndtr(-np.sign(observed - 1) * maps.score[upper]), 1)
    relative = ratio(near.counted.sum(axis=0), near.mean.sum(axis=0))
    relative_p_value = shuffle_p_values(*(values.sum(axis=0) for values in near[1:]))
    if has_enough_subjects(pattern):
        counted, expected = (summed_by(subject_codes(pattern), v) for v in (near.counted, near.mean))
        weights = levelling(expected)
        excess = weights * (counted - expected)
        same_way = excess.sum(axis=0) * (relative - 1) > 0
        between = np.where(same_way, between_subjects(excess, weights * expected)[1], 1)
        relative_p_value = np.maximum(relative_p_value, between)
    by_pair = {
        "observed": observed,
        "score": maps.score[upper],
        "p_value": np.maximum(p_value, maps.least_p_value[upper]),
        "relative": relative,
        "relative_p_value": np.where(np.isnan(relative), np.nan, relative_p_value),
    }
    pcf = pcf.assign({name: (PAIR, symmetric(values, p)) for name, values in by_pair.items()})
    if len(pattern.images) > 1:
        by_image = {
            "image_observed": np.where(shares > 0, near.observed, np.nan),
            "image_neighbours": near.counted,
            "image_shuffled": near.mean,
        }
        pcf = pcf.assign({name: (("image", "pair"), values) for name, values in by_image.items()})
        pcf = pcf.assign_coords(image=list(pattern.images))
    return pcf.assign_attrs(close), maps


def image_shares(pattern: PointPattern) -> Floats:
    """The weights n_i n_j / |W| with which images are pooled, over (image, pair i < j)."""
    counts, (i, j) = counts_by_image(pattern), np.triu_indices(len(pattern.labels), 1)
    return counts[:, i] * counts[:, j] / np.array([[window.area] for window in pattern.windows])


def symmetric(by_pair: Floats, p: int) -> Floats:
    """Values for the pairs i < j as a symmetric matrix, with NaN on its diagonal."""
    matrix, (i, j) = np.full((p, p), np.nan), np.triu_indices(p, 1)
    matrix[i, j] = matrix[j, i] = by_pair
    return matrix


def adjusted(p_values: Floats) -> Floats:
    """Benjamini and Hochberg's adjustment, over the pairs that could be tested.

    SciPy has it, but scipy.stats takes longer to import than the tests take to run.
    """
    result = np.full_like(p_values, np.nan)
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))][::-1]
    result[order] = np.minimum.accumulate(p_values[order] * (order.size / np.arange(order.size, 0, -1)))
    return result


def verdicts(multiples: Floats, p_adjusted: Floats) -> np.ndarray:
    called = p_adjusted <= FALSE_DISCOVERY_RATE
    return np.select([called & (multiples > 1), called & (multiples < 1)], ["together", "apart"], "unclear")


def any_attested(pcf: xr.Dataset) -> bool:
    p_values = pcf["p_value"].values[np.triu_indices(pcf.sizes["type"], 1)]
    return bool((adjusted(p_values) <= FALSE_DISCOVERY_RATE).any())
