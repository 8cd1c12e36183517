"""The estimate of g that `analyse` fits: that of `cross_pcf`, less three artefacts."""

import numpy as np
import xarray as xr
from scipy import fft

from ..method.criterion import DIMS
from ..method.intensity import Intensity
from ..method.pcf import cross_pcf
from ..space.grid import Grid
from ..space.pattern import PointPattern, counts_by_image, rows_by_image
from ..space.window import Window, side_lengths
from ..support.checks import Floats
from ..support.constants import (
    CLEAR_SCORE,
    EXPOSURE_CELLS_ACROSS,
    EXPOSURE_RINGS,
    LEAST_OVERLAP,
    MOST_EXPOSURE,
    NOTABLE_DIP,
    PRIOR_PAIRS,
)


def corrected_pcf(
    pattern: PointPattern,
    intensity: Intensity,
    lags: Floats,
    bandwidth: float,
    workers: int | None = None,
    progress: bool | None = False,
) -> xr.Dataset:
    """`cross_pcf` without coincident pairs (``uncorrected``), then balanced and kept off zero (``g``).

    ``pairs`` is the number of pairs that each cell would hold if g were 1. Where the trend gives a few
    points most of a type's weight, they count as few: that is the type's ``effective_count``.
    """
    # Moving every annulus out by a tiny margin leaves distance 0 outside the first.
    largest = np.abs([window.bounds for window in pattern.windows]).max()
    margin = 1e-7 * bandwidth + 1e-12 * lags[-1] + 16 * np.spacing(largest)
    values = intensity.at(pattern)
    pcf = cross_pcf(
        pattern, values, lags=lags + margin, bandwidth=bandwidth, workers=workers, progress=progress
    )
    p = len(pattern.labels)
    imbalance, shares, density, effective = (
        np.zeros((p, p, lags.size)),
        np.zeros((p, p)),
        np.zeros((p, p)),
        np.zeros(p),
    )
    images = rows_by_image(pattern.image_codes, len(pattern.images))
    for window, rows, counts in zip(pattern.windows, images, counts_by_image(pattern), strict=True):
        if counts.sum() < 2:
            continue
        rows = rows[np.argsort(values[rows])]  # so that rounding does not depend on the order of the rows
        codes, weight = pattern.codes[rows], 1 / values[rows]
        weight /= np.bincount(codes, weight, p)[codes]
        sizes = np.divide(1, np.bincount(codes, weight**2, p), out=np.zeros(p), where=counts > 0)
        grid = Grid.over(
            window, max(lags[-1] / EXPOSURE_RINGS, side_lengths(window).max() / EXPOSURE_CELLS_ACROSS)
        )
        mass = grid.tally(pattern.x[rows], pattern.y[rows], codes.astype(np.intp), p, weight)
        exposure = _exposure(window, grid, mass.reshape(p, -1), lags)
        share = np.outer(counts, counts) / window.area
        imbalance += exposure[:, None] * exposure * share[:, :, None]  # in this order, exactly symmetric
        shares += share
        density += np.outer(sizes, sizes) / window.area
        effective += sizes
    together = (shares > 0)[:, :, None]
    balanced = np.divide(
        pcf["g"].values * shares[:, :, None], imbalance, out=np.zeros_like(imbalance), where=together
    )
    pairs = (density / (1 + np.eye(p)))[:, :, None] * 4 * np.pi * lags * bandwidth
    g = together * (balanced * pairs + PRIOR_PAIRS) / (pairs + PRIOR_PAIRS)
    return (
        pcf.assign(
            uncorrected=pcf["g"], g=(DIMS, g), pairs=(DIMS, pairs), effective_count=("type", effective)
        )
        .assign_coords(lag=lags)
        .assign_attrs(trend=intensity.description)
    )


def _exposure(window: Window, grid: Grid, mass: Floats, lags: Floats) -> Floats:
    """Each type's g with a perfectly even pattern, by (type, lag), given its share of weight in each cell.

    It is above 1 for a type that happens to avoid the edge, whose g with every other type is then too
    high: an error that is shared, and so looks like a factor.
    """
    cell, (ny, nx) = max(grid.steps), grid.shape
    inside = window.coverage(*grid) / np.prod(grid.steps)
    rings = int(lags[-1] / cell) + 2
    shape = [
        fft.next_fast_len(n + min(int((rings + 1) * cell / step), n), True)
        for n, step in zip(grid.shape, grid.steps, strict=True)
    ]
    dy, dx = (fft.fftfreq(n, 1 / n) * step for n, step in zip(shape, grid.steps, strict=True))
    ring = np.rint(np.hypot(dy[:, None], dx) / cell)
    spectrum = fft.rfft2(inside, shape)
    overlap = fft.irfft2(np.abs(spectrum) ** 2, shape) / inside.sum()
    kernels = (ring == np.arange(1, rings + 1)[:, None, None]) & (overlap > LEAST_OVERLAP)
    sizes = kernels.sum(axis=(1, 2))
    seen = fft.irfft2(fft.rfft2(kernels / np.maximum(overlap, LEAST_OVERLAP)) * spectrum, shape)[:, :ny, :nx]
    by_ring = np.divide(
        mass @ seen.reshape(rings, -1).T, sizes, out=np.ones((len(mass), rings)), where=sizes > 0
    )
    return np.array(
        [
            np.interp(lags / cell, np.arange(rings + 1), [1, *row])
            for row in by_ring.clip(1 / MOST_EXPOSURE, MOST_EXPOSURE)
        ]
    )


def hard_core(pcf: xr.Dataset) -> int:
    """How many of the first lags show that points of any type keep apart, as trunks and cells must.

    In a Cox process the g of all points together is highest at distance 0. At most a third are counted.
    """
    upper = np.triu_indices(pcf.sizes["type"])
    pairs, g = (pcf[name].values[upper][:, : pcf.sizes["lag"] // 3 + 1] for name in ("pairs", "g"))
    seen = (pairs * g).sum(axis=0) + 1
    pooled = np.log(seen / (pairs.sum(axis=0) + 1))
    peak = pooled.argmax()
    return int(
        np.argmin(pooled[peak] - pooled > NOTABLE_DIP + CLEAR_SCORE * np.sqrt(1 / seen + 1 / seen[peak]))
    )
