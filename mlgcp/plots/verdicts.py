"""The tests of pairs, and the comparison of groups."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..analysis.groups import design_of
from ..analysis.pairs import pair_names, pooled_values
from ..analysis.pipeline import Analysis
from ..support.checks import Floats, instance
from .arguments import Pair, named_pairs
from .style import (
    COLOURS,
    DIVERGING,
    GREY,
    MOST_LABELS,
    WIDTH,
    axes,
    literal,
    name_panel,
    name_types,
    panels,
    styled,
)

_MOST_NUMBERS, _MOST_PANELS = 12, 6
_BLANK = "#EEEEEE"


@styled
def pairs(table: pd.DataFrame, *, relative: bool = False, ax: Axes | None = None) -> Axes:
    """A heat map of every pair's neighbours as a multiple of chance, with similar types side by side.

    The counts are below the diagonal and the model above it. A pair whose verdict is unclear gets only a
    small square, and a cross marks the model's cell where it misses or contradicts the count.

    Parameters
    ----------
    table
        The result of `pair_table`.
    relative
        Show the counts against shuffled labels instead, on both sides of the diagonal.
    ax
        Where to draw; by default, a new figure.

    Examples
    --------
    >>> import mlgcp
    >>> truth = mlgcp.Model([[1], [-1], [0]], [0.5] * 3, [0.04], [0.05] * 3, types=["oak", "ash", "elm"])
    >>> table = mlgcp.pair_table(mlgcp.analyse(mlgcp.simulate(truth, (0, 1, 0, 1), seed=0)))
    >>> len(pairs(table).texts)  # the one attested pair, as counted and in the model
    2
    """
    below, above, verdict = (
        ("relative",) * 2 + ("relative_verdict",) if relative else ("observed", "model", "verdict")
    )
    if (
        not isinstance(table, pd.DataFrame)
        or not {"type_a", below, above, verdict} <= {*table}
        or table.empty
    ):
        raise ValueError("this plot needs a result of mlgcp.pair_table")
    codes, labels = pd.factorize(np.concatenate([table["type_a"], table["type_b"]]))
    called, p = (table[verdict] != "unclear").to_numpy(), labels.size
    order = _alike_side_by_side(
        codes[: len(table)], codes[len(table) :], np.where(called, table[below], 1), p
    )
    column, row = np.sort(np.argsort(order)[codes].reshape(2, -1), axis=0)
    values, attested = np.full((p, p), np.nan), np.zeros((p, p), bool)
    values[row, column], values[column, row] = table[below], table[above]
    attested[row, column] = attested[column, row] = called

    limit = 2 if np.all(np.abs(values[attested] - 1.25) <= 0.75) else 4
    scale = ScalarMappable(LogNorm(1 / limit, limit), colormaps[DIVERGING].with_extremes(bad=_BLANK))
    side = min(WIDTH, 3.4 + 0.3 * p)
    ax = axes(ax, side, side - 0.4)
    colours = scale.to_rgba(values.clip(1 / limit, limit))
    ax.imshow(_tiles(colours, attested), extent=(-0.5, p - 0.5, p - 0.5, -0.5), interpolation="nearest")
    ax.plot([-0.5, p - 0.5], [-0.5, p - 0.5], color=GREY, lw=0.6)
    ticks = [tick for tick in (0.25, 0.5, 1, 2, 4) if 1 / limit <= tick <= limit]
    bar = ax.figure.colorbar(
        scale, cax=ax.inset_axes((1.02, 0.2, 0.04 if p < 30 else 0.02, 0.6)), extend="both"
    )
    bar.set_ticks(ticks, labels=[f"{tick:g}×" for tick in ticks])
    bar.minorticks_off()
    bar.set_label(f"neighbours, against {'shuffled labels' if relative else 'chance'}")

    keys = [Line2D([], [], marker="s", ms=4, color=GREY, ls="", label="could be chance")] * (not called.all())
    marked = (
        table["note"].fillna("").to_numpy() != ""
        if "note" in table and not relative
        else np.zeros_like(called)
    )
    if marked.any():
        shift, size = 0.3 * (p <= _MOST_NUMBERS), min(6, 300 / p)
        cross: dict[str, Any] = {
            "color": "black",
            "ms": size,
            "mew": size / 5,
            "label": "the model disagrees",
        }
        keys += ax.plot(row[marked] + shift, column[marked] - shift, "x", **cross)
    if keys:
        ax.legend(
            handles=keys, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderpad=0, handletextpad=0
        )
    for i, j in np.argwhere(attested) if p <= _MOST_NUMBERS else ():
        ink = "white" if colours[i, j, :3].mean() < 0.5 else "black"
        text = f"{values[i, j]:.{2 if values[i, j] < 1 else 1 if values[i, j] < 10 else 0}f}"
        ax.text(j, i, text, ha="center", va="center", fontsize=8, color=ink)
    name_types(ax, labels[order], labels[order])
    if not relative:
        ax.set_xlabel(f"counted below the diagonal, model above\n{ax.get_xlabel()}".strip(), fontsize=9)
    return ax


def _alike_side_by_side(i: np.ndarray, j: np.ndarray, multiples: Floats, p: int) -> np.ndarray:
    from scipy.cluster.hierarchy import leaves_list, linkage

    profiles = np.zeros((p, p))
    profiles[i, j] = profiles[j, i] = (multiples - 1) / (multiples + 1)
    np.fill_diagonal(profiles, profiles.max(axis=1))
    return leaves_list(linkage(profiles.round(9), "average", optimal_ordering=p <= MOST_LABELS))


def _tiles(colours: Floats, attested: np.ndarray) -> Floats:
    """Three by three pixels for each cell, of which one that is not attested colours only the middle."""
    pixels = np.where(attested[:, :, None], colours, to_rgba(_BLANK)).repeat(3, axis=0).repeat(3, axis=1)
    pixels[1::3, 1::3] = colours
    return pixels


@styled
def groups(analysis: Analysis, comparison: pd.DataFrame, *, pairs: Iterable[Pair] | None = None) -> Figure:
    """A dot for each subject and a bar at each group's mean, with a panel for each pair of types.

    Lines join the dots of a subject that was seen under several conditions.

    Parameters
    ----------
    analysis, comparison
        The results of `analyse`, and of `compare` for it.
    pairs
        The pairs to show; by default, the six with the smallest p-values.

    Examples
    --------
    >>> import mlgcp
    >>> x, y, patient = np.random.default_rng(0).random((3, 2000)) * [[1], [1], [10]]
    >>> about = {"image": patient // 1, "group": patient < 5}
    >>> cells = mlgcp.PointPattern(x, y, ["B", "T"] * 1000, (0, 1, 0, 1), **about)
    >>> analysis = mlgcp.analyse(cells)
    >>> [name.get_text() for name in groups(analysis, mlgcp.compare(analysis)).axes[0].get_xticklabels()]
    ['False', 'True']
    """
    instance("analysis", analysis, Analysis, " from analyse")
    design, types = design_of(analysis.pattern), analysis.pattern.labels
    if not isinstance(comparison, pd.DataFrame) or not {"measure", f"mean_{design.labels[0]}"} <= {
        *comparison
    }:
        raise ValueError("comparison must be the result of mlgcp.compare for this analysis")
    rows = comparison.set_index(["type_a", "type_b"])
    if pairs is None:
        pairs = rows["p_value"].sort_values(kind="stable").index[:_MOST_PANELS]
    chosen = [tuple(sorted(pair, key=types.index)) for pair in named_pairs(pairs, types, "analysis")]
    if unknown := [pair for pair in chosen if pair not in rows.index]:
        raise ValueError(f"the comparison has no row for {' with '.join(unknown[0])}")
    relative = rows["measure"].iloc[0] == "relative"
    values = pooled_values(analysis, design.sample_of_image, relative)
    columns = pd.MultiIndex.from_frame(pair_names(types))
    x = design.groups + 0.5 * (design.subjects * 0.618 % 1 - 0.5)  # the golden ratio spreads them evenly
    figure, grid = panels(len(chosen), 0.95, min(len(chosen), 3), share=False)
    figure.set_figheight(min(figure.get_figheight(), 0.8 + 2.8 * -(-len(chosen) // 3)))
    for ax, pair in zip(grid, chosen, strict=True):
        y, row = values[:, columns.get_loc(pair)], rows.loc[pair]
        ax.axhline(1, color=GREY, lw=0.7, ls=":")
        for subject in np.flatnonzero(np.bincount(design.subjects) > 1):
            ax.plot(x[design.subjects == subject], y[design.subjects == subject], color="#BBBBBB", lw=0.6)
        for g, label in enumerate(design.labels):
            ax.plot(
                x[design.groups == g],
                y[design.groups == g],
                "o",
                color=COLOURS[g % len(COLOURS)],
                alpha=0.7,
                mew=0,
            )
            ax.plot([g - 0.35, g + 0.35], [row[f"mean_{label}"]] * 2, color="black")
        names = [literal(label, 16) for label in design.labels]
        ax.set_xticks(range(len(names)), names, rotation=90 * (len("".join(names)) > 22))
        name_panel(ax, *pair, size=9)
        ax.set_title(f"{ax.get_title()}\nadjusted p = {row['p_adjusted']:.2g}", fontsize=9)
    figure.supylabel(f"neighbours, against {'shuffled labels' if relative else 'chance'}")
    return figure
