"""Everything that a report shows beyond the analysis itself, so that the report need compute nothing."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from ..method.correlation import correlation
from ..method.model import Model
from ..method.result import Fit
from ..space.grid import Grid
from ..space.pattern import Codes, PointPattern, counts_by_image, rows_by_image
from ..support.checks import Floats
from ..support.constants import CROWDED_PAIRS, FALSE_DISCOVERY_RATE, GAP_POINTS, MUCH_GAPS, NOTABLE
from ..support.warnings import warn
from .cautions import poorly_fitted
from .evidence import adjusted
from .groups import compare, design_of
from .likelihood.result import Refinement, with_estimates
from .maps import latent_maps
from .pairs import close_lags, effect, evidence_of, image_table, pair_table, ring_mean
from .pipeline import Analysis


@dataclass(frozen=True)
class Summary:
    analysis: Analysis  # with the estimates of `refined`, if there are any
    refined: Refinement | None
    least_squares: Fit
    close_by: tuple[float, float]
    table: pd.DataFrame  # from `pair_table`
    pairs: pd.DataFrame  # the same, with each pair's `i`, `j`, `half`, `reach` and two strengths
    own: pd.DataFrame  # each type's `observed` and `model` with its own kind, and its `half`
    halving: float  # where the correlation function is one half, in scales
    gaps: float  # the share of the ground that holds no points at all
    shared_background: bool  # whether the comparison with shuffled labels should lead
    clusters: list[list[int]]  # sets of types that go together, largest first
    images: pd.DataFrame | None
    comparison: pd.DataFrame | None

    @property
    def has_maps(self) -> bool:
        return "background" not in self.analysis.pcf

    def maps(self, workers: int | None) -> xr.Dataset:
        """Left until they are drawn, since they are slow, and other figures can be drawn meanwhile."""
        analysis = self.analysis
        image = best_image(analysis.pattern, list(range(analysis.fit.model.p)))
        return latent_maps(analysis.fit, analysis.pattern, analysis.intensity, image=image, workers=workers)


def summarise(analysis: Analysis, refined: Refinement | None = None) -> Summary:
    least_squares = analysis.fit
    analysis = analysis if refined is None else with_estimates(analysis, refined)
    tested = replace(analysis, pcf=evidence_of(analysis))  # so that no table repeats the tests
    pattern, model, pcf = analysis.pattern, analysis.fit.model, tested.pcf
    table, (i, j), each = pair_table(tested), np.triu_indices(model.p, 1), np.arange(model.p)
    half, reach = _ranges(model, analysis.fit.lags, i, j)
    pairs = table.assign(i=i, j=j, half=half, reach=reach)
    poor = poorly_fitted(pcf)  # the report says to distrust these types, and so must not lead with them
    pairs["strength"] = _strength(table["observed"], table["p_adjusted"]) * ~(poor[i] | poor[j])
    pairs["relative_strength"] = _strength(table["relative"], table["relative_p_adjusted"])
    lags = close_lags(pcf)
    counted = ring_mean(pcf["g"].sel(lag=lags) * pcf.get("background", 1)).diagonal()
    own = pd.DataFrame(
        {
            "type": model.types,
            "observed": counted,
            "model": ring_mean(model.pcf(lags)).diagonal(),
            "half": _ranges(model, analysis.fit.lags, each, each)[0],
        }
    )
    # Clumps of unrelated types leave gaps too, so gaps alone do not show a background that the types share.
    related = (adjusted(2 * special.ndtr(-np.abs(pcf["score"].values[i, j]))) <= FALSE_DISCOVERY_RATE).any()
    gaps, relative = _gaps(pattern), "background" in pcf
    crowded = model.p > 2 and (table["verdict"] == "together").mean() >= CROWDED_PAIRS
    # Rounding to an even lattice leaves the counts against chance as they were; uneven addresses raise them.
    addresses = pcf.attrs["snapped"] and table["observed"].median() >= NOTABLE
    shared = bool(relative or crowded or addresses or (related and gaps >= MUCH_GAPS))
    steps = np.linspace(0, 3, 3001)
    return Summary(
        analysis,
        refined,
        least_squares,
        tuple(pcf.attrs["close_by"]),
        table,
        pairs,
        own,
        steps[np.argmax(correlation(model.family, steps) < 0.5)],
        gaps,
        shared,
        _clusters(
            *(
                table[name]
                for name in (("relative", "relative_verdict") if shared else ("observed", "verdict"))
            )
        ),
        image_table(tested) if len(pattern.images) > 1 else None,
        _comparison(tested),
    )


def best_image(pattern: PointPattern, types: list[int]) -> str:
    """The image in which these types are best represented."""
    return pattern.images[int(np.log1p(counts_by_image(pattern)[:, types]).sum(axis=1).argmax())]


def _strength(multiples: pd.Series, p_adjusted: pd.Series) -> pd.Series:
    """The size of an effect, shrunk as a confidence limit is: to 0 where the verdict is only just reached."""
    score = -special.ndtri(p_adjusted.clip(upper=FALSE_DISCOVERY_RATE) / 2)
    return (
        (effect(multiples).abs() * (1 + special.ndtri(FALSE_DISCOVERY_RATE / 2) / score)).fillna(0).round(9)
    )


def _gaps(pattern: PointPattern) -> float:
    empty = 0.0
    for window, rows in zip(
        pattern.windows, rows_by_image(pattern.image_codes, len(pattern.images)), strict=True
    ):
        grid = Grid.over(window, np.sqrt(GAP_POINTS * window.area / max(rows.size, 1)))
        area = window.coverage(*grid).ravel()
        points = np.bincount(grid.cell_of(pattern.x[rows], pattern.y[rows]), minlength=area.size)
        empty += area[(points == 0) & (area > area.max() / 2)].sum()  # a sliver at the edge is easily empty
    return empty / sum(window.area for window in pattern.windows)


def _clusters(multiples: pd.Series, verdicts: pd.Series) -> list[list[int]]:
    """Sets of three types or more that are on average notably together. Only attested pairs can join two."""
    from scipy.cluster.hierarchy import fcluster, linkage

    effects, least = effect(multiples).fillna(0), (NOTABLE - 1) / (NOTABLE + 1)
    similarity = effects.where(verdicts == "together", effects.clip(upper=0))
    labels = fcluster(linkage(1 - similarity.to_numpy(), "average"), 1 - least, "distance")
    found = [np.flatnonzero(labels == label).tolist() for label in pd.unique(labels)]
    found = sorted((members for members in found if len(members) > 1), key=len, reverse=True)
    return found if labels.size > 3 and found and len(found[0]) > 2 else []


def _comparison(analysis: Analysis) -> pd.DataFrame | None:
    if analysis.pattern.groups is None:
        return None
    try:
        design_of(analysis.pattern)
    except ValueError as refusal:
        warn(str(refusal))
        return None
    return compare(analysis, seed=analysis.settings["seed"])


def _ranges(model: Model, lags: Floats, i: Codes, j: Codes) -> tuple[Floats, Floats]:
    """Where each pair's log g falls below half its first value, and ceases to be notable; or infinity."""
    distances = np.geomspace(lags[0], lags[-1], 200)
    common = correlation(model.family, distances / model.phi[:, None])
    own = model.sigma2[:, None] * correlation(model.family, distances / model.psi[:, None])
    half, reach = np.empty(i.size), np.empty(i.size)
    for row in range(model.p):
        pairs = np.flatnonzero(i == row)
        log_g = (model.alpha[row] * model.alpha[j[pairs]]) @ common + (j[pairs] == row)[:, None] * own[row]
        log_g *= np.sign(log_g[:, :1])
        for result, below in ((half, log_g < log_g[:, :1] / 2), (reach, log_g < np.log(NOTABLE))):
            result[pairs] = np.where(below.any(axis=1), distances[below.argmax(axis=1)], np.inf)
    return half, reach
