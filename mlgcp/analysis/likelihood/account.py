"""What a refinement says of itself: what was done, and what to distrust."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...method.model import Model
from ...support.constants import OVERSTATED, SLIGHT_VARIANCE, VARIANCE_BOUNDS
from ...support.text import counted, length, listed
from ..cautions import Caution, about_model
from ..pairs import close_lags, evidence_of, ring_mean
from ..pipeline import Analysis


def convergence_failures(model: Model, checks: pd.DataFrame, stable: bool, settled: bool) -> Iterator[str]:
    opening, advice = "The likelihood did not converge:", "Prefer the least-squares estimates."
    if not stable:
        yield f"{opening} its draws were unstable, as they can be with extreme clumps. {advice}"
    elif not settled:
        worst = checks[["error", "drift"]].max(axis=1)
        yield (
            f"{opening} its correlations still move by about {worst['correlation']:.2f}, its shares of "
            f"variance by {worst['pv']:.2f} and its variances by {worst['log_variance']:.0%}. Distrust "
            "smaller differences, and try fewer factors."
        )
    largest = np.maximum(model.sigma2, (model.alpha**2).max(axis=1, initial=0))
    if (endless := largest > 0.9 * VARIANCE_BOUNDS[1]).any():
        yield (
            f"{opening} the variances of some types grow without limit, as when a type has sharp borders: "
            f"{listed(np.array(model.types)[endless])}. {advice}"
        )


def about_estimates(
    model: Model, analysis: Analysis, cell: float, bounds: tuple[float, float]
) -> list[Caution]:
    unit = analysis.pattern.unit
    return [
        *_about_counts(model, analysis),
        *_about_cells(model, cell, unit),
        *about_model(model, bounds, unit),
    ]


def _about_counts(model: Model, analysis: Analysis) -> Iterator[Caution]:
    lags = close_lags(evidence_of(analysis))
    modelled, seen = (ring_mean(g).diagonal() for g in (model.pcf(lags), analysis.pcf["g"].sel(lag=lags)))
    worst = np.argsort(seen / modelled)[: np.count_nonzero(modelled > OVERSTATED * seen)]
    if worst.size:
        yield Caution(
            f"The likelihood's model gives some types over {OVERSTATED} times the close neighbours that were "
            f"counted: {listed(np.array(model.types)[worst])}. It explains empty ground by large variances, "
            "so do not quote these types' variances, or the model's multiples of chance for their pairs."
        )


def _about_cells(model: Model, cell: float, unit: str) -> Iterator[Caution]:
    fine = (model.phi < cell)[(model.alpha**2).max(axis=0) > SLIGHT_VARIANCE]
    if fine.any() or np.median(model.psi) < cell:
        yield Caution(
            f"Some clustering is finer than the likelihood's cells of {length(cell, unit)}, so its strength "
            "is extrapolated, and with it the correlations. See whether a finer resolution changes them."
        )


def described(used: dict[str, Any], checks: pd.DataFrame, unit: str) -> tuple[str, ...]:
    errors = checks["error"]
    sentences = [
        "From that start, the model was refitted by maximum likelihood, with weak priors in place of the "
        f"penalties, to the counts in cells of {length(used['resolution'], unit)}. These are the estimates "
        "shown; the tests of pairs do not depend on them.",
        f"After {used['rounds']} rounds, the Monte Carlo error is about "
        + (f"{errors['correlation']:.3f} in a correlation and " if used["q"] else "")
        + f"{errors['log_variance']:.1%} in a variance.",
    ]
    if used["repeats"]:
        sentences.append(
            f"The likelihood left out {counted(used['repeats'], 'point')} at the very location of another "
            "of the same type."
        )
    return tuple(sentences)
