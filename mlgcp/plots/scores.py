"""The scores of a cross-validation."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..method.selection import Choice, select
from ..support.warnings import silenced
from .arguments import variable
from .style import COLOURS, GREY, MARKERS, WIDTH, new_figure, styled

_PENALTIES = {0.0: "ridge", 1.0: "lasso"}


@styled
def cross_validation(cv: xr.Dataset, choice: Choice | None = None) -> Figure:
    r"""Three views of the mean score :math:`CV(\xi, q, \lambda)`; lower is better.

    They are :math:`\min_\lambda CV` against q for each :math:`\xi`, beside the score with no penalty;
    all :math:`(q, \lambda)` at the chosen :math:`\xi`; and CV against :math:`\lambda` at the chosen q.

    Parameters
    ----------
    cv
        The result of `cross_validate`.
    choice
        The point to mark with a star, from `select`; by default, the minimum.

    Examples
    --------
    >>> import mlgcp
    >>> model = mlgcp.Model([[1.0], [-1.0], [0.5]], sigma2=[1, 1, 1], phi=[5], psi=[2, 2, 2])
    >>> estimate = model.pcf(range(1, 20, 2)).to_dataset()
    >>> cv = mlgcp.cross_validate(estimate, q=[0, 1], lam=[0, 1], xi=[0], folds=3)
    >>> cross_validation(cv).axes[2].get_title()
    'ξ = 0, q = 1'
    """
    scores, errors = (
        variable(cv, name, "cross_validate", "xi", "q", "lam").sortby(["q", "lam"])
        for name in ("mean_score", "standard_error")
    )
    if choice is None:
        with silenced():  # the figure itself shows a choice on the edge
            choice = select(cv, "min")
    if choice.xi not in scores.xi or choice.q not in scores.q:
        raise ValueError(f"the choice, q = {choice.q} at xi = {choice.xi:g}, is not among these scores")
    chosen = scores.sel(xi=choice.xi, q=choice.q).sel(lam=choice.lam, method="nearest")
    figure = new_figure(WIDTH, 5.2)
    grid = figure.add_gridspec(2, 2)
    by_q, surface, by_lam = (
        figure.add_subplot(grid[where]) for where in (np.s_[0, 0], np.s_[:, 1], np.s_[1, 0])
    )
    _against_q(by_q, scores)
    _star(by_q, choice.q, float(chosen))
    _surface(surface, scores.sel(xi=choice.xi), chosen)
    _against_lam(by_lam, scores.sel(xi=choice.xi, q=choice.q), chosen)

    best = int(np.nanargmin(scores.values))
    threshold = scores.values.flat[best] + errors.values.flat[best]
    if by_lam.get_ylim()[0] < threshold < by_lam.get_ylim()[1]:
        line = by_lam.axhline(threshold, color=GREY, lw=0.8, ls=":", label="minimum + 1 SE")
        by_lam.legend(handles=[line], fontsize=8)
    return figure


def _against_q(ax: Axes, scores: xr.DataArray) -> None:
    best = scores.min("lam")
    if float(scores.lam[0]) == 0 and scores.lam.size > 1:
        ax.plot(scores.q, scores[0, :, 0], "x--", color=GREY, lw=1, label="no penalty")
    for n, xi in enumerate(scores.xi.values):
        label = f"ξ = {xi:g}" + (f", {_PENALTIES[xi]}" if xi in _PENALTIES else "")
        ax.plot(
            scores.q, best[n], marker=MARKERS[n % len(MARKERS)], color=COLOURS[n % len(COLOURS)], label=label
        )
    ax.set(xlabel="number of factors q", ylabel="CV score", title="The best λ for each q")
    ax.set_xticks(scores.q.values[:: -(-scores.q.size // 12)])
    # Unpenalised fits can score far worse than all others, which would flatten the curves that matter.
    low, high = float(best.min()), float(best.max())
    if ax.get_ylim()[1] > high + (high - low) > high:
        ax.set_ylim(low - 0.08 * (high - low), high + 0.5 * (high - low))
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + 0.15 * -(-len(ax.lines) // 2) * (top - bottom))  # room for the legend
    ax.legend(loc="upper right", ncols=2, fontsize=8, frameon=True, edgecolor="none")


def _surface(ax: Axes, scores: xr.DataArray, chosen: xr.DataArray) -> None:
    # The colours are spent on the better scores; all that are worse share the lightest.
    top = float(np.nanquantile(scores, 0.8))
    picture = ax.imshow(scores.T, origin="lower", aspect="auto", interpolation="nearest", vmax=top)
    ax.figure.colorbar(picture, ax=ax, label="CV score", extend="max", aspect=35)
    columns = np.arange(0, scores.q.size, -(-scores.q.size // 12))
    rows = np.arange(0, scores.lam.size, -(-scores.lam.size // 20))
    ax.set_xticks(columns, [str(q) for q in scores.q.values[columns]])
    ax.set_yticks(rows, _short(scores.lam.values[rows]))
    ax.set(xlabel="number of factors q", ylabel="penalty λ", title=f"ξ = {float(scores.xi):g}")
    _star(ax, list(scores.q.values).index(chosen.q), list(scores.lam.values).index(chosen.lam))


def _against_lam(ax: Axes, scores: xr.DataArray, chosen: xr.DataArray) -> None:
    lam = scores.lam.values
    ax.plot(lam, scores, "o-", color=COLOURS[0])
    _star(ax, float(chosen.lam), float(chosen))
    if lam[0] > 0:
        ax.set_xscale("log")
        if lam[-1] < 100 * lam[0]:
            ticks = lam[:: -(-lam.size // 5)]
            ax.set_xticks(ticks, _short(ticks))
            ax.minorticks_off()
    elif lam.size > 1:
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(lam[1]) + 1e-9), linscale=0.6)
    ax.set(xlabel="penalty λ", ylabel="CV score", title=f"ξ = {float(scores.xi):g}, q = {int(scores.q)}")
    ax.ticklabel_format(axis="y", useOffset=False)


def _short(values: np.ndarray) -> list[str]:
    return [f"{float(f'{value:.2g}'):g}" for value in values]


def _star(ax: Axes, x: float, y: float) -> None:
    ax.plot(x, y, "*", ms=13, mfc="white", mec="black", mew=0.9, zorder=5)
