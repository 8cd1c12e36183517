"""Kernel estimates of all cross pair correlation functions."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ..space.pattern import Codes, PointPattern, counts_by_image, rows_by_image
from ..space.window import Window
from ..support.checks import Floats, finite_array, increasing_lags, instance, one_of, positive
from ..support.constants import POOR_TREND
from ..support.limits import enforce
from ..support.tasks import map_on_threads, progress_bar
from ..support.text import listed
from ..support.version import __version__
from ..support.warnings import warn
from .intensity import Intensity
from .numerics import pair_sums
from .numerics.lags import choose_lags, expected_pairs

_PAIRS_PER_TASK = 2e7  # some hundredths of a second, so that Ctrl-C acts at once
_PAIRS_PER_POINT = 100  # that take as long to count as a point takes to sort and visit
_BAR = {"delay": 2, "smoothing": 0.05, "bar_format": "{l_bar}{bar}| {elapsed} so far, {remaining} left"}


def cross_pcf(
    pattern: PointPattern,
    intensity: Intensity | ArrayLike | None = None,
    *,
    lags: ArrayLike | None = None,
    bandwidth: float | None = None,
    kernel: str = "uniform",
    renormalise: bool = True,
    workers: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    r"""Estimate the cross pair correlation function of every pair of types.

    .. math:: \hat g_{ij}(t) = \frac{1}{2 \pi t} \sum_{u \in X_i,\ v \in X_j,\ u \ne v}
              \frac{k_b(t - \|u - v\|)}{\hat\rho_i(u)\, \hat\rho_j(v)\, |W \cap W_{u - v}|}

    Above 1, the two types are found a distance t apart more often than their trends explain. With
    several images, pairs are counted within each, and the images' estimates are averaged with weights
    :math:`n_i n_j / |W|`. Two types that never share an image get 0, which `fit` treats as no data.

    Parameters
    ----------
    pattern
        The points, of two or more types.
    intensity
        The trend from `fit_intensity`, or each point's own intensity as an array. By default, each
        type's count divided by the area.
    lags
        Increasing distances t. By default, up to 25 touching annuli, :math:`t_k = (2k - 1) b`, that
        reach a quarter of the window's width or eight times a typical type's spacing, whichever is less.
    bandwidth
        The kernel's half-width b. By default, half the smallest gap between the lags.
    kernel
        ``"uniform"`` or ``"epanechnikov"``. A pair exactly b from a lag, to within the rounding of its
        coordinates, counts at that lag.
    renormalise
        Scale each type's intensity so that :math:`\sum_u 1 / \hat\rho(u) = |W|`. Without it, a few points
        at which the trend is tiny can swamp a type's estimates.
    workers
        The number of threads; by default, all cores. It does not affect the result.
    progress
        Whether a count that takes over two seconds shows a bar with the time left; by default on a terminal
        or in a notebook, unless ``MLGCP_PROGRESS=0``.

    Returns
    -------
    xarray.Dataset
        ``g(type_i, type_j, lag)``, with each type's ``count`` and its ``renormalisation``, the factor
        :math:`\sum_u 1 / (\hat\rho(u) |W|)` by which its intensity was, or would be, multiplied.

    Examples
    --------
    >>> import mlgcp
    >>> model = mlgcp.Model([[1.0], [-1.0]], sigma2=[0, 0], phi=[0.05], psi=[1, 1], types=["oak", "ash"])
    >>> pcf = mlgcp.cross_pcf(mlgcp.simulate(model, (0, 1, 0, 1), counts=1000, seed=0))
    >>> bool(pcf.g.loc["oak", "ash"][0] < 1 < pcf.g.loc["oak", "oak"][0])
    True
    """
    counts = checked_counts(pattern)
    labels, p = list(pattern.labels), len(pattern.labels)
    one_of("kernel", kernel, ("uniform", "epanechnikov"))
    group = pattern.image_codes.astype(np.int64) * p + pattern.codes
    lags, bandwidth = choose_lags(
        pattern.windows,
        counts,
        None if lags is None else increasing_lags(lags),
        None if bandwidth is None else positive("bandwidth", bandwidth),
    )
    enforce("cells", p * p * lags.size)
    pairs = expected_pairs(pattern.windows, counts, lags[-1] + bandwidth)
    enforce("pairs", pairs.sum())

    areas = np.array([window.area for window in pattern.windows])[:, None]
    if intensity is None:
        weight, factors = (areas / np.maximum(counts, 1)).ravel()[group], np.ones(counts.shape)
    else:
        weight = 1 / _intensity_at_points(pattern, intensity)
        factors = _sum_by_group(weight, group, counts.size).reshape(counts.shape) / areas
        if renormalise:
            weight /= factors.ravel()[group]
    factor = (factors * counts).sum(axis=0) / counts.sum(axis=0)
    _warn_of_poor_trends(pattern, weight, factor, renormalise)

    shares = counts[:, :, None] * counts[:, None, :] / areas[:, :, None]
    shares /= np.maximum(shares.sum(axis=0), np.finfo(float).tiny)
    g = np.zeros((p, p, lags.size))
    sizes = counts.sum(axis=1)
    effort = (pairs // sizes.clip(1) + _PAIRS_PER_POINT) * (sizes > 1)  # for each point of an image
    with progress_bar("Counting pairs", int(effort @ sizes), progress, **_BAR) as bar:
        for image, rows in enumerate(rows_by_image(pattern.image_codes, len(pattern.images))):

            def advance(points: int, each: int = int(effort[image])) -> None:
                bar.update(points * each)

            if rows.size > 1:
                sums = _kernel_sums(pattern, image, rows, weight, lags, bandwidth, kernel, workers, advance)
                g += shares[image, :, :, None] * (sums + sums.transpose(1, 0, 2))
    trend = "constant" if intensity is None else getattr(intensity, "description", "given at the points")
    return xr.Dataset(
        {
            "g": (("type_i", "type_j", "lag"), np.maximum(g, 0) / (2 * np.pi * lags)),
            "count": ("type", counts.sum(axis=0)),
            "renormalisation": ("type", factor),
        },
        {"type_i": labels, "type_j": labels, "type": labels, "lag": lags},
        {
            "bandwidth": bandwidth,
            "kernel": kernel,
            "trend": trend,
            "renormalised": int(renormalise),
            "area": areas.sum(),
            "images": len(pattern.images),
            "unit": pattern.unit,
            "mlgcp_version": __version__,
        },
    )


def checked_counts(pattern: PointPattern) -> NDArray[np.int64]:
    """Counts by (image, type), of a pattern that has cross pair correlations."""
    instance("pattern", pattern, PointPattern)
    if len(pattern.labels) < 2:
        raise ValueError(
            f"cross pair correlations need at least two types, but there is only {listed(pattern.labels)}"
        )
    counts = counts_by_image(pattern).astype(np.int64)
    if absent := np.compress(counts.sum(axis=0) == 0, pattern.labels).tolist():
        raise ValueError(f"there are no points of type {listed(absent)}: leave it out with pattern.select")
    return counts


def _intensity_at_points(pattern: PointPattern, intensity: Intensity | ArrayLike) -> Floats:
    values = finite_array(
        "intensity", intensity.at(pattern) if isinstance(intensity, Intensity) else intensity
    )
    if values.size != len(pattern):
        raise ValueError(f"intensity has {values.size} value(s), but there are {len(pattern)} points")
    if bad := np.count_nonzero(values <= 0):
        raise ValueError(f"intensity must be positive, but is zero or negative at {bad} point(s)")
    return values


def _sum_by_group(values: Floats, group: NDArray[np.int64], size: int) -> Floats:
    order = np.argsort(values)  # so that rounding does not depend on the order of the rows
    return np.bincount(group[order], values[order], size).astype(np.float64)


def _warn_of_poor_trends(pattern: PointPattern, weight: Floats, factor: Floats, renormalised: bool) -> None:
    def describe(i: int) -> str:
        own = weight[pattern.codes == i]
        culprit = ", most of it from one point" if own.size > 2 and own.max() > own.sum() / 2 else ""
        return f"{pattern.labels[i]} ({factor[i]:.3g} times{culprit})"

    if worst := [
        i for i in np.argsort(-np.abs(np.log(factor))) if not 1 / POOR_TREND <= factor[i] <= POOR_TREND
    ]:
        outcome = "It was renormalised, but distrust" if renormalised else "Renormalise it, or distrust"
        warn(
            "The trend fits some types poorly: their sum of 1 / intensity is far from the window's area, "
            f"{listed(map(describe, worst))}. {outcome} these types."
        )


def _kernel_sums(
    pattern: PointPattern,
    image: int,
    rows: Codes,
    weight: Floats,
    lags: Floats,
    bandwidth: float,
    kernel: str,
    workers: int | None,
    advance: Callable[[int], None],
) -> Floats:
    """The estimator's sum over one image, by (type, type, lag), with each pair in one order only."""
    window, p, reach = pattern.windows[image], len(pattern.labels), lags[-1] + bandwidth
    xmin, xmax, ymin, ymax = window.bounds
    x, y, code = pattern.x[rows] - xmin, pattern.y[rows] - ymin, pattern.codes[rows].astype(np.int32)
    points = pair_sums.sort_points(x, y, weight[rows], code, xmax - xmin, ymax - ymin, reach)
    rounding = 4 * np.spacing(np.abs(window.bounds).max()) + 1e-13 * reach
    bins, to_lags = _bins(lags, bandwidth, kernel, rounding)
    overlap = _overlap(window, reach)
    # Additions to one cell wait for each other, so a few types are each dealt into several for a while.
    copies = 2 if p <= 32 else 1
    points.code[:] = points.code * copies + np.arange(points.code.size) % copies

    def sum_pairs(sources: NDArray[np.int64]) -> tuple[int, Floats]:
        first, last = points.code[sources[[0, -1]]]
        sums = np.zeros((last - first + 1, *to_lags.shape[:2], p * copies))
        pair_sums.add_pairs(sources, points, bins, overlap, sums)
        return first, np.tensordot(sums, to_lags, axes=([1, 2], [0, 1]))

    # The split depends on the data alone, so the sums do not depend on the number of workers.
    pairs = expected_pairs([window], np.array([[x.size]]), reach)[0]
    pieces = int(min(x.size, 1 if pairs < 4e6 else max(16, pairs / _PAIRS_PER_TASK)))
    by_type = np.argsort(points.code[: x.size].astype(np.uint16), kind="stable")
    total = np.zeros((p * copies, p * copies, lags.size))
    parts = np.array_split(by_type, pieces)
    for sources, (first, sums) in zip(parts, map_on_threads(sum_pairs, parts, workers), strict=True):
        total[first : first + len(sums)] += sums
        advance(sources.size)
    return total.reshape(p, copies, p, copies, -1).sum(axis=(1, 3))


def _bins(lags: Floats, bandwidth: float, kernel: str, rounding: float) -> tuple[pair_sums.Bins, Floats]:
    """Bins within which every lag's kernel is a polynomial, and its coefficients by (moment, bin, lag)."""
    half_width = bandwidth + rounding if kernel == "uniform" else bandwidth
    bins = pair_sums.make_bins(lags, half_width)
    covered = np.abs((bins.edges[1:] + bins.edges[:-1])[:, None] / 2 - lags) < half_width
    if kernel == "uniform":
        return bins, covered[None] / (2 * bandwidth)
    offset = lags - bins.edges[:-1, None]
    powers = [bandwidth**2 - offset**2, 2 * offset, -np.ones_like(offset)]
    return bins, covered * np.array(powers) * 0.75 / bandwidth**3


def _overlap(window: Window, reach: float) -> pair_sums.Overlap:
    xmin, xmax, ymin, ymax = map(float, window.bounds)
    if window.polygon is None:
        return pair_sums.Overlap(xmax - xmin, ymax - ymin, np.empty((0, 0)), 0.0)
    table, step = window.overlap_table(reach)
    # The floor keeps an interpolated sliver of overlap from giving one pair an enormous weight.
    floored = np.maximum(table, 1e-3 * window.area, dtype=np.float64, order="C")
    return pair_sums.Overlap(xmax - xmin, ymax - ymin, floored, float(step))
