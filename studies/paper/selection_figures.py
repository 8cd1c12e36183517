"""The figures that the chapters on five and on ten types share."""

import matplotlib.pyplot as plt
import numpy as np
import seaborn as sns
import xarray as xr
from matplotlib.figure import Figure

from . import designs
from .selection import STRATEGIES


def scores(study: xr.Dataset) -> Figure:
    """The median cross-validation score against q and against λ."""
    median = study.score.mean("fold").median("replicate")
    figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 3.1), sharey=True)
    left.plot(study.q, median.sel(lam=0), "s-", color="C1", label="λ = 0")
    left.plot(study.q, median.min("lam"), "o-", color="C0", label="the best λ for each q")
    left.axvline(study.attrs["true_q"], color="grey", ls=":")
    left.set(xlabel="number of factors q", ylabel="median CV score", xticks=study.q.values)
    left.legend()
    positive = median.isel(lam=slice(1, None))
    shown = sorted({study.attrs["true_q"] - 1, study.attrs["true_q"], int(study.q[-1])} & {*study.q.values})
    for n, q in enumerate(shown):
        right.semilogx(positive.lam, positive.sel(q=q), marker="^Dv"[n], color=f"C{n + 2}", label=f"q = {q}")
    right.set(xlabel="penalty λ")
    right.legend()
    return figure


def choices(study: xr.Dataset) -> Figure:
    """How often each effective q is chosen, by strategy and rule."""
    values = xr.DataArray(np.arange(int(study.q[-1]) + 1), dims="effective")
    shares = designs.mean(100 * (study.effective_q == values))
    figure, axes = plt.subplots(1, 3, figsize=(7.5, 2.8), sharey=True)
    for ax, strategy in zip(axes, STRATEGIES[2:], strict=True):
        ax.axvspan(study.attrs["true_q"] - 0.5, study.attrs["true_q"] + 0.5, color="0.9")
        for rule, shift in zip(study.rule.values, (-0.2, 0.2), strict=True):
            part = shares.sel(strategy=strategy, rule=rule)
            ax.bar(values + shift, part.value, 0.4, yerr=part.error, label=rule, error_kw={"lw": 0.7})
        ax.set(title=strategy, xlabel="effective q", xticks=values.values)
    axes[0].set_ylabel("patterns (%)")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def error_distributions(study: xr.Dataset) -> Figure:
    """Each pattern's root mean square error over the entries, by strategy and rule."""
    errors = np.sqrt((study.error**2).groupby("measure").mean())
    figure, axes = plt.subplots(1, 3, figsize=(7.5, 3.6), sharey=True)
    for ax, measure in zip(axes, ("alpha_alpha", "sigma2", "psi"), strict=True):
        frame = errors.sel(measure=measure).to_dataframe("error").reset_index()
        style = {"fliersize": 1.5, "linewidth": 0.7, "gap": 0.15, "log_scale": measure == "psi"}
        sns.boxplot(frame, x="error", y="strategy", hue="rule", ax=ax, legend=ax is axes[0], **style)
        ax.set(xlabel=f"error in {designs.MEASURES[measure]}", ylabel="")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    axes[0].get_legend().remove()
    return figure


def accuracy(study: xr.Dataset, paper: xr.DataArray | None) -> Figure:
    """Our RMSEs with two standard errors, beside the paper's if it has any for this design."""
    ours = designs.rmse(study.error)
    ours["paper"] = np.nan * ours.value if paper is None else paper.reindex_like(ours.value)
    ours = ours.stack(row=("strategy", "rule")).drop_sel(row=[(STRATEGIES[0], "1-SE")])
    rows = ours.row.values
    figure, axes = plt.subplots(1, 4, figsize=(7.5, 1.2 + 0.27 * len(rows)), sharey=True)
    places = np.arange(len(rows))
    for ax, (measure, name) in zip(axes, designs.MEASURES.items(), strict=True):
        part = ours.sel(measure=measure)
        ax.errorbar(part.value, places, xerr=2 * part.error, fmt="o", label="ours")
        if paper is not None:
            ax.plot(part.paper, places, "x", ms=6, label="the paper")
        ax.set(xlabel=f"RMSE of {name}", xlim=(0, 1.05 * ax.get_xlim()[1]))
        ax.grid(axis="y", color="0.92")
    axes[0].set_yticks(places, [f"{strategy}: {rule}" for strategy, rule in rows])
    axes[0].invert_yaxis()
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
