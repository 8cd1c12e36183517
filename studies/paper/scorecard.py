"""A verdict on each table, figure and claim of the paper, computed from the stored results."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import mlgcp

from . import bci, bci_published, designs, optimisers, published, selection
from .comparison import VERDICTS, claim_verdict, grade, plus_minus, table_verdict, tally

REPRODUCED, CLOSE, UNDECIDED, DIFFERENT = VERDICTS
COLOURS = {REPRODUCED: "#8ec5ea", CLOSE: "#d3e9f7", UNDECIDED: "#dedede", DIFFERENT: "#fbd5a8"}
_ALL_SPECIES = "86\N{NO-BREAK SPACE}species"
FIGURES = {
    "Figure 1": "cross-validation, nine species",
    "Figure 2": "correlations and clusters, nine species",
    "Figure 3": "cross-validation, 86 species",
    "Figure 4": "clusters, 86 species",
    "Figure 5": "covariates",
    "Figure 6": "maps of the nine species",
}


class Line(NamedTuple):
    where: str
    statement: str
    ours: str
    verdict: str
    headline: str = ""  # for one of the paper's main claims, words that need no context

    def main(self, headline: str) -> "Line":
        return self._replace(headline=headline)


def frame(lines: list[Line]) -> pd.DataFrame:
    return pd.DataFrame([line[:4] for line in lines], columns=["where", "the paper says", "we find", "grade"])


def main_claims(lines: list[Line]) -> pd.DataFrame:
    """The lines that have a headline, in the order of their grades."""
    main = [line._replace(statement=line.headline) for line in lines if line.headline]
    return frame(sorted(main, key=lambda line: VERDICTS.index(line.verdict))).drop(columns="where")


def tables(race: xr.Dataset, p5: xr.Dataset, p10: xr.Dataset, fit86: mlgcp.Fit) -> pd.DataFrame:
    """How many of each table's figures earn each verdict, and the verdict on the table."""
    grades = {}
    n, accuracy = race.sizes["replicate"], optimisers.rmse_without_outliers(race)
    for method in published.TABLE1.optimiser.values:
        paper = published.TABLE1.sel(optimiser=[method])
        grades[f"Table 1: Q of {method}"] = grade(designs.mean(race.objective), paper, n)
    for method in published.TABLE2.optimiser.values:
        grades[f"Table 2: RMSE of {method}"] = grade(accuracy, published.TABLE2.sel(optimiser=[method]), n)
    outliers = designs.mean(100 * optimisers.outliers(race).mean("q"))
    grades["Table 2: outliers"] = grade(outliers, published.TABLE2_OUTLIERS, n, percent=True)
    for number, study, shares, errors in (
        (3, p5, published.TABLE3, published.TABLE4),
        (5, p10, published.TABLE5, published.TABLE6),
    ):
        n, p = study.sizes["replicate"], study.attrs["p"]
        found = selection.distance_shares(study)
        grades[f"Table {number}: choice of q, {p} types"] = grade(found, shares, n, percent=True)
        grades[f"Table {number + 1}: RMSE, {p} types"] = grade(designs.rmse(study.error), errors, n)
    ours, theirs = bci.summary(fit86.model), bci.published_summary()
    grades["Table 7: correlations, 86 species"] = _exact(ours.percent, theirs.percent, percent=True)
    shares, printed = (100 * side.species / side.species.sum() for side in (ours, theirs))
    grades["Table 8: PV, 86 species"] = _exact(shares, printed, percent=True)
    rows = [[name, *tally(values), table_verdict(values)] for name, values in grades.items()]
    return pd.DataFrame(rows, columns=["where", *VERDICTS, "grade"])


def figures(statements: pd.DataFrame) -> pd.DataFrame:
    """As `tables`, for each figure, from the statements that the paper makes about it."""
    rows = []
    for where, lines in statements[statements["where"].str.startswith("Figure")].groupby("where"):
        grades = xr.DataArray([VERDICTS.index(verdict) for verdict in lines["grade"]])
        rows.append([f"{where}: {FIGURES[str(where)]}", *tally(grades), table_verdict(grades)])
    return pd.DataFrame(rows, columns=["where", *VERDICTS, "grade"])


def optimiser_claims(race: xr.Dataset) -> Iterator[Line]:
    def lead(values: xr.DataArray, factor: float = 1) -> xr.Dataset:
        return designs.mean(
            values.sel(optimiser="SQN", drop=True) - factor * values.sel(optimiser="CBD", drop=True)
        )

    where, objective, milliseconds = "Optimisers", race.objective.mean("q"), 1000 * race.seconds
    share = 100 * lead(objective) / objective.sel(optimiser="CBD", drop=True).mean()
    statement, ours = "CBD reaches a much lower Q (by a tenth or more)", f"lower by {plus_minus(share, 1)}%"
    yield Line(where, statement, ours, claim_verdict(lead(objective, 1.1))).main(
        "Block descent gets far lower than a quasi-Newton method"
    )
    yield _claim(where, "SQN is the faster at q = 1", lead(-milliseconds.sel(q=1)), " ms", 1)
    yield _claim(where, "CBD is the faster at q = 5", lead(milliseconds.sel(q=5)), " ms", 1).main(
        "Block descent is the faster of the two with many factors"
    )
    growth = milliseconds.sel(q=5, drop=True) - milliseconds.sel(q=1, drop=True)
    yield _claim(where, "SQN's time grows more with q", lead(growth), " ms", 1)
    errors = designs.rmse_shares(race.error).sel(measure="alpha_alpha").mean("q")
    yield _claim(where, "CBD has the smaller errors", lead(errors))
    outlying = 100 * optimisers.outliers(race).any("measure").mean("q")
    yield _claim(where, "SQN has more outliers", lead(outlying), " points", 1)
    percent = float(outlying.sel(optimiser="CBD").mean())
    yield _fact(where, "CBD has no outliers", f"{percent:.1f}% of fits", percent == 0)


def selection_claims(p5: xr.Dataset, p10: xr.Dataset) -> Iterator[Line]:
    """Accuracy is judged by the RMSE of αα′."""

    def worse(study: xr.Dataset, first: tuple[str, str], second: tuple[str, str]) -> xr.Dataset:
        return selection.rmse_difference(study, first, second).sel(measure="alpha_alpha")

    def oftener(
        study: xr.Dataset, within: int, first: tuple[str, str], second: tuple[str, str]
    ) -> xr.Dataset:
        near = 100 * (selection.distance(study) <= within).transpose("strategy", "rule", ...)
        return designs.mean(near.loc[first] - near.loc[second])

    unpenalised, known, lse, lasso, largest = ((name, "Min") for name in selection.STRATEGIES)
    lse_1se, lasso_1se, largest_1se = ((name, "1-SE") for name in selection.STRATEGIES[2:])
    where = "Five types"
    yield _claim(where, "With q known, the lasso is less accurate", worse(p5, known, unpenalised))
    yield _claim(where, "With q chosen, the lasso is less accurate", worse(p5, lasso, lse))
    yield _claim(where, "1-SE is less accurate than Min, for LSE", worse(p5, lse_1se, lse))
    yield _claim(where, "1-SE is less accurate than Min, for the lasso", worse(p5, lasso_1se, lasso))
    yield _claim(where, "Fixing q = 5 is less accurate than choosing q", worse(p5, largest, lasso))
    yield _claim(
        where, "Fixing q = 5 finds the true q less often", oftener(p5, 0, lasso, largest), " points", 0
    )
    margin = oftener(p5, 1, lasso, lasso_1se)
    yield _claim(where, "The lasso gets within 1 of q less often by 1-SE", margin, " points", 0)

    where = "Ten types"
    for name, by_min, by_1se in (
        ("LSE", lse, lse_1se),
        ("the lasso", lasso, lasso_1se),
        ("q = 8", largest, largest_1se),
    ):
        margin = oftener(p10, 2, by_1se, by_min)
        line = _claim(where, f"1-SE gets within 2 of q more often, for {name}", margin, " points", 0)
        headline = "With ten types, the 1-SE rule comes near the true q more often than the Min rule"
        yield line.main(headline) if by_min == lasso else line
    yield _claim(where, "1-SE is less accurate than Min, for LSE", worse(p10, lse_1se, lse))
    yield _claim(where, "1-SE is less accurate than Min, for the lasso", worse(p10, lasso_1se, lasso))
    yield _claim(where, "1-SE is more accurate than Min, for q = 8", worse(p10, largest, largest_1se))
    yield _claim(where, "The lasso is more accurate than LSE", worse(p10, lse, lasso))
    rivals = [worse(p10, rival, lasso) for rival in (lse, lse_1se, lasso_1se, largest, largest_1se)]
    nearest = min(rivals, key=lambda margin: float(margin.value))
    yield _claim(where, "The lasso with Min is the most accurate of all", nearest).main(
        "With ten types, the lasso with the Min rule is the most accurate way to choose"
    )


def nine_species_claims(cv: xr.Dataset, fit: mlgcp.Fit) -> Iterator[Line]:
    where, ridge = "Figure 1", cv.sel(xi=[0.0])
    yield _penalty_helps(where, cv).main("For the nine species, a penalty improves prediction")
    yield _lowest_throughout(where, cv, 0.0, "Ridge").main(
        "For the nine species, ridge is the best penalty at every q"
    )
    best = cv.mean_score.min("lam")
    fall = float(((best.sel(q=0) - best.sel(q=slice(4)).min("q")) / (best.sel(q=0) - best.min("q"))).min())
    yield _fact(where, "Most of the score's fall is over by q = 4", f"{fall:.0%} or more of it", fall > 0.5)
    yield _choice(where, "Ridge is best at", ridge, bci_published.RIDGE_9)
    yield _choice(
        where, "At q = 4, ridge is best at", ridge.sel(q=[4]), {"lam": bci_published.CHOICE_9["lam"]}
    )
    lasso = cv.sel(xi=[1.0])
    yield _choice(
        where, "The lasso is best at", lasso, {name: bci_published.LASSO_9[name] for name in ("q", "lam")}
    )
    chosen = selection.choose(lasso)
    in_use = float(lasso.effective_q.sel(q=chosen.q, lam=chosen.lam).median())
    yield _count(where, "Factors left at the lasso's best", in_use, bci_published.LASSO_9["effective_q"])
    yield _choice(where, "LSE is best at", ridge.sel(lam=[0.0]), {"q": bci_published.UNPENALISED_9["q"]})
    yield _interior(where, "For ridge, each q has a minimum in λ", ridge.sel(q=slice(1, None)))
    dips = _minima_in_q(ridge)
    yield _fact(where, "For a fixed λ, there are several minima in q", f"{dips:.1f} on average", dips > 1)

    where, model = "Figure 2", fit.model
    correlation, groups = model.correlation(), _groups(model)
    positive = float(np.mean(bci.pairs(correlation) > 0))
    yield _fact(where, "Most correlations are positive", f"{positive:.0%}", positive > 0.5)
    small = abs(correlation.loc["psycho"].drop_sel(type_j="psycho")) < 0.2
    ours = f"{int(small.sum())} of {small.size}"
    yield _fact(where, "Psychotria's are mostly near 0 (under 0.2)", ours, small.mean() > 0.5)
    partners = min((group for group in groups if "psycho" in group), key=len) - {"psycho"}
    ours = f"it first joins {len(partners)} other species"
    yield _fact(
        where, "Psychotria stands alone (joins most others at once)", ours, len(partners) > (model.p - 1) / 2
    )
    family = set(bci_published.ONE_FAMILY)
    members = len(min((group for group in groups if family <= group), key=len))
    ours = f"their smallest cluster has {members} species"
    yield _fact(where, "Both Protium and Tetragastris form a cluster", ours, members == len(family))


def all_species_claims(cv: xr.Dataset, fit: mlgcp.Fit, life_forms: xr.Dataset) -> Iterator[Line]:
    where, choice = "Figure 3", bci_published.CHOICE_86
    net = cv.sel(xi=[choice["xi"]])
    yield _penalty_helps(where, cv).main("For the 86 species, a penalty improves prediction")
    yield _lowest_throughout(where, cv, choice["xi"], "The elastic net").main(
        "For the 86 species, the elastic net is the best penalty at every q"
    )
    yield _choice(where, "The elastic net is best at", net, {"q": choice["q"]}).main(
        "For the 86 species, four factors predict best"
    )
    yield _choice(where, "At q = 4, it is best at", net.sel(q=[choice["q"]]), {"lam": choice["lam"]})
    yield _interior(where, "At q = 4, it has a minimum in λ", net.sel(q=[choice["q"]]))

    tree = life_forms.sel(group="tree")
    statement = "Tall trees cluster together (which may be chance)"
    yield _fact("Figure 4", statement, f"p = {float(tree.p_value):.2g} by shuffling", tree.p_value < 0.05)

    where = _ALL_SPECIES
    low = float((fit.model.proportion_of_variance() < 0.25).mean())
    yield _fact(where, "Most species have PV below 0.25", f"{low:.0%}", low > 0.5)
    y, z = (bci.pairs(fit.model.correlation(field=field)) for field in "YZ")
    positive = float(np.mean(z > 0))
    yield _fact(where, "Most correlations are positive", f"{positive:.0%} of pairs", positive > 0.5).main(
        "Most of the estimated correlations between the 86 species are positive"
    )
    ratio = np.abs(z).mean() / np.abs(y).mean()
    yield _fact(
        where, "Those of Z are far smaller than those of Y (under half)", f"{ratio:.0%} the size", ratio < 0.5
    )


def zeros_claim(zeros: xr.DataArray) -> Line:
    """`zeros` is our count for each choice of lags and bandwidth, which the paper does not give.

    The paper's count of parameters follows from its zeros, so it is not graded again.
    """
    first, *others = (
        _count(_ALL_SPECIES, "Zeros in α", count, bci_published.ZEROS) for count in zeros.values
    )
    steady = all(line.verdict == first.verdict for line in others)
    ours = f"{first.ours}, but {int(zeros.min())} to {int(zeros.max())} with other lags"
    return first if steady else first._replace(ours=ours, verdict=UNDECIDED)


def data_claims(pcf86: xr.Dataset) -> Iterator[Line]:
    yield _count(_ALL_SPECIES, "Species with 400 trees or more", pcf86.sizes["type"], 86)
    yield _count("Figure 5", "Covariates", len(pcf86.attrs["trend"].split(", ")), 13)
    counts = pcf86["count"].sel(type=bci.NINE)
    ours = f"{int(counts.min()):,} to {int(counts.max()):,}"
    within = counts.min() >= 2500 and counts.max() <= 7500
    yield _fact("Figure 6", "The nine have 2,500 to 7,500 trees each", ours, within)


def _exact(ours: xr.DataArray, paper: xr.DataArray, percent: bool = False) -> xr.DataArray:
    """The grades of figures from one data set, which have no Monte Carlo error."""
    found = xr.Dataset({"value": ours, "error": 0 * ours})
    return grade(found, paper.assign_attrs(step=1), published.REPLICATES, percent=percent)


def _claim(where: str, statement: str, margin: xr.Dataset, unit: str = "", decimals: int = 3) -> Line:
    direction = "by" if round(float(margin.value), decimals) >= 0 else "the reverse, by"
    ours = f"{direction} {plus_minus(abs(margin), decimals)}{unit}"
    return Line(where, statement, ours, claim_verdict(margin))


def _fact(where: str, statement: str, ours: str, holds: object) -> Line:
    return Line(where, statement, ours, REPRODUCED if holds else DIFFERENT)


def _count(where: str, what: str, ours: float, paper: float) -> Line:
    return Line(
        where,
        f"{what}: {paper:g}",
        f"{ours:g}",
        VERDICTS[int(_exact(xr.DataArray(ours), xr.DataArray(paper)))],
    )


def _choice(where: str, statement: str, cv: xr.Dataset, paper: Mapping[str, float]) -> Line:
    """Reproduced if we choose the same; undecided if the paper's choice scores within a standard error."""
    ours = selection.choose(cv)
    theirs = cv.mean_score.sel(paper, method="nearest")
    same = all(theirs[name] == getattr(ours, name) for name in paper)
    near = theirs.min() <= ours.score + ours.standard_error
    verdict = REPRODUCED if same else UNDECIDED if near else DIFFERENT

    def written(values: Mapping[str, float]) -> str:
        return ", ".join(f"{name} = {round(value, 2):g}" for name, value in values.items()).replace(
            "lam", "λ"
        )

    return Line(
        where, f"{statement} {written(paper)}", written({n: getattr(ours, n) for n in paper}), verdict
    )


def _penalty_helps(where: str, cv: xr.Dataset) -> Line:
    """The best score with no penalty less the best with one, fold by fold."""
    plain, penalised = (
        part.score.isel(part.mean_score.argmin(["xi", "q", "lam"]), drop=True)
        for part in (cv.sel(lam=[0.0]), cv.drop_sel(lam=0.0))
    )
    gain = 100 * (plain - penalised).rename(fold="replicate") / plain.mean()
    return _claim(where, "A penalty scores better than none", designs.mean(gain), "%", 0)


def _lowest_throughout(where: str, cv: xr.Dataset, xi: float, name: str) -> Line:
    wins = cv.mean_score.sel(q=slice(1, None)).min("lam").idxmin("xi") == xi
    ours = f"at {int(wins.sum())} of {wins.size} values of q"
    return _fact(where, f"{name} scores best at every q", ours, wins.all())


def _interior(where: str, statement: str, cv: xr.Dataset) -> Line:
    best = cv.mean_score.argmin("lam")
    assert isinstance(best, xr.DataArray)
    inside = (best > 0) & (best < cv.sizes["lam"] - 1)
    how_often = f", for {int((~inside).sum())} of {inside.size} values of q" if inside.size > 1 else ""
    ours = "inside the grid" if inside.all() else f"at an end of the grid{how_often}"
    return _fact(where, statement, ours, inside.all())


def _minima_in_q(cv: xr.Dataset) -> float:
    """The number of local minima along q, averaged over λ."""
    score = cv.mean_score
    lower = [score < score.shift(q=step, fill_value=np.inf) for step in (-1, 1)]
    return float((lower[0] & lower[1]).sum("q").mean())


def _groups(model: mlgcp.Model) -> list[set[str]]:
    """The clusters that the dendrogram forms, one for each merge."""
    groups = [{label} for label in model.types]
    for first, second, *_ in model.linkage():
        groups.append(groups[int(first)] | groups[int(second)])
    return groups[model.p :]
