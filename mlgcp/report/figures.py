"""The report's figures, as images that a page can hold within itself."""

import base64
import io
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .. import plots
from ..analysis.maps import latent_maps
from ..plots.style import COLOURS, axes, styled
from ..space.pattern import commonest, counts_by_image, headline
from ..support.text import counted, listed
from .findings import Findings

_DPI = 140


class Picture(NamedTuple):
    source: str
    width: int
    caption: str
    alt: str


def draw_figures(found: Findings) -> dict[str, Picture]:
    analysis, model, pattern = found.analysis, found.model, found.analysis.pattern
    figures = _maps(found) | {"curves": _curves(found)}
    figures["points"] = _picture(
        plots.points(pattern),
        "The points that were analysed, inside the outline of their window.",
        f"Map of {headline(pattern)}. The commonest types: {commonest(pattern, 5)}.",
    )
    if analysis.cv.sizes["q"] > 1:
        figures["factors"] = _picture(
            _signal_to_noise(analysis.cv["signal_to_noise"][1:], analysis.choice.q),
            "How far each further factor stood out from the noise. Those up to the last that passes the "
            "dotted line are kept, provided that the first passes it by a wide margin.",
            f"Signal to noise ratio against the number of factors, of which {analysis.choice.q} were kept.",
        )
    if model.effective_q and model.p > 2:
        low, high = found.pairs["correlation"].agg(["min", "max"])
        figures["correlations"] = _picture(
            plots.correlations(model),
            "The correlation of every pair. Red pairs are dense in the same places, and blue pairs in "
            "different places. Similar types stand next to each other.",
            f"Heat map of the correlations between {model.p} types, from {low:.2f} to {high:.2f}.",
        )
    if found.intervals is not None and model.effective_q:
        figures["intervals"] = _picture(
            plots.intervals(found.intervals),
            f"Correlations with their {found.intervals.attrs['level']:.0%} intervals.",
            "Estimated correlations as dots, each on a line that spans its interval.",
        )
    if found.test is not None:
        figures["test"] = _picture(
            plots.envelopes(found.test),
            "Where the data depart most from the model, beside the bands that simulated patterns keep to.",
            f"Curves and their bands. Pairs that fail the test: {listed(found.misfits()) or 'none'}.",
        )
    return figures


def _curves(found: Findings) -> Picture:
    shown, pairs = "every pair", None
    if found.model.p > 4:
        shown, rows = (
            "the leading pairs and the commonest types",
            [found.leading(1)[:3], found.leading(-1)[:3]],
        )
        if not any(map(len, rows)):
            shown, rows = "the commonest types", [found.pairs.nlargest(3, "expected")]
        rows.append(found.own.nlargest(3 + -sum(map(len, rows)) % 3, "expected"))  # fills the last row
        pairs = [(row.a, row.b) for part in rows for row in part.itertuples()]
    return _picture(
        plots.pcf(found.analysis.pcf, found.model, pairs=pairs),
        f"Neighbours at each distance as a multiple of chance (the dotted line), for {shown}. "
        "Dots are counted from the data, and lines are the model. A single name is a type with itself.",
        f"Counted and fitted pair correlation against distance, for {shown}. The tables summarise them.",
    )


def _maps(found: Findings) -> dict[str, Picture]:
    analysis, pattern, q = found.analysis, found.analysis.pattern, found.model.effective_q
    image = pattern.images[int(np.log1p(counts_by_image(pattern)).sum(axis=1).argmax())]
    factors = f"{counted(q, 'factor')} (red is high, blue low), and " * bool(q)
    whose = "each type" if found.model.p <= 6 else "the commonest types"
    where = f" in image {image}" * (len(pattern.images) > 1)
    text = f"Maps of {factors}the estimated density of {whose}{where}."
    drawn = plots.maps(latent_maps(analysis.fit, pattern, analysis.intensity, image=image))
    figures = {
        "maps": _picture(drawn, f"{text} A step of 1 in log intensity is 2.7 times the density.", text)
    }
    if len(pattern.images) > 4:
        text = f"The points of image {image}, in which the types are best represented."
        figures["image"] = _picture(plots.points(pattern, image=image, separate=False), text, text)
    return figures


@styled
def _signal_to_noise(ratios: xr.DataArray, kept: int) -> Axes:
    ax = axes(None, 5.5, 2.6)
    for label, colour, part in (
        ("kept", COLOURS[0], ratios.q <= kept),
        ("not kept", "#AAAAAA", ratios.q > kept),
    ):
        if part.any():
            ax.bar(ratios.q[part], ratios[part].clip(0), 0.6, color=colour, label=label)
    ax.axhline(ratios.attrs["threshold"], color="black", lw=0.8, ls=":")
    ax.set_yscale("symlog", linthresh=1, linscale=0.3)
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.set(xlabel="number of factors", ylabel="signal to noise", xticks=ratios.q, ylim=(0, None))
    ax.set_xlim(float(ratios.q[0]) - 1, float(ratios.q[-1]) + 1)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _picture(drawn: Any, caption: str, alt: str) -> Picture:
    png = io.BytesIO()
    try:
        drawn.figure.savefig(png, format="png", dpi=_DPI, bbox_inches="tight", facecolor="white")
    finally:
        plt.close(drawn.figure)
    pixels = int.from_bytes(png.getvalue()[16:20])  # the width, from the PNG's header
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return Picture(source, round(pixels * 100 / _DPI), caption, alt)
