"""The table of pairs: the counts, their verdicts, and the model beside them."""

import numpy as np
import pandas as pd
import xarray as xr

from ..space.pattern import Codes
from ..support.checks import Floats, instance
from ..support.constants import ENOUGH_PAIRS, MODELLED_SHARE, SAME_CORRELATION
from .evidence import adjusted, image_shares, verdicts, with_evidence
from .pipeline import Analysis
from .subjects import ratio, subject_codes, summed_by

NO_FACTOR, OPPOSITE = "the model has no factor for it", "the model has the opposite sign"


def pair_table(analysis: Analysis) -> pd.DataFrame:
    r"""Which pairs of types go together or keep apart, by two tests that do not use the fitted model.

    Both count the neighbours *close by*, at the distances ``analysis.pcf.attrs["close_by"]``:

    .. math:: \text{observed} = \frac{\text{neighbours}}{\text{those of independent types}}, \qquad
              \text{relative} = \frac{\text{neighbours}}{\text{those with the labels shuffled}}.

    The first asks whether two types are related at all, allowing for their trends and for each one's own
    clumping. The second takes the places of all points as given, as one should within tissue or along
    streets; a type that merely clumps then keeps apart from the rest. With five subjects or more (images,
    if no subjects are named), a verdict must also hold against the variation between them.

    Parameters
    ----------
    analysis
        The result of `analyse`.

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
    instance("analysis", analysis, Analysis, " from analyse")
    pcf, model = evidence_of(analysis), analysis.fit.model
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
    """Its estimate of g with the tests of pairs, which one that was saved by 0.1.0 lacks."""
    if "p_value" in analysis.pcf:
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


def _notes(table: pd.DataFrame, of_contrasts: bool) -> np.ndarray:
    counted, fitted = effect(table["observed"]), effect(table["model"])
    # The correlation of contrasts leaves the background out, and so need not follow the count.
    opposite = (counted * fitted < 0) | ((counted * table["correlation"] < 0) & (not of_contrasts))
    slight = fitted.abs() < MODELLED_SHARE * counted.abs()
    called = table["verdict"] != "unclear"
    unloaded = table["correlation"].abs() < SAME_CORRELATION  # whichever its sign
    return np.select([called & opposite & ~(slight & unloaded), called & slight], [OPPOSITE, NO_FACTOR], "")
