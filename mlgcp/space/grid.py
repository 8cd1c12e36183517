"""Grids of rectangular cells, on which intensities are constant."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..support.checks import Floats
from .window import Window


class Grid(NamedTuple):
    """Cells between increasing edges. Arrays over them have shape (ny, nx)."""

    x_edges: Floats
    y_edges: Floats

    @classmethod
    def over(cls, window: Window, cell: float) -> "Grid":
        """Equal cells that tile the window's bounding box, with sides of at most `cell`."""
        sides = (window.bounds[:2], window.bounds[2:])
        return cls(*(np.linspace(a, b, max(1, int(np.ceil((b - a) / cell - 1e-6))) + 1) for a, b in sides))

    @classmethod
    def merged(cls, window: Window, grids: Iterable["Grid"]) -> "Grid":
        """The coarsest grid on the window's bounding box whose cells cross no edge of `grids`."""
        grids = list(grids)
        return cls(
            _merge([grid.x_edges for grid in grids], *window.bounds[:2]),
            _merge([grid.y_edges for grid in grids], *window.bounds[2:]),
        )

    @property
    def x(self) -> Floats:
        return (self.x_edges[:-1] + self.x_edges[1:]) / 2

    @property
    def y(self) -> Floats:
        return (self.y_edges[:-1] + self.y_edges[1:]) / 2

    @property
    def shape(self) -> tuple[int, int]:
        return self.y_edges.size - 1, self.x_edges.size - 1

    @property
    def steps(self) -> tuple[float, float]:
        """The mean height and width of a cell."""
        return float(np.ptp(self.y_edges)) / self.shape[0], float(np.ptp(self.x_edges)) / self.shape[1]

    def cell_of(self, x: Floats, y: Floats) -> NDArray[np.intp]:
        """The flat index of each point's cell."""
        return np.ravel_multi_index(self.indices(x, y), self.shape)

    def tally(
        self, x: Floats, y: Floats, groups: NDArray[np.intp], size: int, weights: Floats | None = None
    ) -> Floats:
        """The number, or total weight, of points of each of `size` groups in each cell: (size, ny, nx)."""
        cells = self.shape[0] * self.shape[1]
        counts = np.bincount(groups * cells + self.cell_of(x, y), weights, size * cells)
        return counts.reshape(size, *self.shape).astype(np.float64)

    def indices(self, x: Floats, y: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The row of each `y` and the column of each `x`."""
        return locate(self.y_edges, y), locate(self.x_edges, x)

    def sample(self, values: NDArray[Any], x: Floats, y: Floats) -> NDArray[Any]:
        """Values (..., ny, nx) on this grid, read at the crossings of `x` and `y`."""
        rows, columns = self.indices(x, y)
        return values.take(rows, axis=-2).take(columns, axis=-1)


def locate(edges: Floats, positions: Floats) -> NDArray[np.intp]:
    """The cell of each position, or the nearest one.

    A position on an edge goes to the even cell, as in spatstat: rounded coordinates often lie on
    edges, and always going up would shift them.
    """
    slack = _slack(edges[0], edges[-1])
    above = np.searchsorted(edges[1:-1], positions + slack, side="right")
    return above - ((above % 2 == 1) & (positions - slack <= edges[above]))


def edges_around(centres: Floats) -> Floats:
    """The edges of pixels with these increasing centres, of which there are at least two."""
    halves = np.diff(centres) / 2
    return np.concatenate([centres[:1] - halves[0], centres[:-1] + halves, centres[-1:] + halves[-1]])


def _merge(edges: list[Floats], low: float, high: float) -> Floats:
    slack = _slack(low, high)
    inner = np.unique(np.concatenate([[], *edges]))
    inner = inner[(inner < high - slack) & (inner > low + slack)]
    return np.concatenate([[low], inner[np.diff(inner, prepend=low) > slack], [high]])


def _slack(low: float, high: float) -> float:
    """Positions closer than this differ by rounding only."""
    return 1e-10 * (high - low) + 4 * float(np.spacing(max(abs(low), abs(high))))
