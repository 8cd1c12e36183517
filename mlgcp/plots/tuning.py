"""The choice of q and λ: cross-validation scores, and the loadings along a path of λ."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..analysis.results import Analysis, Refinement, as_analysis
from ..method.fitting import Fit
from ..method.selection import Choice, select
from ..support.checks import instance
from ..support.messages import silenced, warn
from .arguments import variable
from .style import COLOURS, GREY, MARKERS, WIDTH, new_figure, styled

_PENALTIES = {0.0: "ridge", 1.0: "lasso"}


@styled
def cross_validation(cv: xr.Dataset | Analysis | Refinement, choice: Choice | None = None) -> Figure:
    r"""Three views of the mean score :math:`CV(\xi, q, \lambda)`; lower is better.

    They are :math:`\min_\lambda CV` against q for each :math:`\xi`, beside the score with no penalty;
    all :math:`(q, \lambda)` at the chosen :math:`\xi`; and CV against :math:`\lambda` at the chosen q.

    Parameters
    ----------
    cv
        The result of `cross_validate`; or an analysis or refinement, which brings its own choice.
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
    if isinstance(cv, Analysis | Refinement):
        analysis = as_analysis(cv)
        cv, choice = analysis.cv, choice or analysis.choice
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
    if np.isfinite(choice.score) and not np.isclose(choice.score, chosen, rtol=1e-4):
        warn(f"The choice scored {choice.score:.6g}, not {float(chosen):.6g}: it was made from other scores.")
    figure = new_figure(WIDTH, 5.2)
    grid = figure.add_gridspec(2, 2, hspace=0.08)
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
    # Clip the colour scale, so that differences among the better scores show.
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


@styled
def path(fits: Sequence[Fit]) -> Figure:
    """Along the result of `fit_path`: the length of each row of α, and how much of the model is left.

    Examples
    --------
    >>> import mlgcp
    >>> figure = mlgcp.plots.path(mlgcp.fit_path(mlgcp.example_pcf(), 2, [0, 0.3, 1, 3], penalty="group"))
    >>> figure.axes[0].get_xlabel()
    'penalty λ'
    """
    instance("fits", fits, Sequence, " from fit_path")
    if not fits:
        raise ValueError("there are no fits to draw")
    for fit in fits:
        instance("each of fits", fit, Fit)
    if len({fit.model.types for fit in fits}) > 1:
        raise ValueError("the fits are of different types, and so not of one path")
    lam, models = np.array([fit.lam for fit in fits]), [fit.model for fit in fits]
    figure = new_figure(WIDTH, 3.2)
    left, right = figure.subplots(1, 2, sharex=True)
    lengths = [np.linalg.norm(model.alpha, axis=1) for model in models]
    left.plot(lam, lengths, color=COLOURS[0], linewidth=1, alpha=0.8 if models[0].p < 20 else 0.4)
    counts = {
        "rows that are not zero": [model.alpha.any(axis=1).sum() for model in models],
        "distinct rows": [len(np.unique(model.alpha, axis=0)) for model in models],
        "factors in use": [model.effective_q for model in models],
    }
    for (label, values), marker, line in zip(counts.items(), MARKERS, ("-", "--", ":"), strict=False):
        right.plot(lam, values, line, marker=marker, label=label)
    right.yaxis.set_major_locator(MaxNLocator(integer=True))
    left.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(lam[lam > 0].min(initial=1))), linscale=0.6)
    left.set(xlabel="penalty λ", ylabel="length of a type's row of α", xlim=(0, None))
    right.set(xlabel="penalty λ", ylabel="number", ylim=(0, None))
    figure.legend(loc="outside upper right", ncols=3)
    return figure
