"""The counts given each cell's total, which an unknown background does not affect.

The points of a cell then choose their types with chances π_ic ∝ exp(b_i + z_ic), and empty cells drop out.
The levels b are profiled out by iterative proportional fitting, so that each type keeps its total too.
"""

import numpy as np

from .cells import Array

SWEEPS, TOTAL_TOLERANCE = 200, 0.01  # the second in Poisson standard deviations of a type's total
_LOG_FLOOR = -50  # any less would be zero in effect, and slow as a denormal number


class Shares:
    """One image's occupied cells. Arrays are over (type, y, x), or over (type, occupied cell)."""

    def __init__(self, counts: Array) -> None:
        self.shape, self.occupied = counts.shape, np.flatnonzero(counts.any(axis=0))
        self.cell_totals, self.totals = self.picked(counts).sum(axis=0), counts.sum(axis=(1, 2))
        self.log_levels = np.zeros(len(counts))
        self._levels = self.totals.astype(float)  # each call starts from the last

    def expected(self, log_intensity: Array, tolerance: float = TOTAL_TOLERANCE) -> Array:
        """The mean counts μ in the occupied cells. Afterward, `log_levels` holds b."""
        log = self.picked(log_intensity)
        centre = log.mean(axis=1, keepdims=True)
        log -= centre
        log -= log.max(axis=0)
        weights, levels = np.exp(log.clip(_LOG_FLOOR), dtype=float), self._levels
        for _ in range(SWEEPS):
            sums = weights @ (self.cell_totals / (levels @ weights))
            if (np.abs(levels * sums - self.totals) <= tolerance * np.sqrt(self.totals)).all():
                break
            levels = self.totals / sums
        self._levels = levels / levels.max()
        with np.errstate(divide="ignore"):
            self.log_levels = np.log(levels) - centre[:, 0]
        weights *= levels[:, None]
        return (weights * (self.cell_totals / weights.sum(axis=0))).astype(log.dtype)

    def on_grid(self, values: Array) -> Array:
        cells = np.zeros(self.shape, values.dtype)
        for layer, row in zip(cells, values, strict=True):
            layer.put(self.occupied, row)
        return cells

    def picked(self, cells: Array) -> Array:
        return cells.reshape(len(cells), -1).take(self.occupied, axis=1)


def response(expected: Array, change: Array) -> Array:
    """How the mean counts respond to a small change in the log intensities, at fixed levels."""
    return expected * (change - (expected * change).sum(axis=0) / expected.sum(axis=0))


def level_information(expected: Array) -> Array:
    """The sum over cells of the multinomial covariance, diag(μ) - μμ' / total."""
    expected = expected.astype(float)
    return np.diag(expected.sum(axis=1)) - expected / expected.sum(axis=0) @ expected.T


def level_deviations(information: Array) -> Array:
    """The square root of the levels' covariance. A change to all levels alike is left out."""
    values, vectors = np.linalg.eigh(information)
    kept = values > 1e-9 * max(values[-1], 1)
    return vectors[:, kept] / np.sqrt(values[kept]) @ vectors[:, kept].T
