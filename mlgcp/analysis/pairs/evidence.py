"""What the counts say about every pair of types, with no model."""

import numpy as np
import xarray as xr
from scipy import special
from scipy.stats import false_discovery_control

from ...method.intensity import Intensity
from ...space.pattern import PointPattern, counts_by_image
from ...space.repeats import mixed_share
from ...support.checks import Floats
from ...support.constants import FALSE_DISCOVERY_RATE, REPEATED_SHARE
from ...support.tasks import Workers, side_by_side
from .images import Image, split
from .independence import Agreement, agreement
from .neighbours import Neighbours, count_neighbours, shuffle_p_values
from .scales import with_scales
from .subjects import between_subjects, capping_weights, has_enough_subjects, ratio, subject_codes, summed_by

CLOSE_SHARE = 1 / 8  # of the lags: by default at most a typical type's spacing

PAIR = ("type_i", "type_j")


def close_range(lags: Floats, bandwidth: float) -> tuple[float, float]:
    """The distances that count as close by: those of the shortest lags."""
    last = lags[lags <= lags[0] + (lags[-1] - lags[0]) * CLOSE_SHARE * (1 - 1e-9)][-1]
    inner = float(lags[0] - bandwidth)
    return inner if inner > 1e-9 * bandwidth else 0.0, float(last + bandwidth)


def with_evidence(
    pattern: PointPattern,
    intensity: Intensity,
    pcf: xr.Dataset,
    skipped: int,
    workers: int | None = None,
    radii: Floats | None = None,
    scheduler: str | None = None,
    images: list[Image] | None = None,
) -> tuple[xr.Dataset, Agreement]:
    """A `corrected_pcf` with the tests of every pair added, and the agreement of the types' maps.

    The `skipped` lags are no part of close by if they are a hard core, and are if locations are snapped.
    The `images` are those of `split`, if the caller has them.
    """
    p, at_addresses = len(pattern.labels), skipped > 0 and mixed_share(pattern) > REPEATED_SHARE
    inner, radius = close_range(pcf["lag"].values[0 if at_addresses else skipped :], pcf.attrs["bandwidth"])
    close = {"close_by": np.array([inner, radius]), "snapped": int(at_addresses)}
    reach = pcf["lag"].values[-1] + pcf.attrs["bandwidth"]
    images, where = images or split(pattern, intensity), Workers(workers, scheduler)
    near, maps = side_by_side(
        lambda: count_neighbours(images, (inner, radius), reach, where),
        lambda: agreement(images, radius, where),
        # Each shares several images out by itself, and only the main thread can stop waiting for a cluster.
        workers=workers if len(images) == 1 and not scheduler else 1,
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
        weights = capping_weights(expected)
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
        pcf = with_images(pcf, pattern, near)
    return with_scales(images, pcf.assign_attrs(close), maps, radii, where), maps


def with_images(pcf: xr.Dataset, pattern: PointPattern, near: Neighbours) -> xr.Dataset:
    by_image = {
        "image_observed": np.where(image_shares(pattern) > 0, near.observed, np.nan),
        "image_neighbours": near.counted,
        "image_shuffled": near.mean,
    }
    pcf = pcf.assign({name: (("image", "pair"), values) for name, values in by_image.items()})
    return pcf.assign_coords(image=list(pattern.images))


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
    """Benjamini and Hochberg's adjustment, over the pairs that could be tested."""
    result, tested = np.full_like(p_values, np.nan), ~np.isnan(p_values)
    result[tested] = false_discovery_control(p_values[tested])
    return result


def radius_weights(pcf: xr.Dataset) -> Floats:
    """Half for the radius of `pair_table`, and a quarter each for all shorter and for all longer ones."""
    side = np.sign(pcf["radius"].values - pcf.attrs["close_by"][1])
    if side.all():  # the user's own radii count alike
        return np.ones(side.size)
    return np.where(side == 0, 2, 1 / (side[:, None] == side).sum(axis=1))


def adjusted_over_radii(p_values: Floats, weights: Floats) -> Floats:
    """For p-values over (pair, radius): the false discovery rate is held over pairs, and then within each.

    Simes's rule, with these weights, makes one p-value of a pair's radii. Benjamini and Hochberg's picks
    pairs by it, with Storey's estimate of the share that are unrelated. Within each picked pair their rule
    runs again, at a level lowered by the share of pairs that were picked (Benjamini and Bogomolov).
    """
    untested = np.isnan(p_values)
    shares = ratio(weights * ~untested, (weights * ~untested).sum(axis=1, keepdims=True) + 0 * p_values)
    scaled = np.nan_to_num(ratio(p_values, shares * weights.size), nan=1).clip(max=1)
    within = np.where(untested, np.nan, false_discovery_control(scaled, axis=1))
    simes = np.fmin.reduce(within, axis=1)
    tested = max(int(np.sum(~np.isnan(simes))), 1)
    unrelated = min(2 * (1 + int(np.sum(simes > 0.5))), tested)
    pairs = np.maximum(adjusted(simes) * unrelated / tested, simes)[:, None]
    picked = max(int(np.sum(pairs <= FALSE_DISCOVERY_RATE)), 1)
    # The radii that got a pair picked always have the verdict.
    return np.maximum(pairs, np.where(within == simes[:, None], within, within * tested / picked)).clip(max=1)


def verdicts(multiples: Floats, p_adjusted: Floats) -> np.ndarray:
    called = p_adjusted <= FALSE_DISCOVERY_RATE
    return np.select([called & (multiples > 1), called & (multiples < 1)], ["together", "apart"], "unclear")


def any_attested(pcf: xr.Dataset) -> bool:
    p_values = pcf["p_value"].values[np.triu_indices(pcf.sizes["type"], 1)]
    return bool((adjusted(p_values) <= FALSE_DISCOVERY_RATE).any())
