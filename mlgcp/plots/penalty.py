"""What a penalty does to the loadings."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..method.model import Model, as_model
from ..method.result import Fit
from ..support.checks import instance
from .style import COLOURS, DIVERGING, MARKERS, WIDTH, axes, literals, new_figure, styled


@styled
def loadings(model: Model | Fit, *, ax: Axes | None = None) -> Axes:
    """The matrix α, with a column for each type and exact zeros in grey.

    Examples
    --------
    >>> import mlgcp
    >>> ax = mlgcp.plots.loadings(mlgcp.fit(mlgcp.example_pcf(), q=3, lam=0.5, xi=1, starts=8))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['1', '2', '3']
    """
    model = as_model(model)
    if model.q == 0:
        raise ValueError("the model has no common factors, and so no loadings to draw")
    ax = axes(ax, WIDTH, 1.3 + 0.3 * model.q)
    limit = np.abs(model.alpha).max() or 1
    colours = colormaps[DIVERGING].with_extremes(bad="#999999")
    image = ax.imshow(np.ma.masked_equal(model.alpha.T, 0), colours, aspect="auto", vmin=-limit, vmax=limit)
    size = float(np.clip(430 / model.p, 2, 9))
    upright = sum(map(len, model.types)) > 60
    ax.set_xticks(range(model.p), literals(model.types), rotation=90 * upright, fontsize=size)
    ax.set_yticks(range(model.q), [str(l + 1) for l in range(model.q)])
    ax.set(xlabel="type", ylabel="factor")
    ax.figure.colorbar(image, ax=ax, label="loading α", aspect=8, pad=0.02)
    return ax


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
