"""What an analysis found and what to distrust, in plain words. Nothing here is HTML."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..analysis.pairs import NOTABLE, close_lags, groups, pair_table
from ..method.correlation import correlation
from ..support.text import counted, listed

if TYPE_CHECKING:
    from ..analysis.pipeline import Analysis

_MOST_GROUPS = 6


def rounded(value: float) -> str:
    """A number to two significant digits, without an exponent."""
    short = float(f"{value:.2g}")
    return f"{short:,.0f}" if abs(short) >= 1000 else np.format_float_positional(short, trim="-")


def joined(labels: Iterable[str], most: int = 10) -> str:
    """Labels as a list in a sentence."""
    labels = list(labels)
    if 1 < len(labels) <= most:
        return f"{', '.join(labels[:-1])} and {labels[-1]}"
    return listed(labels, most - 1)


def _subject(count: int, verb: str, adverb: str = "") -> str:
    """Such as "none go", "1 goes" or "12 go"."""
    ending = ("es" if verb == "go" else "s") if count == 1 else ""
    return f"{f'{count:,}' if count else 'none'} {adverb}{verb}{ending}"


class Findings:
    """The sentences and the rows of tables that the report is made of."""

    def __init__(
        self, analysis: "Analysis", intervals: xr.Dataset | None = None, test: xr.Dataset | None = None
    ) -> None:
        self.analysis, self.model, self.intervals, self.test = analysis, analysis.fit.model, intervals, test
        table = pair_table(analysis, intervals)
        self.own = table[table["i"] == table["j"]].sort_values("i")
        self.pairs = table[table["i"] < table["j"]]
        self.together, self.apart = (self.pairs[self.pairs["sign"] == sign] for sign in (1, -1))
        lags, bandwidth = analysis.fit.lags, analysis.pcf.attrs["bandwidth"]
        self.longest = self.length(lags[-1] + bandwidth)
        self.close = self.length(close_lags(analysis)[-1] + bandwidth)
        steps = np.linspace(0, 3, 3001)
        self._halving = steps[np.argmax(correlation(self.model.family, steps) < 0.5)]  # per unit of scale
        # Where nearly all types crowd together, going together says little about any one pair.
        self.shared_background = self.model.p > 3 and len(self.together) >= 0.8 * len(self.pairs)

    def length(self, distance: float) -> str:
        """A distance with its unit; infinity stands for any beyond the last lag."""
        if np.isinf(distance):
            return f"over {self.longest}"
        return f"{rounded(distance)} {self.analysis.pattern.unit or 'units'}"

    def half(self, distance: float) -> str:
        """A distance of halving, which may be an understatement if the bound on the scales decides it."""
        capped = 0.95 * self._halving * self.analysis.fit.scale_bounds[1] <= distance < np.inf
        return self.length(distance) + " or more" * bool(capped)

    def leading(self, sign: int) -> pd.DataFrame:
        """The pairs that stand out one way or the other: from the shared background, if there is one."""
        if not self.shared_background:
            return self.together if sign > 0 else self.apart
        rows = self.pairs[self.pairs["relative_sign"] == sign]
        weight = np.abs(np.log(rows["relative"])) * rows["expected"] / (rows["expected"] + 500)
        return rows.iloc[np.argsort(-weight.to_numpy(), kind="stable")]

    @cached_property
    def groups(self) -> list[list[int]]:
        """Sets of types that go together, largest first; none if that would only repeat the pairs."""
        if self.shared_background:
            similarity, sign, least = np.log(self.pairs["relative"]), self.pairs["relative_sign"], NOTABLE
        else:
            similarity, sign, least = self.pairs["correlation"], self.pairs["sign"], 0.25
        found = groups(similarity.where(sign > 0, similarity.clip(upper=0)), least)
        return found if self.model.p > 3 and found and len(found[0]) > 2 else []

    @cached_property
    def summary(self) -> list[str]:
        """The findings, most important first."""
        if self.together.empty and self.apart.empty:
            lines = [self._nothing()]
        elif self.shared_background:
            lines = self._background()
        else:
            lines = [self._tally(), self._groups(), self._outsider()]
            lines += [
                self._strongest(self.together, "go together"),
                self._strongest(self.apart, "keep apart"),
            ]
        return [line for line in (*lines, self._unmodelled(), self._clustering(), self.verdict) if line]

    @cached_property
    def cautions(self) -> list[str]:
        """Doubts that arise from the findings themselves; the reading and the analysis have their own."""
        lines = []
        missed = self.pairs[self.pairs["misfit"] & (self.pairs["z"].abs() >= 2)]
        if len(missed) and self.model.effective_q:
            examples = "; ".join(
                f"{row.a} with {row.b} ({rounded(row.counted)} times chance as counted, "
                f"{rounded(row.fitted)} in the model)"
                for row in missed.nlargest(3, "expected").itertuples()
            )
            lines.append(
                f"For {len(missed):,} of {counted(len(self.pairs), 'pair')}, the model is far from the "
                f"neighbours that were counted within {self.close}, so go by the counts: {examples}"
                f"{'; and others' * (len(missed) > 3)}."
            )
        variance = (self.model.alpha**2).sum(axis=1) + self.model.sigma2
        flat = [label for label, v in zip(self.model.types, variance, strict=True) if v < NOTABLE]
        if flat and self.model.effective_q:
            lines.append(
                f"The density of {joined(flat)} hardly varies beyond the trend, so a correlation with "
                f"{'it' if len(flat) == 1 else 'these'} means little, however large."
            )
        return lines

    @property
    def verdict(self) -> str:
        if self.test is None:
            return ""
        p_value = float(self.test["p_value"])
        if p_value > 1 - self.test.attrs["level"] + 1e-9:
            return f"The test finds nothing that the model fails to explain (p = {rounded(p_value)})."
        return (
            f"The test rejects the model (p = {rounded(p_value)}): it does not explain all of the pattern, "
            "so take the findings as a simplified description."
        )

    def misfits(self) -> list[str]:
        """The pairs that fail the test, worst first."""
        if self.test is None:
            return []
        failing, types = np.argwhere(np.triu(self.test["misfit"].values)), self.model.types
        order = np.argsort(-np.abs(self.test["deviation"].values[tuple(failing.T)]), kind="stable")
        return [f"{types[i]} with {'itself' if i == j else types[j]}" for i, j in failing[order]]

    def type_rows(self) -> list[dict[str, Any]]:
        """Each type, commonest first, with the partners that it meets most and least."""
        counts, shares = self.analysis.pattern.counts, self.model.proportion_of_variance().values
        partners: dict[int, dict[str, str]] = {1: {}, -1: {}}
        for sign, first in partners.items():
            rows = self.leading(sign)
            rows = rows if self.shared_background else rows[rows["clear"]]
            for a, b in zip(rows["a"], rows["b"], strict=True):
                first.setdefault(a, b)
                first.setdefault(b, a)
        numbers = {i: number for number, group in enumerate(self.groups, 1) for i in group}
        return [
            {"own": own, "count": counts[own.a], "share": shares[own.i], "group": numbers.get(own.i, "–")}
            | {"most": partners[1].get(own.a, "–"), "least": partners[-1].get(own.a, "–")}
            for own in sorted(self.own.itertuples(), key=lambda own: -counts[own.a])
        ]

    def factor_rows(self) -> list[dict[str, Any]]:
        """Each factor in use: its share of the shared variance, its range and the types that follow it."""
        model, rows, labels = self.model, [], np.array(self.model.types, dtype=object)
        for l in np.flatnonzero(model.alpha.any(axis=0)):
            loadings = model.alpha[:, l]
            order = np.argsort(-np.abs(loadings), kind="stable")
            order = order[np.abs(loadings[order]) >= 0.3 * np.abs(loadings).max()]
            rows.append(
                {
                    "number": l + 1,
                    "share": (loadings**2).sum() / (model.alpha**2).sum(),
                    "half": self._halving * model.phi[l],
                    "more": joined(labels[order[loadings[order] > 0]], 7) or "–",
                    "fewer": joined(labels[order[loadings[order] < 0]], 7) or "–",
                }
            )
        return rows

    def _nothing(self) -> str:
        if self.analysis.cv["q"].max() == 0:
            return "No shared factor was asked for, so the model treats all types as unrelated."
        why = (
            "the shared patterns that were fitted are too weak, or are not borne out by the counts"
            if self.model.effective_q
            else "no shared pattern stood out from the noise"
        )
        return (
            f"No types were found to go together or to keep apart: {why}. That does not prove them "
            "unrelated, since a weak association, or one between rare types, can go unseen."
        )

    def _tally(self) -> str:
        if self.model.p == 2:
            return ""
        clear = self.pairs[self.pairs["clear"]]
        together, apart = ((clear["sign"] == sign).sum() for sign in (1, -1))
        text = (
            f"Of the {len(self.pairs):,} pairs of types, {_subject(together, 'go', 'clearly ')} together "
            f"and {_subject(apart, 'keep', 'clearly ')} apart."
        )
        if leaning := len(self.together) + len(self.apart) - len(clear):
            text += f" A further {_subject(leaning, 'lean')} one way, but that could be chance."
        if len(clear) > 3:
            low, high = map(self.half, clear["half"].quantile([0.25, 0.75], interpolation="nearest"))
            span = f"from {low} to {high}" if low != high else low
            text += f" The typical range, at which an effect is half as strong, is {span}."
        return text

    def _groups(self) -> str:
        counts, most = self.analysis.pattern.counts, 10 if self.model.p <= 40 else 5
        texts = [
            joined(counts.iloc[group].sort_values(ascending=False, kind="stable").index, most)
            for group in self.groups[:_MOST_GROUPS]
        ]
        if len(texts) < 2:
            return "".join(f"One group of types tends to share the same places: {text}." for text in texts)
        which = f" (the first {len(texts)} of {len(self.groups)})" * (len(self.groups) > len(texts))
        numbered = "".join(f"\n  ({number}) {text}" for number, text in enumerate(texts, 1))
        return f"These groups of types each tend to share the same places{which}:{numbered}"

    def _outsider(self) -> str:
        clear = self.apart[self.apart["clear"]]
        tally = pd.concat([clear["a"], clear["b"]]).value_counts().tolist()
        if not tally or tally[0] < max(3, self.model.p / 2) or tally[0] == tally[1]:
            return ""
        label = pd.concat([clear["a"], clear["b"]]).mode()[0]
        how_many = "all" if tally[0] == self.model.p - 1 else f"{tally[0]} of the"
        return f"{label} keeps apart from {how_many} {self.model.p - 1} other types."

    def _strongest(self, rows: pd.DataFrame, verb: str) -> str:
        if rows.empty:
            return ""
        row, clear = next(rows.itertuples()), rows[rows["clear"]]
        claim = f"{verb}{' most clearly' * (len(clear) > 1)}" if row.clear else f"seem to {verb}"
        interval = ""
        if self.intervals is not None:
            interval = f"; {self.intervals.attrs['level']:.0%} interval {row.lower:z.2f} to {row.upper:z.2f}"
        halves = f"takes {self.half(row.half)} to halve, and " * bool(row.half < row.reach)
        fades = f"fades out by about {self.length(row.reach)}"
        if np.isinf(row.reach):
            fades = f"is still there at {self.longest}, the longest distance examined"
        text = (
            f"{row.a} and {row.b} {claim} (correlation {row.correlation:z.2f}{interval}): within "
            f"{self.close} of one, there are {rounded(row.counted)} times as many of the other as chance "
            f"would give. The effect {halves}{fades}."
        )
        if not row.clear:
            return f"{text} But clumps of unrelated types can fall that way too."
        others = [f"{other.a} with {other.b}" for other in clear.iloc[1:4].itertuples()]
        return text + f" Next: {'; '.join(others)}." * bool(others)

    def _background(self) -> list[str]:
        typical = self.together[["counted", "half"]].quantile(0.5, interpolation="lower")
        lines = [
            f"Nearly all types crowd into the same places: {len(self.together):,} of the {len(self.pairs):,} "
            f"pairs go together. Within {self.close}, a typical pair has {rounded(typical['counted'])} times "
            f"the neighbours that chance would give, and the effect takes {self.half(typical['half'])} to "
            "halve. This often reflects where any point can be (streets, tissue, habitable ground), so "
            "what follows is measured against that background.",
            self._groups(),
        ]
        for sign, word in ((1, "more"), (-1, "less")):
            rows = self.leading(sign).head(3).itertuples()
            if texts := [f"{row.a} with {row.b} ({rounded(row.relative)} times)" for row in rows]:
                lines.append(f"These meet {word} often than is usual for their types: {'; '.join(texts)}.")
        return lines if len(lines) > 2 else [lines[0], "No pair stands out from it."]

    def _unmodelled(self) -> str:
        """Strong and unmistakable departures from chance that the model has not taken up."""
        pairs = self.pairs[self.pairs["misfit"] & (self.pairs["sign"] == 0)]
        pairs = pairs[(pairs["z"].abs() >= 4) & ~pairs["counted"].between(2 / 3, 3 / 2)]
        texts = [
            f"{row.a} and {row.b} {'go together' if row.counted > 1 else 'keep apart'} "
            f"({rounded(row.counted)} times chance)"
            for row in pairs.nlargest(3, "expected").itertuples()
        ]
        lead = f"The counts within {self.close} also show what the model and its correlations miss"
        return f"{lead}: {'; '.join(texts)}." * bool(texts)

    def _clustering(self) -> str:
        own = self.own[self.own["clear"] & (self.own["sign"] > 0)]
        if own.empty:
            return f"No type clearly clusters with its own kind within {self.close}."
        p, top = self.model.p, next(own.nlargest(1, "counted").itertuples())
        effect = (
            f"{rounded(top.counted)} times as many such neighbours within {self.close} as chance would give"
        )
        if len(own) == 1:
            return f"Only {top.a} clearly clusters with its own kind, with {effect}."
        who = f"{len(own):,} of the {p:,} types" if len(own) < p else "Both types" if p == 2 else "All types"
        return f"{who} cluster with their own kind; {top.a} does so most, with {effect}."
