"""Patterns drawn from a fitted model and estimated as the data were: the basis of intervals and tests."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...method.fitting import Fit, fit
from ...method.intensity import Intensity
from ...method.model import Model, pack_model
from ...method.pcf import cross_pcf
from ...method.simulation import RESAMPLING_CELLS, field_grid, simulate_like
from ...space.pattern import PointPattern, checksum
from ...support.checks import Floats, number, whole
from ...support.messages import ConvergenceWarning, listed, named, silenced, warn
from ...support.tasks import run_tasks
from ...support.version import __version__
from ..estimator.contrasts import refuse_contrasts
from ..estimator.corrections import corrected_pcf
from ..likelihood.refinement import refit
from ..pipeline import reestimate
from ..results import Analysis, Refinement, data_of

Fitted = Analysis | Fit | Refinement

RESAMPLING_STARTS = 8  # at most, for the refit of each draw
UNCONVERGED_SHARE = 0.05  # fewer unconverged refits cannot fill the tails of a 95% interval


class Draw(NamedTuple):
    """One pattern's fitted model, and its estimate of g over (pair i ≤ j, lag)."""

    model: Model
    g: Floats
    converged: bool


class Source(NamedTuple):
    """A fitted model, the data behind it, and the way from any pattern to its estimate of g and its fit."""

    model: Model
    lags: Floats
    bandwidth: float
    pattern: PointPattern
    intensity: Intensity | None
    estimator: Callable[[PointPattern], Draw]
    settings: dict[str, Any]  # of the estimator
    record: dict[str, Any]  # what a result says of the fit that it belongs to


def source_of(result: Fitted, pattern: PointPattern | None, intensity: Intensity | None) -> Source:
    if not isinstance(result, Analysis | Fit | Refinement):
        raise TypeError(f"analysis must be a Fit or an Analysis or a Refinement, not {named(type(result))}")
    refuse_contrasts(result.model, "Intervals and the test of fit simulate patterns")
    if not isinstance(intensity, Intensity | None):
        raise ValueError("intensity must come from fit_intensity, so that each draw can refit it")
    if isinstance(result, Refinement):
        return _of_refinement(result, pattern, intensity)
    if isinstance(result, Fit):
        return _of_fit(result, pattern, intensity)
    if pattern is not None or intensity is not None:
        raise ValueError("an Analysis holds its own pattern and intensity: give those only with a Fit")
    return _least_squares(result.fit, result.pattern, result.intensity, partial(_as_analysed, result))


def _least_squares(
    result: Fit, pattern: PointPattern, intensity: Intensity | None, estimator: Callable[[PointPattern], Draw]
) -> Source:
    record = {"q": result.q, "lam": result.lam, "fit_objective": result.objective}
    bandwidth = result.settings["bandwidth"]
    return Source(
        result.model, result.lags, bandwidth, pattern, intensity, estimator, result.settings, record
    )


def _of_fit(result: Fit, pattern: PointPattern | None, intensity: Intensity | None) -> Source:
    if not isinstance(pattern, PointPattern):
        raise ValueError("a Fit does not hold its points: give pattern=, and intensity= if g had a trend")
    if result.settings["weights"] != "paper" or "bandwidth" not in result.settings:
        raise ValueError(
            "this Fit cannot be repeated on new points: it must be a fit to a result of cross_pcf, with the "
            "default weights. If it came from analyse, pass the Analysis"
        )
    pattern = pattern.select(result.model.types)
    # Its sum of squares tells whether these are the Fit's points. Fits saved by 0.1.0 lack the setting.
    recorded = result.settings.get("renormalised")
    for renormalise in (True, False) if recorded is None else (bool(recorded),):
        with silenced():
            g = _estimate_g(result, intensity, renormalise, pattern).g.values
        squares = (np.log(np.where(g > 0, g, 1)) - result.model.covariance(result.lags).values) ** 2
        if np.isclose(np.sum(g * squares * (1 + np.eye(len(g)))[:, :, None] / 2), result.loss, rtol=1e-6):
            estimator = partial(_as_by_hand, result, intensity, renormalise)
            return _least_squares(result, pattern, intensity, estimator)
    raise ValueError(
        f"this Fit was not made from that pattern and intensity (its trend: {result.settings.get('trend')})"
    )


def _of_refinement(refined: Refinement, pattern: PointPattern | None, intensity: Intensity | None) -> Source:
    used, (pattern, intensity) = refined.settings, data_of(refined, pattern, intensity)
    if "checksum" not in used:
        raise ValueError("this Refinement was saved by 0.2.0, which did not record its lags: refine again")
    if used["checksum"] != checksum(pattern):
        raise ValueError("this Refinement was not made from that pattern")
    estimator = partial(_as_refined, replace(refined, analysis=None), intensity)
    record = {"q": used["q"], "resolution": used["resolution"], "fit_objective": used["fit_objective"]}
    lags = np.array(used["lags"])
    return Source(refined.model, lags, used["bandwidth"], pattern, intensity, estimator, used, record)


def checked_level(level: float, draws: int) -> float:
    """The level, if there are draws enough for one of them to lie in each tail."""
    if (level := number("level", level, 0.5, 1)) == 1:
        raise ValueError("level must be below 1")
    if whole("draws", draws) < (least := fewest_draws(level)):
        raise ValueError(f"level {level:g} needs at least {least} draws, not {draws}")
    return level


def fewest_draws(level: float) -> int:
    return int(np.ceil(2 / (1 - level) - 1e-9)) - 1


def resample(
    source: Source,
    draws: int,
    level: float,
    seed: int,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> tuple[list[Draw], dict[str, Any]]:
    """The draws that could be estimated, and an account of all of them for a result's attributes."""
    draws, seed = whole("draws", draws), whole("seed", seed)
    # The draws are silent, so the warning of cells too coarse for the model is given once, here.
    field_grid(source.model, max(source.pattern.windows, key=lambda w: w.area), None, RESAMPLING_CELLS)
    outcomes = run_tasks(
        partial(_draw, source, seed),
        range(draws),
        workers=workers,
        scheduler=scheduler,
        progress=progress,
        label="draws",
        checkpoint=checkpoint,
        settings=None if checkpoint is None else _fingerprint(source, seed),
    )
    done = [outcome for outcome in outcomes if isinstance(outcome, Draw)]
    if failed := draws - len(done):
        causes = listed(dict.fromkeys(outcome for outcome in outcomes if isinstance(outcome, str)), 2)
        if len(done) < fewest_draws(level):
            raise ValueError(
                f"{failed} of {draws} draws failed, leaving too few for level {level:g}: {causes}"
            )
        warn(f"{failed} of {draws} draws failed, so the result rests on the others alone: {causes}")
    if (unconverged := sum(not draw.converged for draw in done)) > UNCONVERGED_SHARE * draws:
        warn(
            f"{unconverged} of {draws} refits did not converge; they are used as they stand.",
            ConvergenceWarning,
        )
    account = {"level": level, "draws": draws, "failed": failed, "unconverged": unconverged, "seed": seed}
    return done, account | source.record | {"unit": source.pattern.unit, "mlgcp_version": __version__}


def estimate(source: Source, pattern: PointPattern) -> Draw:
    with silenced():
        return source.estimator(pattern)


def square(by_pair: np.ndarray, p: int, axis: int = 0) -> np.ndarray:
    """Values over the pairs i ≤ j, along `axis`, as a symmetric array over (i, j)."""
    index = np.zeros((p, p), np.intp)
    index[np.triu_indices(p)] = np.arange(by_pair.shape[axis])
    return by_pair.take(np.maximum(index, index.T), axis)


def _draw(source: Source, seed: int, index: int) -> Draw | str:
    # The key keeps these streams apart from any that simulated the data from the same seed.
    stream = np.random.SeedSequence(seed, spawn_key=(0xB007, index))
    try:
        with silenced():
            pattern = simulate_like(source.model, source.pattern, source.intensity, stream, fixed_counts=True)
        return estimate(source, pattern)
    except (ValueError, ArithmeticError) as error:
        return str(error)


def _fingerprint(source: Source, seed: int) -> tuple[object, ...]:
    """What the draws depend on, free of the caches that windows and intensities fill as they are used."""
    pattern = source.pattern
    trend = None if source.intensity is None else source.intensity.at(pattern)
    windows = [window.wkt for window in pattern.windows]
    fitted = pack_model(source.model).to_dict(), source.lags, source.settings, source.record
    return *fitted, pattern.x, pattern.y, pattern.codes, windows, trend, seed


def _estimate_g(
    original: Fit, intensity: Intensity | None, renormalise: bool, pattern: PointPattern
) -> xr.Dataset:
    smoothing = {name: original.settings[name] for name in ("bandwidth", "kernel")}
    return cross_pcf(pattern, intensity, lags=original.lags, renormalise=renormalise, **smoothing)


def _as_by_hand(original: Fit, intensity: Intensity | None, renormalise: bool, pattern: PointPattern) -> Draw:
    pcf = _estimate_g(original, None if intensity is None else intensity.refit(pattern), renormalise, pattern)
    names = ("family", "penalty", "solver", "tol", "max_iter", "psi_prior", "seed")
    options = {name: original.settings[name] for name in names if name in original.settings}
    starts = min(original.start_objectives.size, RESAMPLING_STARTS)
    options |= {"starts": starts, "scale_bounds": original.scale_bounds}
    result = fit(pcf, original.q, original.lam, original.xi, **options)
    return _packed(pcf, result.model, result.converged)


def _as_analysed(analysis: Analysis, pattern: PointPattern) -> Draw:
    pcf, result = reestimate(analysis, pattern)
    return _packed(pcf, result.model, result.converged)


def _as_refined(refined: Refinement, intensity: Intensity, pattern: PointPattern) -> Draw:
    trend, used = intensity.refit(pattern), refined.settings
    pcf = corrected_pcf(pattern, trend, np.array(used["lags"]), used["bandwidth"])
    return _packed(pcf, *refit(refined, pattern, trend))


def _packed(pcf: xr.Dataset, model: Model, converged: bool) -> Draw:
    return Draw(model, pcf.g.values[np.triu_indices(model.p)], converged)
