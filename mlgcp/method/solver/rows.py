"""Penalties on whole rows of α, or on differences between rows, by the method of multipliers.

Each norm is replaced by a shifted Huber function, which `newton` can minimise; updating the shifts
drives the result to the minimum under the norms themselves, with exact zeros and exact ties.
"""

import numpy as np
from numpy.typing import NDArray

from ...support.checks import Floats
from .data import Data, Penalty, Solution
from .newton import newton


def row_edges(fused: bool, p: int) -> tuple[NDArray[np.int64], Floats]:
    """The pairs of rows whose distances are penalised (-1 is a row of zeros), and the weight of each."""
    if fused:
        return np.column_stack(np.triu_indices(p, 1)), np.full(p * (p - 1) // 2, 1 / (p - 1))
    return np.column_stack([np.arange(p), np.full(p, -1)]), np.ones(p)


def edge_differences(common: Floats, edges: NDArray[np.int64]) -> Floats:
    rows = np.vstack([common[:, :-1].T, np.zeros(len(common))])
    return rows[edges[:, 0]] - rows[edges[:, 1]]


def multipliers(
    data: Data, penalty: Penalty, common: Floats, specific: Floats, tol: float, max_iter: int
) -> Solution:
    """Minimise with each edge's slope times its length. The history is that of the smoothed criterion."""
    edges = penalty.edges
    history: list[Floats] = []
    per_type = len(edges) / data.diagonal.size
    forces, curvature = np.zeros((len(edges), len(common))), 0.03 * data.unit / per_type
    gap, previous = 1e-2, np.inf
    for _ in range(300):
        smoothed = penalty._replace(shift=forces / curvature, curvature=curvature)
        common, specific, steps, residual = newton(
            data, smoothed, common, specific, max(tol, gap / 100), max_iter
        )
        history.append(steps[1:] if history else steps)
        max_iter -= steps.size - 1
        wanted = forces + curvature * edge_differences(common, edges)
        size = np.linalg.norm(wanted, axis=1)
        limited = wanted * (penalty.slopes / np.maximum(size, penalty.slopes))[:, None]
        gap, forces = float(np.abs(limited - forces).max(initial=0)) / curvature, limited
        if max(residual, gap) <= tol or max_iter == 0:
            break
        if gap > previous / 10:  # Q is not convex, so with too little curvature the shifts go in circles
            curvature = min(8 * curvature, 3e4 * data.unit / per_type)
        previous = gap
    _join(common, edges[size <= penalty.slopes])
    return Solution(common, specific, np.concatenate(history), max(residual, gap))


def _join(common: Floats, closed: NDArray[np.int64]) -> None:
    """Make the rows that `closed` edges connect exactly equal, or exactly zero."""
    group = np.arange(common.shape[1])  # its last entry, index -1, stands for the row of zeros
    for i, j in closed.tolist():
        group[group == group[i]] = group[j]
    for label in np.unique(group[:-1]):
        members = np.flatnonzero(group[:-1] == label)
        common[:, members] = 0.0 if label == group[-1] else common[:, members].mean(axis=1, keepdims=True)
