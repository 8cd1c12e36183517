"""The model on a grid, for the maps and the likelihood: counts in cells, and spectra of the fields' means."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ..method.intensity import Intensity, log_trend_on
from ..space.grid import Grid
from ..space.pattern import PointPattern
from ..support.checks import Floats

_SMOOTHNESS = {"exponential": 0.5, "matern32": 1.5, "matern52": 2.5}
_ALIASES = np.arange(-2, 3)


def on_cells(
    pattern: PointPattern, intensity: Intensity, image: int, grid: Grid
) -> tuple[Floats, Floats, Floats]:
    """One image's counts and log trends over (type, y, x), and each cell's log area within the window."""
    window, here, types = pattern.windows[image], pattern.image_codes == image, pattern.labels
    counts = grid.tally(pattern.x[here], pattern.y[here], pattern.codes[here], len(types))
    area = window.coverage(*grid)
    # A point on the window's edge may fall in a cell that only touches the window.
    log_area = np.log(area.clip(1e-12 * area.max()))
    return counts, log_trend_on(intensity, types, pattern.images[image], window, grid), log_area


def cell_spectra(family: str, torus: tuple[int, int], scales: ArrayLike) -> Floats:
    """The eigenvalues of the correlation, laid out as by `rfft2`, for each of the `scales` in cells.

    A cell's mean multiplies the field's spectral density by a squared sinc, and the grid folds high
    frequencies onto low ones.
    """
    cycles = [fft.rfftfreq(n) + _ALIASES[:, None] for n in torus]
    squared = (2 * np.pi) ** 2 * np.add.outer(cycles[0] ** 2, cycles[1] ** 2)
    blur = np.multiply.outer(*(np.sinc(axis) ** 2 for axis in cycles))
    rows = np.minimum(np.arange(torus[0]), torus[0] - np.arange(torus[0]))
    quarters = [(blur * s**2 * _density(family, s**2 * squared)).sum(axis=(0, 2)) for s in np.asarray(scales)]
    return np.array(quarters)[:, rows]


def _density(family: str, squared_frequency: Floats) -> Floats:
    """The Fourier transform over the plane of the correlation function at scale 1."""
    if family == "gaussian":
        return np.pi * np.exp(-squared_frequency / 4)
    nu = _SMOOTHNESS[family]
    return 2 * np.pi * (1 + squared_frequency / (2 * nu)) ** -(nu + 1)
