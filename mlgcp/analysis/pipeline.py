"""From a pattern to a fitted model in one call, with an account of what was done and what to distrust."""

from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..method.correlation import FAMILIES
from ..method.criterion import DIMS
from ..method.intensity import Intensity, fit_intensity
from ..method.numerics.lags import choose_lags
from ..method.pcf import checked_counts
from ..method.result import Fit
from ..method.selection import Choice
from ..space.pattern import PointPattern
from ..support.checks import Floats, increasing_lags, instance, one_of, positive, sorted_values, whole
from ..support.constants import ANALYSIS_STARTS, MOST_FACTORS, SEARCH_TOLERANCE
from ..support.tasks import side_by_side, single_threaded_blas
from ..support.text import counted, length
from ..support.version import __version__
from ..support.warnings import silenced, warn
from .background import first_background, fit_contrasts
from .cautions import about_choice, about_fit, about_inhibition, about_points
from .choice import choose_lam, choose_q
from .edge_balance import corrected_pcf, hard_core
from .evidence import any_attested, with_evidence
from .weights import make_criterion


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """What `analyse` returns.

    Attributes
    ----------
    pattern, intensity
        The points and their fitted trend.
    pcf : xarray.Dataset
        As from `cross_pcf`. Its ``g`` is the corrected estimate, which was fitted with ``weight``;
        ``uncorrected`` is the plain one, and ``pairs`` the number of pairs to expect where g is 1. It also
        holds the tests of pairs, which `pair_table` sets out.
    cv : xarray.Dataset
        As from `cross_validate`, with ``signal_to_noise(q)``, by which q was chosen: its
        attribute ``threshold`` is what a factor had to reach.
    choice : Choice
        The chosen q and λ, with their cross-validation score.
    fit : Fit
        The final fit; the estimates are in ``fit.model``.
    settings
        What was used, by name.
    method, cautions
        Sentences on what was done, and on what to distrust.
    """

    pattern: PointPattern
    intensity: Intensity
    pcf: xr.Dataset
    cv: xr.Dataset
    choice: Choice
    fit: Fit
    settings: dict[str, Any]
    method: tuple[str, ...]
    cautions: tuple[str, ...]

    def _title(self) -> str:
        return f"Analysis of {counted(len(self.pattern), 'point')} of {self.fit.model.p} types"

    def __repr__(self) -> str:
        return "\n  ".join([self._title(), *self.method, *(f"Caution: {line}" for line in self.cautions)])

    def _repr_html_(self) -> str:
        def section(title: str, lines: tuple[str, ...]) -> str:
            items = "".join(f"<li>{escape(line)}</li>" for line in lines)
            return f"<p><b>{title}</b></p><ul>{items}</ul>" if lines else ""

        text = section(self._title(), self.method) + section("Cautions", self.cautions)
        return f'<div class="tex2jax_ignore mathjax_ignore">{text}</div>{self.fit.model._repr_html_()}'


def analyse(
    pattern: PointPattern,
    covariates: xr.Dataset | None = None,
    *,
    smooth: str | None = None,
    q: ArrayLike | None = None,
    lags: ArrayLike | None = None,
    bandwidth: float | None = None,
    family: str = "exponential",
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    relative: bool = False,
) -> Analysis:
    r"""Fit the trends, estimate g, test every pair, choose the number of factors, and minimise

    .. math:: \sum_{i,j,k} w_{ijk} \big(\log \hat g_{ij}(t_k) - \log g_{ij}(t_k)\big)^2
              + \frac{\lambda}{2} \sum_{i,l} \alpha_{il}^2 + \sum_i \log^2(\psi_i / m).

    This is more accurate than the paper's estimator, which `fit` and `cross_validate` give. The weights
    are approximate inverse variances, and m is the types' typical scale. A factor is kept if it stands out
    from what independent types, as clumped as these, would show. λ is 22 over the types' mean variance,
    unless cross-validation clearly prefers a quarter or four times that. The estimate of g leaves out pairs
    at distance 0, and is corrected for types that happen to lie near the edge. Distances at which all points
    keep apart are not fitted. With over 100 types, λ and the random starts are compared on lags pooled into
    six rings, and the best start is then fitted to every lag.

    Parameters
    ----------
    pattern
        The points, of two or more types.
    covariates, smooth
        The trend, as in `fit_intensity`. By default it is constant.
    q
        The number of common factors, or several from which to choose. By default, up to 10, and fewer
        than there are types.
    lags, bandwidth
        The distances, at least three, and the uniform kernel's half-width, as in `cross_pcf`. By default,
        each of its annuli is cut in two.
    family
        The correlation function; see `Model`.
    seed
        Seeds the random starts and the folds.
    workers, scheduler, progress
        As in `cross_validate`; a long count of pairs has a bar too. They do not affect the result.
    relative
        Fit the contrasts between types on an unknown background that they all share, such as tissue or
        streets. The window then need only hold the points. What all types have in common is not identified,
        so each factor's loadings sum to zero, and correlations are those of what is left. Maps, intervals,
        the test of fit and `refine` need the background, and refuse such an analysis.

    Examples
    --------
    >>> import mlgcp
    >>> truth = mlgcp.Model([[1.0], [0.8], [-0.8]], sigma2=[0.5, 0.5, 0.5], phi=[0.04], psi=[0.02] * 3)
    >>> result = mlgcp.analyse(mlgcp.simulate(truth, (0, 1, 0, 1), counts=1000, seed=0), progress=False)
    >>> result.choice.q, bool(result.fit.model.correlation().loc["1", "3"] < 0)
    (1, True)
    """
    p = checked_counts(pattern).shape[1]
    family, seed = one_of("family", family, FAMILIES), whole("seed", seed)
    instance("relative", relative, bool)
    candidates = _candidates(q, p, relative)
    lags, bandwidth = _annuli(pattern, lags, bandwidth)
    intensity = fit_intensity(pattern, covariates, smooth=smooth)
    with silenced():  # the cautions will say what matters
        pcf = corrected_pcf(pattern, intensity, lags, bandwidth, workers, progress)
    skipped = hard_core(pcf)
    pcf, maps = with_evidence(pattern, intensity, pcf, skipped, workers)
    if relative:
        pcf = first_background(pcf)
    criterion, (chosen, ratios) = side_by_side(
        lambda: make_criterion(pcf.isel(lag=slice(skipped, None)), family),
        lambda: choose_q(maps, any_attested(pcf), candidates, relative),
        workers=workers,
    )
    with silenced(), single_threaded_blas():
        if relative:
            criterion, _ = fit_contrasts(
                criterion, chosen, criterion.lam, seed=seed, starts=2, workers=workers
            )
        cv = criterion.cross_validate(
            ratios["q"].values, seed=seed, workers=workers, scheduler=scheduler, progress=progress
        ).assign(signal_to_noise=ratios)
        choice = choose_lam(cv, chosen, criterion.lam)
        how: dict[str, Any] = {"seed": seed, "starts": ANALYSIS_STARTS, "workers": workers}
        if relative:
            criterion, result = fit_contrasts(criterion, choice.q, choice.lam, **how)
            for name in ("g", "pairs", "background"):
                pcf[name][:, :, skipped:] = criterion.pcf[name].values
        else:
            result = criterion.fit(choice.q, choice.lam, **how)
    pcf["weight"] = DIMS, np.pad(criterion.options["weights"], ((0, 0), (0, 0), (skipped, 0)))
    settings = {
        "trend": intensity.description,
        "lags": result.lags.size,
        "first_lag": float(result.lags[0]),
        "last_lag": float(result.lags[-1]),
        "bandwidth": bandwidth,
        "family": family,
        "q": choice.q,
        "lam": choice.lam,
        "lam_multiple": choice.lam / criterion.lam,
        "xi": choice.xi,
        "psi_centre": criterion.options["psi_prior"][0],
        "folds": cv.sizes["fold"],
        "seed": seed,
        "relative": int(relative),
        "mlgcp_version": __version__,
    }
    cautions = [
        *about_points(pattern, pcf),
        *about_inhibition(pcf, result.lags),
        *about_choice(choice.q, candidates, ratios, p - relative),
        *about_fit(result, pattern.unit),
    ]
    cautions.sort(key=lambda caution: caution.category is None)  # the gravest first
    for text, category in cautions:
        if category is not None:
            warn(text, category)
    method = _method(settings, candidates, result.model.effective_q, pattern.unit)
    return Analysis(
        pattern, intensity, pcf, cv, choice, result, settings, method, tuple(c.text for c in cautions)
    )


def reestimate(analysis: Analysis, pattern: PointPattern) -> tuple[xr.Dataset, Fit]:
    """The whole estimation on new points, with the same lags, q and multiple of the default λ."""
    with silenced():
        pcf = corrected_pcf(
            pattern, analysis.intensity.refit(pattern), analysis.fit.lags, analysis.pcf.attrs["bandwidth"]
        )
        criterion = make_criterion(pcf, analysis.fit.model.family)
        lam = criterion.lam * analysis.settings["lam_multiple"]
        return pcf, criterion.fit(analysis.fit.q, lam, start=analysis.fit.model, tol=SEARCH_TOLERANCE)


def _candidates(q: ArrayLike | None, p: int, relative: bool) -> list[int]:
    if q is None:
        return list(range(min(p - 1 - relative, MOST_FACTORS) + 1))
    values = [whole("q", value) for value in sorted_values("q", q)]
    if relative and values[-1] >= p:
        raise ValueError(
            f"{p} types have only {counted(p - 1, 'contrast')}, fewer than q = {values[-1]}: lower q"
        )
    if values[-1] > p:
        raise ValueError(f"q = {values[-1]} is more factors than there are types, {p}: lower q")
    return values


def _annuli(pattern: PointPattern, lags: ArrayLike | None, bandwidth: float | None) -> tuple[Floats, float]:
    given = (
        None if lags is None else increasing_lags(lags),
        None if bandwidth is None else positive("bandwidth", bandwidth),
    )
    distances, width = choose_lags(pattern.windows, checked_counts(pattern), *given)
    if lags is None and bandwidth is None:
        return (np.arange(2 * distances.size) + 0.5) * width, width / 2
    if distances.size < 3:
        raise ValueError(
            f"an analysis needs at least 3 lags, not {distances.size}: give more, or a smaller bandwidth"
        )
    return distances, width


def _method(used: dict[str, Any], candidates: list[int], in_use: int, unit: str) -> tuple[str, ...]:
    q, width = used["q"], used["bandwidth"]
    sentences = [
        f"Each type's trend is {used['trend']}.",
        f"Pairs of points were counted in {used['lags']} rings, each {length(2 * width, unit)} wide, out to "
        f"{length(used['last_lag'] + width, unit)}, with corrections for the window's edge.",
        f"The model, with {used['family']} correlation functions, was fitted by least squares. Precise "
        "counts weigh most, and the scale of each type's own clustering is drawn toward the typical "
        f"{length(used['psi_centre'], unit)}.",
    ]
    if used["relative"]:
        sentences.append(
            "The model is of contrasts between the types, on an unknown background that they share. What all "
            "types have in common is not identified, so each factor's loadings sum to zero, and a "
            "correlation says only how alike two types are beside the rest."
        )
    if len(candidates) == 1:
        sentences.append(f"The number of common factors was fixed at {q}.")
    elif q == 0:
        sentences.append("No common factor stood out from the noise, so the types are fitted as independent.")
    elif q == candidates[0]:
        sentences.append(
            f"The fewest common factors on offer, {q}, were used: no more stood out from the noise."
        )
    else:
        sentences.append(
            f"{counted(q, 'common factor')} stood out from the noise, of at most {candidates[-1]}."
        )
    if q:
        verdict = {
            0.25: "cut it to a quarter",
            1: "saw no clear reason to change it",
            4: "raised it fourfold",
        }
        sentences.append(
            f"A ridge penalty shrinks the loadings (λ = {used['lam']:.3g}). Its strength follows from how "
            f"much the types cluster; cross-validation {verdict[used['lam_multiple']]}."
        )
    if in_use < q:
        sentences.append(f"The penalty left {counted(in_use, 'factor')} in use.")
    return tuple(sentences)
