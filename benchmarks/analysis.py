"""`analyse` and its report at full size: the 86 species, and a million cells in many images."""

import os
import tempfile
import warnings
from pathlib import Path

import numpy as np

import mlgcp
from mlgcp.analysis.evidence import with_evidence
from mlgcp.cli.main import main

from .measure import Figures, forest, in_new_process, timed


def tests_of_pairs() -> Figures:
    trees = forest()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mlgcp.DataWarning)
        mlgcp.analyse(trees.select(trees.labels[:3]))  # loads the kernels
        whole, result = timed(lambda: mlgcp.analyse(trees))
    skipped = result.pcf.sizes["lag"] - result.fit.lags.size
    tests = timed(lambda: with_evidence(trees, result.intensity, result.pcf, skipped), 3)[0]
    return {"analyse86": whole, "pairs_tests86": tests + timed(lambda: mlgcp.pair_table(result))[0]}


def million_cells() -> Figures:
    """30 simulated types on a field that is cut into 500 images, of 100 subjects in two groups."""
    random = np.random.default_rng(0)
    model = mlgcp.Model(random.normal(0, 0.5, (30, 3)), [0.5] * 30, [30, 50, 80], [40] * 30)
    shares = np.geomspace(1, 30, 30)
    field = mlgcp.simulate(model, (0, 25_000, 0, 20_000), 1e6 * shares / shares.sum(), resolution=20, seed=0)
    cells = field.to_frame()
    image = (cells["x"] // 1000 * 20 + cells["y"] // 1000).astype(int)
    cells[["x", "y"]] = (cells[["x", "y"]] % 1000).round(2)
    with tempfile.TemporaryDirectory() as folder:
        cells.assign(image=image, patient=image // 5, arm=image // 5 % 2).to_csv(
            Path(folder, "cells.csv"), index=False
        )
        figures = in_new_process(_command, CELLS=folder)
    return {f"million_{name}": value for name, value in figures.items()}


def _command() -> Figures:
    folder = Path(os.environ["CELLS"])
    options = "--image image --subject patient --group arm --window 0 1000 0 1000 --quiet --out"
    seconds, status = timed(
        lambda: main(["analyse", str(folder / "cells.csv"), *options.split(), str(folder)])
    )
    if status or not (folder / "groups.csv").exists():
        raise RuntimeError("the command did not compare the groups")
    return {"seconds": seconds}
