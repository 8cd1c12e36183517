"""Maps of what was observed: points and covariates."""

from collections.abc import Iterable
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..space.pattern import PointPattern
from ..space.window import Window
from ..support.checks import instance
from ..support.text import listed
from .style import COLOURS, GREY, MARKERS, as_maps, legend, literal, literals, name_panel, panels, styled

_MOST_PANELS = 96
_MOST_COLOURS = 7


@styled
def points(
    pattern: PointPattern,
    types: Iterable[str] | None = None,
    *,
    image: str | None = None,
    separate: bool | None = None,
) -> Figure:
    """Map the points in their window, with a panel for each image or for each type.

    Parameters
    ----------
    pattern
        The points.
    types
        The types to show; by default, all.
    image
        The one image to show; by default, all.
    separate
        Give each type a panel, which needs a single image. By default this is done from 8 to 96 types.
        Where types share a panel, the seven most abundant have a colour and the others are grey.

    Examples
    --------
    >>> import mlgcp
    >>> pattern = mlgcp.PointPattern([1, 5, 9], [2, 4, 3], ["oak", "ash", "oak"], (0, 10, 0, 5), unit="m")
    >>> [ax.get_title() for ax in points(pattern, separate=True).axes]
    ['ash (1)', 'oak (2)']
    """
    instance("pattern", pattern, PointPattern)
    if types is not None:
        pattern = pattern.select(types)
    if image is not None and str(image) not in pattern.images:
        raise ValueError(f"there is no image {image!r}; the images are {listed(pattern.images)}")
    images = list(range(len(pattern.images))) if image is None else [pattern.images.index(str(image))]
    p = len(pattern.labels)
    if separate is None:
        separate = len(images) == 1 and _MOST_COLOURS < p <= _MOST_PANELS
    if separate and len(images) > 1:
        raise ValueError(f"a panel for each type needs one image: give image=, such as {pattern.images[0]!r}")

    wanted = p if separate else len(images)
    xmin, xmax, ymin, ymax = pattern.windows[images[0]].bounds
    one_window = all(pattern.windows[m] == pattern.windows[images[0]] for m in images)
    figure, grid = panels(min(wanted, _MOST_PANELS), (ymax - ymin) / (xmax - xmin), share=one_window)
    note = f"The first {len(grid)} of {wanted} {'types' if separate else 'images'}" * (wanted > len(grid))
    columns = grid[0].get_gridspec().ncols  # type: ignore[union-attr]
    panel_width = figure.get_figwidth() / columns
    counts = np.bincount(pattern.codes[np.isin(pattern.image_codes, images)], minlength=p)
    coloured = np.sort(np.argsort(-counts, kind="stable")[:_MOST_COLOURS])

    for n, ax in enumerate(grid):
        m = images[0 if separate else n]
        shown = (pattern.image_codes == m) & ((pattern.codes == n) if separate else True)
        size = np.clip(20 * panel_width / np.sqrt(max(shown.sum(), 1)), 0.35, 1.2 + panel_width / 1.5)
        if separate:
            layers = [(shown, COLOURS[0], "o")]
            name_panel(ax, pattern.labels[n], after=f" ({counts[n]:,})")
        else:
            layers = [(shown & ~np.isin(pattern.codes, coloured), "#BBBBBB", "o")]
            looks = sorted(zip(coloured, COLOURS, MARKERS, strict=False), key=lambda look: -counts[look[0]])
            layers += [(shown & (pattern.codes == code), colour, marker) for code, colour, marker in looks]
            name_panel(ax, pattern.images[m] if len(pattern.images) > 1 else "")
        for rows, colour, marker in layers:
            ax.plot(pattern.x[rows], pattern.y[rows], marker, color=colour, ms=size, mew=0, rasterized=True)
        _outline(ax, pattern.windows[m])
    if separate:
        figure.suptitle(note)
    else:
        entries = [f"{literal(pattern.labels[code], 28)} ({counts[code]:,})" for code in coloured]
        keys = [Line2D([], [], color=COLOURS[n], marker=MARKERS[n], ls="") for n in range(len(entries))]
        if p > len(coloured):
            entries.append(f"{p - len(coloured)} more ({counts.sum() - counts[coloured].sum():,})")
            keys.append(Line2D([], [], color="#BBBBBB", marker="o", ls=""))
        across = 4 if max(map(len, entries)) * 14 < 30 * figure.get_figwidth() else 2
        legend(figure, keys, entries, loc="outside upper center", ncols=across, title=note or None)
    as_maps(figure, grid, pattern.unit)
    return figure


@styled
def covariates(layers: xr.Dataset, *, unit: str = "") -> Figure:
    """Map each covariate, on a colour scale that spans the middle 99% of its values.

    Missing pixels stay blank.

    Parameters
    ----------
    layers
        Covariates over (y, x), as `read_covariates` gives them.
    unit
        The name of the unit of length, for the axes.

    Examples
    --------
    >>> layers = xr.Dataset({"slope": (("y", "x"), [[0.0, 1.0], [2.0, 3.0]])}, {"x": [0, 5], "y": [0, 5]})
    >>> covariates(layers, unit="m").axes[0].get_title()
    'slope'
    """
    instance("layers", layers, xr.Dataset)
    names = [name for name, layer in layers.data_vars.items() if layer.ndim]
    if not names or any(set(layers[name].dims) != {"y", "x"} for name in names):
        raise ValueError("layers must hold at least one covariate, and each must be over (y, x)")
    aspect = (float(np.ptp(layers.y.values)) or 1) / (float(np.ptp(layers.x.values)) or 1)
    columns = min(len(names), 3 if aspect < 1.2 else 4)
    figure, grid = panels(len(names), 0.72 * aspect, columns)
    for ax, name in zip(grid, names, strict=True):
        values = layers[name].transpose("y", "x").values
        options: dict[str, Any] = {}
        levels = None
        if values.dtype.kind not in "fiu":
            named = pd.Series(values.ravel(), dtype=object)
            codes, levels = pd.factorize(named.where(named != ""), sort=True)
            values = np.ma.masked_less(codes.reshape(values.shape), 0)
            colours = mpl.colormaps["viridis"].resampled(max(len(levels), 1))
            options = {"cmap": colours, "vmin": -0.5, "vmax": len(levels) - 0.5}
        elif np.isfinite(values).any():
            # A few extreme pixels must not use up the colours.
            options = dict(zip(("vmin", "vmax"), np.nanquantile(values, [0.005, 0.995]), strict=True))
            options = options if options["vmin"] < options["vmax"] else {}
        mesh = ax.pcolormesh(layers.x.values, layers.y.values, values, rasterized=True, **options)
        bar = figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.04, 1)), ticks=MaxNLocator(4))
        if levels is not None:
            step = -(-len(levels) // 8) or 1
            bar.set_ticks(range(0, len(levels), step), labels=literals(levels[::step]))
        bar.ax.tick_params(labelsize=8)
        name_panel(ax, name)
    as_maps(figure, grid, unit or layers.attrs.get("unit", ""))
    return figure


def _outline(ax: Axes, window: Window) -> None:
    xmin, xmax, ymin, ymax = window.bounds
    if window.polygon is None:
        rings = [np.array([[xmin, ymin], [xmax, ymin], [xmax, ymax], [xmin, ymax], [xmin, ymin]])]
    else:
        import shapely

        rings = [shapely.get_coordinates(r) for r in shapely.get_rings(shapely.get_parts(window.polygon))]
    for ring in rings:
        ax.plot(*ring.T, color=GREY, lw=0.7)
    ax.margins(0.01)
