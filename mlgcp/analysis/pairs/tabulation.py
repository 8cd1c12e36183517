"""The tables of pairs: the counts, their verdicts, and the model beside them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from ...method.correlation import correlation
from ...method.model import Model
from ...space.pattern import Codes
from ...support.checks import Floats, positive
from ...support.constants import SAME_CORRELATION
from ...support.tasks import Workers
from ..results import Analysis, Refinement, as_analysis
from .evidence import (
    adjusted,
    adjusted_over_radii,
    image_shares,
    radius_weights,
    verdicts,
    with_evidence,
    with_images,
)
from .images import split
from .neighbours import count_neighbours
from .scales import checked_radii
from .subjects import ENOUGH_PAIRS, ratio, subject_codes, summed_by

RANKING_LEVEL = 0.95  # pairs are ranked by a confidence limit of their effect, at this level
DISC_NODES = 12  # of the quadrature, which then errs by under 1% for a scale of a hundredth of the radius
MODELLED_SHARE = 1 / 3  # a model with less of a pair's counted effect has, in effect, no factor for it

NO_FACTOR, OPPOSITE = "the model has no factor for it", "the model has the opposite sign"


def pair_table(analysis: Analysis | Refinement) -> pd.DataFrame:
    r"""Which pairs of types go together or keep apart, by two tests that do not use the fitted model.

    Both count the neighbours *close by*, at the distances ``analysis.pcf.attrs["close_by"]``:

    .. math:: \text{observed} = \frac{\text{neighbours}}{\text{those of independent types}}, \qquad
              \text{relative} = \frac{\text{neighbours}}{\text{those with the labels shuffled}}.

    The first asks whether two types are related at all, allowing for their trends and for each one's own
    clumping. The second takes the places of all points as given, as one should within tissue or along
    streets; a type that merely clumps then keeps apart from the rest. With five subjects or more (images,
    if no subjects are named), a verdict must also hold against the variation between them.

    This is the table at one radius. `scale_table` has every radius, and allows for shared ground.

    Parameters
    ----------
    analysis
        The result of `analyse`, or of `refine`, whose model then stands beside the counts.

    Returns
    -------
    pandas.DataFrame
        A row for each pair ``type_a``, ``type_b`` of different types.

        ``observed`` and ``model`` are multiples of chance, as counted and as fitted, and ``correlation`` is
        the model's, of Z. ``p_value`` tests independence, ``p_adjusted`` allows for the number of pairs, and
        ``verdict`` is "together" or "apart" at a false discovery rate of 5%, or else "unclear". ``note``
        says where the model misses or contradicts a verdict; go by the count then.

        ``relative``, ``relative_p_adjusted`` and ``relative_verdict`` are against shuffled labels.

        With several images, ``subjects`` counts those that hold enough of both types, and ``agreeing`` and
        ``relative_agreeing`` those of them on the same side of 1 as the whole. Two types that never share an
        image have NaN for their counts and p-values.

    Examples
    --------
    >>> import mlgcp
    >>> truth = mlgcp.Model([[1], [-1], [0]], [0.5] * 3, [0.04], [0.05] * 3, types=["oak", "ash", "elm"])
    >>> table = pair_table(mlgcp.analyse(mlgcp.simulate(truth, (0, 1, 0, 1), seed=0)))
    >>> table[["type_a", "type_b", "verdict"]]
      type_a type_b  verdict
    0    oak    ash    apart
    1    oak    elm  unclear
    2    ash    elm  unclear
    """
    analysis = as_analysis(analysis)
    pcf, model = evidence_of(analysis), analysis.model
    upper = np.triu_indices(model.p, 1)
    fitted = ring_mean(model.pcf(close_lags(pcf)) * pcf.get("background", 1))
    table = pair_names(model.types).assign(
        observed=pcf["observed"].values[upper],
        model=fitted[upper],
        correlation=model.correlation().values[upper],
        p_value=pcf["p_value"].values[upper],
    )
    table["p_adjusted"] = adjusted(table["p_value"].to_numpy())
    table["verdict"] = verdicts(table["observed"].to_numpy(), table["p_adjusted"].to_numpy())
    table["relative"] = pcf["relative"].values[upper]
    table["relative_p_adjusted"] = adjusted(pcf["relative_p_value"].values[upper])
    table["relative_verdict"] = verdicts(
        table["relative"].to_numpy(), table["relative_p_adjusted"].to_numpy()
    )
    table["note"] = _notes(table, of_contrasts="background" in pcf)
    if "image" in pcf.dims:
        subjects = subject_codes(analysis.pattern)
        telling = summed_by(subjects, pcf["image_shuffled"].values) >= ENOUGH_PAIRS
        table["subjects"] = telling.sum(axis=0)
        for name, whole, relative in (
            ("agreeing", "observed", False),
            ("relative_agreeing", "relative", True),
        ):
            alike = (pooled_values(analysis, subjects, relative) - 1) * (table[whole].to_numpy() - 1) > 0
            table[name] = (alike & telling).sum(axis=0)
    return table


def scale_table(analysis: Analysis | Refinement) -> pd.DataFrame:
    r"""Which pairs of types go together or keep apart, and within what distances.

    .. math:: \text{observed}(r) = \frac{\text{neighbours within } r}{\text{those of independent types}}

    The radii are those given to `analyse`. By default they double, from the shortest at which a common pair
    can show anything to the longest at which the window holds enough independent places. A pair can keep
    apart at one radius and go together at another. The tests allow for the trends and for each type's own
    clumping, and do not use the fitted model.

    Where all types share patchy ground or a hard core, every pair departs from chance alike, and a verdict is
    against that ``baseline``. It is measured by the median pair, which takes three types or more, and most
    pairs unrelated. With two types, shared ground counts as going together.

    Parameters
    ----------
    analysis
        The result of `analyse` or `refine`.

    Returns
    -------
    pandas.DataFrame
        A row for each pair ``type_a``, ``type_b`` and each ``radius``. ``observed`` and ``baseline`` are
        multiples of chance. ``verdict`` is "together" or "apart" where ``p_adjusted`` is at most 0.05, and
        otherwise "unclear". Of the pairs with a verdict at any radius, at most 5% should be false.
        ``p_adjusted`` is NaN where a pair has too few neighbours to be tested.

    Examples
    --------
    >>> import mlgcp
    >>> truth = mlgcp.Model([[1], [-1], [0]], [0.5] * 3, [0.04], [0.05] * 3, types=["oak", "ash", "elm"])
    >>> table = scale_table(mlgcp.analyse(mlgcp.simulate(truth, (0, 1, 0, 1), seed=0), radii=[0.04]))
    >>> table[["type_a", "type_b", "radius", "baseline", "verdict"]]
      type_a type_b  radius  baseline  verdict
    0    oak    ash    0.04       1.0    apart
    1    oak    elm    0.04       1.0  unclear
    2    ash    elm    0.04       1.0  unclear
    """
    analysis = as_analysis(analysis)
    pcf = evidence_of(analysis)
    radii, observed = pcf["radius"].values, pcf["scale_observed"].values.T
    table = pair_names(analysis.model.types).merge(pd.DataFrame({"radius": radii}), "cross")
    table.attrs["unit"] = analysis.pattern.unit
    table["observed"] = observed.ravel()
    table["baseline"] = np.tile(pcf["baseline"].values, len(observed))
    table["p_adjusted"] = adjusted_over_radii(pcf["scale_p_value"].values.T, radius_weights(pcf)).ravel()
    signs = np.sign(table["observed"] - table["baseline"]).to_numpy()
    return table.assign(verdict=verdicts(1 + signs, table["p_adjusted"].to_numpy()))


def scales_with_model(analysis: Analysis) -> pd.DataFrame:
    """`scale_table`, with the ``model``, ``correlation`` and ``note`` of `pair_table` at each radius."""
    table, model = scale_table(analysis), analysis.model
    radii, (i, j) = table["radius"].unique(), np.triu_indices(model.p, 1)
    fitted = model_within(model, i, j, radii).ravel()
    # A model of contrasts leaves out the background, which the counts include.
    table["model"] = fitted * _background_within(analysis.pcf, radii).ravel() if model.relative else fitted
    table["correlation"] = np.repeat(model.correlation().values[i, j], radii.size)
    on_even_ground = table.assign(observed=table["observed"] / table["baseline"], model=fitted)
    explains_ground = evidence_of(analysis).attrs["shared_ground"] and not model.relative
    return table.assign(note="" if explains_ground else _notes(on_even_ground, model.relative))


def _background_within(pcf: xr.Dataset, radii: Floats) -> Floats:
    """The mean factor of the background within each radius, by (pair of different types, radius)."""
    lags, upper = pcf["lag"].values, np.triu_indices(pcf.sizes["type"], 1)
    areas = lags[:, None] * (lags[:, None] <= radii.clip(lags[0]))
    return pcf["background"].values[upper] @ areas / areas.sum(axis=0)


def model_within(model: Model, i: Codes, j: Codes, radii: Floats) -> Floats:
    """The mean of g over the disc of each radius, by (pair of different types, radius)."""
    nodes, weights = special.roots_sh_jacobi(DISC_NODES, 2, 2)  # Gauss's rule for the weight t on [0, 1]
    products, means = model.alpha[i] * model.alpha[j], []
    for radius in radii:
        curves = correlation(model.family, radius * nodes / model.phi[:, None])
        means.append(np.exp(products @ curves) @ weights / weights.sum())
    return np.column_stack(means)


def at_radius(analysis: Analysis, radius: float) -> Analysis:
    """With each image's counts taken within another radius."""
    pattern, pcf = analysis.pattern, evidence_of(analysis)
    (radius,) = checked_radii(pattern, positive("radius", radius))
    reach = max(float(pcf["lag"][-1]) + pcf.attrs["bandwidth"], radius)
    near = count_neighbours(split(pattern, analysis.intensity), (0, radius), reach, Workers())
    return replace(analysis, pcf=with_images(pcf, pattern, near))


def image_table(analysis: Analysis) -> pd.DataFrame:
    """A row for each image and each pair of types that it holds."""
    pattern, pcf = analysis.pattern, evidence_of(analysis)
    image, pair = np.nonzero(np.isfinite(pcf["image_observed"].values))
    about = {"image": pattern.images, "subject": pattern.subjects, "group": pattern.groups}
    columns = {name: pd.Categorical(labels).take(image) for name, labels in about.items() if labels}
    columns |= {
        name: pd.Categorical(labels).take(pair) for name, labels in pair_names(pattern.labels).items()
    }
    counted, shuffled = (pcf[name].values[image, pair] for name in ("image_neighbours", "image_shuffled"))
    return pd.DataFrame(columns).assign(
        neighbours=counted.astype(np.int64),
        observed=pcf["image_observed"].values[image, pair],
        relative=ratio(counted, shuffled),
    )


def pooled_values(analysis: Analysis, codes: Codes, relative: bool) -> Floats:
    """Each pair's value over the images that share a code, by (code, pair); NaN where a type is absent."""
    pcf = evidence_of(analysis)
    if relative:
        sums, sizes = pcf["image_neighbours"].values, pcf["image_shuffled"].values
    else:
        sizes = image_shares(analysis.pattern)
        sums = sizes * np.nan_to_num(pcf["image_observed"].values)
    return ratio(summed_by(codes, sums), summed_by(codes, sizes))


def evidence_of(analysis: Analysis) -> xr.Dataset:
    """Its estimate of g with the tests of pairs, which one that an earlier release saved lacks."""
    if "scale_p_value" in analysis.pcf:
        return analysis.pcf
    skipped = analysis.pcf.sizes["lag"] - analysis.fit.lags.size
    return with_evidence(analysis.pattern, analysis.intensity, analysis.pcf, skipped)[0]


def close_lags(pcf: xr.Dataset) -> Floats:
    (inner, outer), lags = pcf.attrs["close_by"], pcf["lag"].values
    return lags[(lags > inner) & (lags + pcf.attrs["bandwidth"] <= outer * (1 + 1e-9))]


def ring_mean(g: xr.DataArray) -> Floats:
    """The mean over g's lags, by each ring's share of the area."""
    lags = g["lag"].values
    return g.values @ (lags / lags.sum())


def pair_names(types: tuple[str, ...]) -> pd.DataFrame:
    labels, (i, j) = np.array(types, dtype=object), np.triu_indices(len(types), 1)
    return pd.DataFrame({"type_a": labels[i], "type_b": labels[j]})


def effect(multiples: pd.Series) -> pd.Series:
    """From -1 for no neighbours at all toward 1, and alike in size for half and for twice chance."""
    return (multiples - 1) / (multiples + 1)


def strength(scales: pd.DataFrame) -> pd.Series:
    """For rows of `scale_table`, the effect's confidence limit nearer the baseline; 0 with no verdict.

    It uses the standard error that the p-value implies, so it is large only if the effect is well attested.
    """
    alpha = 1 - RANKING_LEVEL
    score = -special.ndtri(scales["p_adjusted"].clip(1e-300, alpha) / 2)
    size = effect(scales["observed"] / scales["baseline"]).abs()
    return (size * (1 + special.ndtri(alpha / 2) / score)).fillna(0).round(9)


def _notes(table: pd.DataFrame, of_contrasts: bool) -> np.ndarray:
    counted, fitted = effect(table["observed"]), effect(table["model"])
    # The correlation of contrasts leaves the background out, and so need not follow the count.
    opposite = (counted * fitted < 0) | ((counted * table["correlation"] < 0) & (not of_contrasts))
    slight = fitted.abs() < MODELLED_SHARE * counted.abs()
    called = table["verdict"] != "unclear"
    unloaded = table["correlation"].abs() < SAME_CORRELATION  # whichever its sign
    return np.select([called & opposite & ~(slight & unloaded), called & slight], [OPPOSITE, NO_FACTOR], "")
