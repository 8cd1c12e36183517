"""One figure for every comparison of estimators: a dot and its error bar, in a panel for each measure."""

from collections.abc import Mapping
from math import inf

import matplotlib.pyplot as plt
import xarray as xr
from matplotlib.figure import Figure


def dots(
    groups: Mapping[str, Mapping[str, xr.Dataset]],
    measures: Mapping[str, str],
    *,
    most: float = inf,
    line: float | None = None,
) -> Figure:
    """A row for each dataset of ``value`` and ``error`` over ``measure``, under its group's title.

    Bars reach two errors each way. A value above `most` is an arrow there, and `line` is marked.
    """
    rows: list[tuple[str, xr.Dataset | None]] = []
    for title, members in groups.items():
        rows += [(title, None)] if title else []
        rows += members.items()
    names = list(dict.fromkeys(name for name, result in rows if result is not None))
    size = 7.5, 0.9 + 0.2 * len(rows)
    figure, panels = plt.subplots(1, len(measures), figsize=size, sharey=True, squeeze=False)
    for ax, (measure, title) in zip(panels[0], measures.items(), strict=True):
        for y, (name, result) in enumerate(rows):
            if result is None:
                ax.axhline(y, color="0.9", lw=0.8)
                continue
            one, colour = result.sel(measure=measure), f"C{names.index(name)}"
            if one["value"] > most:
                ax.plot(most, y, ">", ms=5, color=colour, clip_on=False)
            else:
                ax.errorbar(one["value"], y, xerr=2 * one["error"].fillna(0), fmt="o", ms=4, color=colour)
        ax.locator_params(axis="x", nbins=3 if len(measures) > 3 else 5)
        ax.set_xlim(0 if line is None else None, min(ax.get_xlim()[1], most))
        if line is not None:
            ax.axvline(line, color="0.4", lw=0.8, ls=":")
        ax.set_title(title)
        ax.tick_params(labelsize=8)
        ax.tick_params(axis="y", length=0)
    panels[0, 0].set_yticks(range(len(rows)), [name for name, _ in rows])
    panels[0, 0].set_ylim(len(rows) - 0.4, -0.6)
    for label, (_, result) in zip(panels[0, 0].get_yticklabels(), rows, strict=True):
        label.set_fontweight("bold" if result is None else "normal")
    return figure
