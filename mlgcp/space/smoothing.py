"""Kernel estimates of intensity on a grid."""

import numpy as np
from scipy import fft

from ..support.checks import Floats
from ..support.constants import CELLS_PER_BANDWIDTH, PRIOR_POINTS, SMOOTHING_CELLS
from .grid import Grid
from .window import Window, side_lengths


def smoothing_grid(window: Window, bandwidth: float) -> Grid:
    width, height = side_lengths(window)
    finest = np.sqrt(width * height / SMOOTHING_CELLS)
    if bandwidth < 3 * finest:
        raise ValueError(f"bandwidth {bandwidth:g} is too small for a trend: give at least {3 * finest:.3g}")
    return Grid.over(window, max(bandwidth / CELLS_PER_BANDWIDTH, finest))


def kernel_trend(grid: Grid, area: Floats, counts: Floats, bandwidth: float) -> tuple[Floats, Floats]:
    """Log intensities from counts (layer, ny, nx), and the change in each when a cell loses a point.

    The estimate is (Σ k(u - v) + c) / (∫_W k(u - v) dv + c / mean intensity), with the quartic kernel
    k(h) = (1 - |h|² / bandwidth²)², and c = PRIOR_POINTS.
    """
    ny, nx = grid.shape
    reach = [min(n - 1, int(bandwidth / step)) for n, step in zip(grid.shape, grid.steps, strict=True)]
    dy, dx = (np.arange(-r, r + 1) * step / bandwidth for r, step in zip(reach, grid.steps, strict=True))
    torus = [fft.next_fast_len(n + 2 * r, real=True) for n, r in zip(grid.shape, reach, strict=True)]
    spectrum = fft.rfft2((1 - dy[:, None] ** 2 - dx**2).clip(0) ** 2, torus)

    def smooth(values: Floats) -> Floats:
        full = fft.irfft2(fft.rfft2(values, torus) * spectrum, torus)
        return full[reach[0] : reach[0] + ny, reach[1] : reach[1] + nx].clip(0)

    mass = np.array([smooth(layer) for layer in counts]) + PRIOR_POINTS
    mean = counts.sum(axis=(1, 2), keepdims=True).clip(1) / area.sum()
    return np.log(mass / (smooth(area) + PRIOR_POINTS / mean)), np.log((mass - 1).clip(PRIOR_POINTS) / mass)
