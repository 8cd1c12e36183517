"""Draw the picture that opens the book and the README, from the stored results."""

import io
import json
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from PIL import Image, PngImagePlugin

import mlgcp
from mlgcp.support.atomic import replacing

from .. import ROOT
from .store import STAMP, settings_of, stored

PATH = ROOT / "book" / "_static" / "cover.png"


def sources() -> dict[str, Any]:
    return {name: settings_of(name) for name in ("fit_bci85", "maps_bci")}


def draw() -> Figure:
    model, maps = stored("fit_bci85").model, stored("maps_bci").sel(trend="covariates")
    correlations = model.correlation().values
    # Species go in order of their angle in the plane of the two leading eigenvectors, cut at its widest gap.
    second, first = np.linalg.eigh(correlations)[1][:, -2:].T
    order = np.argsort(angles := np.arctan2(second, first))
    order = np.roll(order, -np.diff(angles[order], prepend=angles.max() - 2 * np.pi).argmax())
    matrix = np.where(np.eye(model.p), np.nan, correlations)[np.ix_(order, order)]
    with plt.style.context(mlgcp.plots.STYLE):
        figure = plt.figure(figsize=(9, 4.1))
        left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=[1, 1.02])[0]

        ax = left.subplots()
        image = ax.imshow(matrix, cmap="RdBu_r", vmin=-0.5, vmax=0.5, interpolation="nearest")
        ax.set(xticks=[], yticks=[], xlabel=f"{model.p} species, with similar ones side by side")
        ax.spines[:].set_visible(False)
        left.colorbar(image, label="correlation", shrink=0.7, extend="both", ticks=[-0.5, 0, 0.5])
        left.suptitle("Which species grow together", x=0.4)

        grid = right.subplots(2, sharex=True)
        for ax, layer, scale in zip(grid, maps["factors"], maps["phi"].values, strict=False):
            image = ax.imshow(layer, origin="lower", extent=(0, 1000, 0, 500), vmin=-2, vmax=2)
            ax.set(title=f"factor {layer['factor'].item()}, of scale {scale:.0f} m", ylabel="y (m)")
            ax.set_yticks([0, 250, 500])
        grid[-1].set_xlabel("x (m)")
        right.colorbar(
            image, ax=grid, label="standard deviations", shrink=0.7, extend="both", ticks=[-2, 0, 2]
        )
        right.suptitle("The hidden fields that they share")
    return figure


def write(path: Path = PATH) -> None:
    buffer, figure = io.BytesIO(), draw()
    figure.savefig(buffer, format="png", dpi=140)
    plt.close(figure)
    text = PngImagePlugin.PngInfo()
    text.add_text(STAMP, json.dumps(sources(), sort_keys=True))
    image = Image.open(buffer).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    with replacing(path) as scratch:
        image.save(scratch, "png", pnginfo=text, optimize=True)


if __name__ == "__main__":
    write()
