"""The estimate of g beside spatstat, SciPy's k-d tree and a bare loop, and on ten times the area."""

import io
import itertools
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

import mlgcp
from mlgcp.method.numerics import pair_sums
from mlgcp.support.checks import Floats
from mlgcp.support.compilation import kernel
from mlgcp.support.tasks import run_tasks

from .measure import BANDWIDTH, LAGS, Figures, forest, in_new_process, timed

_REACH = LAGS[-1] + BANDWIDTH


def nine_species() -> Figures:
    trees = forest().select(mlgcp.example_pcf()["type"].values)
    figures = {"pcf9": _estimate(trees, 21)}
    # Radii off the census's 10 cm lattice, since the two differ in how they count ties.
    radii = np.linspace(0, _REACH, 26) + np.pi / 1e4
    figures["kdtree"], counts = timed(lambda: _count_with_trees(trees, radii), 3)
    figures["kdtree_mismatches"] = int((_count(trees, radii) != counts).sum())
    has_spatstat = ["Rscript", "-e", "library(spatstat)"]
    if shutil.which("Rscript") and subprocess.run(has_spatstat, capture_output=True).returncode == 0:
        figures |= _spatstat(trees)
    return figures


def all_species() -> Figures:
    trees = forest()
    pairs = _count(trees, np.array([0, _REACH])).sum()
    x, y = trees.x[:1024].copy(), trees.y[:1024].copy()
    _square_roots(x, y, 1)
    floor, _ = timed(lambda: run_tasks(lambda _: _square_roots(x, y, int(pairs / 1024 / 16)), range(16)), 3)
    return {"pcf86": _estimate(trees, 5), "pairs86": pairs, "floor86": floor}


def larger_area() -> Figures:
    return {f"tenfold_{name}": value for name, value in in_new_process(_ten_plots).items()}


def _ten_plots() -> Figures:
    trees = forest()
    across, up = np.array(list(itertools.product(range(0, 2000, 1000), range(0, 2500, 500)))).T
    x, y = (trees.x + across[:, None]).ravel(), (trees.y + up[:, None]).ravel()
    types = pd.Categorical.from_codes(np.tile(trees.codes, 10), trees.labels)
    one = _estimate(trees, 3)
    ten = _estimate(mlgcp.PointPattern(x, y, types, (0, 2000, 0, 2500)), 1)
    return {"seconds": ten, "ratio": ten / one, "points": x.size}


def _estimate(trees: mlgcp.PointPattern, repeats: int) -> float:
    return timed(lambda: mlgcp.cross_pcf(trees, lags=LAGS, bandwidth=BANDWIDTH), repeats)[0]


def _count_with_trees(trees: mlgcp.PointPattern, radii: Floats) -> Floats:
    p = len(trees.labels)
    indices = [cKDTree(np.column_stack([trees.x, trees.y])[trees.codes == i]) for i in range(p)]
    counts = np.zeros((p, p, radii.size - 1))
    for i, j in zip(*np.triu_indices(p), strict=True):
        counts[i, j] = indices[i].count_neighbors(indices[j], radii, cumulative=False)[1:] / (1 + (i == j))
    return counts


def _count(trees: mlgcp.PointPattern, radii: Floats) -> Floats:
    """Pairs by (type i <= type j, annulus), from the estimator's own kernel with every weight made 1."""
    p, side = len(trees.labels), 1e18
    weights, codes = np.full(len(trees), side), trees.codes.astype(np.int32)
    grid = pair_sums.sort_points(trees.x, trees.y, weights, codes, 1000.0, 500.0, radii[-1])
    bins = pair_sums.make_bins((radii[1:] + radii[:-1]) / 2, (radii[1] - radii[0]) / 2)
    sums = np.zeros((p, 1, bins.edges.size - 1, p))
    sources = np.argsort(grid.code[: len(trees)], kind="stable")
    pair_sums.add_pairs(sources, grid, bins, pair_sums.Overlap(side, side, np.empty((0, 0)), 0.0), sums)
    middles = (bins.edges[1:] + bins.edges[:-1])[:, None] / 2
    counts = np.einsum("ibj,bk->kij", sums[:, 0], (radii[:-1] < middles) & (middles < radii[1:]))
    return (np.triu(counts) + np.triu(counts.transpose(0, 2, 1), 1)).transpose(1, 2, 0).round()


def _spatstat(trees: mlgcp.PointPattern) -> Figures:
    """spatstat smooths on a grid, which only a continuous kernel survives: both sides use Epanechnikov's."""
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame({"x": trees.x, "y": trees.y, "code": trees.codes}).to_csv(
            file := Path(folder) / "trees.csv"
        )
        script = Path(__file__).with_name("spatstat.R")
        output = subprocess.run(["Rscript", script, file], capture_output=True, text=True, check=True).stdout
    theirs = pd.read_csv(io.StringIO(output))
    seconds, ours = timed(
        lambda: mlgcp.cross_pcf(trees, lags=LAGS, bandwidth=BANDWIDTH, kernel="epanechnikov"), 5
    )
    matched = ours["g"].values[theirs["i"], theirs["j"], theirs["k"]]
    return {
        "spatstat": theirs["seconds"][0],
        "pcf9_epanechnikov": seconds,
        "spatstat_difference": np.abs(theirs["g"] / matched - 1).max(),
    }


@kernel()
def _square_roots(x: Floats, y: Floats, rounds: int) -> float:
    total = 0.0
    for turn in range(rounds):
        own_x, own_y = x[turn % x.size], y[turn % x.size]
        for j in range(x.size):
            total += np.sqrt((x[j] - own_x) ** 2 + (y[j] - own_y) ** 2)
    return total
