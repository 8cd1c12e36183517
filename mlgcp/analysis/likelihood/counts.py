"""An analysis's points as counts on grids, and everything about the grids that no round changes."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.interpolate import BSpline

from ...method.intensity import Intensity
from ...space.grid import Grid
from ...space.pattern import PointPattern, counts_by_image
from ...space.window import side_lengths
from ...support.checks import Floats
from ...support.constants import (
    CELLS_PER_REACH,
    CELLS_PER_SCALE,
    LIKELIHOOD_VALUES,
    PADDING,
    RING_WIDTH,
    SCALE_STEP,
    SHORTEST_SCALE,
    VALUES_PER_POINT,
)
from ...support.limits import MAX_MAP_VALUES
from ...support.tasks import map_on_threads
from ..cells import Array, cell_spectra, on_cells
from ..pipeline import Analysis


class Torus(NamedTuple):
    """A padded grid's frequencies, flattened from the layout of `rfft2`."""

    shape: tuple[int, int]
    spectra: Array  # (tabulated scale, frequency)
    order: Array  # the frequencies ring by ring, without zero
    starts: Array  # where in that order each ring starts, and the last ends
    copies: Array  # in that order: 2 for a frequency that also stands for its mirror image

    def ring_sums(self, values: Array) -> Floats:
        weighted = np.split(values[:, self.order] * self.copies, self.starts[1:-1], axis=1)
        return np.array([ring.sum(axis=1, dtype=np.float64) for ring in weighted])


class Image(NamedTuple):
    counts: Array  # (type, y, x)
    log_exposure: Array  # the trend times the cell's area within the window, up to a constant
    torus: Torus


class Counts(NamedTuple):
    images: list[Image]
    cell: float
    weights: Floats  # w
    sizes: Floats  # the number of frequencies in each ring
    ring_spectra: Floats  # (ring, tabulated scale)
    mixture: BSpline  # from a log scale, in cells, to the weights of the tabulated scales
    log_scale_bounds: tuple[float, float]


def choose_cell(analysis: Analysis, finest: float) -> float:
    """A third of the shortest scale of interest, unless the guards or the size of the grids forbid it."""
    pattern, model, reach = analysis.pattern, analysis.fit.model, analysis.fit.lags[-1]
    shortest = model.phi.min(initial=analysis.settings["psi_centre"])
    wanted = np.clip(shortest / CELLS_PER_SCALE, reach / CELLS_PER_REACH[1], reach / CELLS_PER_REACH[0])
    values = max(LIKELIHOOD_VALUES, VALUES_PER_POINT * len(pattern))
    affordable = np.sqrt(model.p * _padded_sides(pattern, reach).prod(axis=1).sum() / values)
    return float(f"{max(wanted, affordable, finest):.2g}")


def gridded(
    pattern: PointPattern,
    intensity: Intensity,
    family: str,
    cell: float,
    reach: float,
    workers: int | None = 1,
) -> Counts:
    """Square cells of one size in all images, so that they share their rings. Scales run up to `reach`."""
    padded = np.ceil(_padded_sides(pattern, reach) / cell)
    if (values := len(pattern.labels) * padded.prod(axis=1).sum()) > MAX_MAP_VALUES:
        raise ValueError(
            f"resolution {cell:g} makes {values:,.0f} values, and the limit is {MAX_MAP_VALUES:,}: "
            "give a coarser one"
        )
    bounds = float(np.log(SHORTEST_SCALE)), float(np.log(reach / cell))
    knots = bounds[0] + SCALE_STEP * np.arange(-3, np.ptp(bounds) / SCALE_STEP + 4)
    rings = int(np.log(2 * padded.max()) / RING_WIDTH) + 1
    torus_of = cache(lambda shape: _torus(family, shape, np.exp(knots[2:-2]), rings, workers))
    images = []
    for m in np.flatnonzero(counts_by_image(pattern).any(axis=1)).tolist():
        sides = np.reshape(pattern.windows[m].bounds, (2, 2))
        grid = Grid(*(a + cell * np.arange(max(np.ceil((b - a) / cell - 1e-6), 1) + 1) for a, b in sides))
        counts, log_trend, log_area = on_cells(pattern, intensity, m, grid)
        exposure = log_trend + log_area
        # Any less would be zero in effect, and slow as a denormal number.
        exposure = (exposure - exposure.max(axis=(1, 2), keepdims=True)).clip(-50)
        shape = tuple(fft.next_fast_len(int(n), real=True) for n in padded[m, ::-1])
        images.append(Image(counts.astype(np.float32), exposure.astype(np.float32), torus_of(shape)))
    sizes = sum(image.torus.ring_sums(np.ones_like(image.torus.spectra[:1])) for image in images)
    spectra = sum(image.torus.ring_sums(image.torus.spectra) for image in images) / np.maximum(sizes, 1)
    # B-splines mix the tabulated spectra with positive weights, so every mixture is a spectrum.
    mixture = BSpline(knots, np.eye(knots.size - 4), 3)
    return Counts(images, cell, _weights(images), np.ravel(sizes), spectra, mixture, bounds)


def _padded_sides(pattern: PointPattern, reach: float) -> Floats:
    sides = np.array([side_lengths(window) for window in pattern.windows])
    return sides + np.minimum(PADDING * sides, 2 * reach)


def _torus(family: str, shape: tuple[int, int], scales: Floats, rings: int, workers: int | None) -> Torus:
    down, across = np.meshgrid(fft.fftfreq(shape[0]), fft.rfftfreq(shape[1]), indexing="ij")
    ring = (-np.log(np.hypot(down, across).ravel()[1:]) / RING_WIDTH).astype(int)
    order = np.argsort(ring, kind="stable") + 1  # the level of each type is free, so zero says nothing
    starts = np.searchsorted(np.sort(ring), np.arange(rings + 1))
    copies = np.where(np.isin(across, (0, 0.5)), 1, 2).ravel()[order].astype(np.float32)
    each = map_on_threads(lambda s: cell_spectra(family, shape, [(s, s)]).ravel(), scales.tolist(), workers)
    spectra = np.array(list(each), np.float32).clip(1e-12)
    return Torus(shape, spectra, order, starts, copies)


def _weights(images: list[Image]) -> Floats:
    """The root mean square of each type's expected counts, at the high end of what the counts allow.

    With less, the Gaussian likelihood is flatter than the true one, and the rounds overshoot; more only slows
    them. The estimate rests on the pairs that share a cell, of which a rare type has few.
    """
    cells = sum(np.prod(image.torus.shape) for image in images)
    points, squares = (
        sum((image.counts**k).sum(axis=(1, 2), dtype=float) for image in images) for k in (1, 2)
    )
    most_pairs = (np.sqrt((squares - points) / 2) + 1) ** 2 + 1  # about two standard errors more
    return np.sqrt(np.maximum(2 * most_pairs / cells, (points / cells) ** 2))
