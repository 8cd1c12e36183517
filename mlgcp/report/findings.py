"""What an analysis found and what to distrust, in plain words. Nothing here is HTML."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..analysis.pairs import OPPOSITE
from ..analysis.subjects import has_enough_subjects
from ..analysis.summary import Summary
from ..support.constants import FALSE_DISCOVERY_RATE, MUCH_GAPS, NOTABLE, STRIKING
from ..support.text import counted, listed

_MOST_CLUSTERS = 6
_VERBS = {"together": "go together", "apart": "keep apart"}


def rounded(value: float) -> str:
    """A number to two significant digits, without an exponent."""
    if "e" not in (text := f"{value:.2g}"):
        return text
    short = float(text)
    return f"{short:,.0f}" if abs(short) >= 1000 else np.format_float_positional(short, trim="-")


def multiple(value: float) -> str:
    """A multiple of chance, with the digits that tell it from 1."""
    return "–" if math.isnan(value) else f"{value:.2f}" if value < 1.095 else rounded(value)


def probability(value: float) -> str:
    return "–" if math.isnan(value) else "<0.0001" if value < 1e-4 else rounded(value)


def joined(labels: Iterable[str], most: int = 10) -> str:
    """Labels as a list in a sentence."""
    labels = list(labels)
    if 1 < len(labels) <= most:
        return f"{', '.join(labels[:-1])} and {labels[-1]}"
    return listed(labels, most - 1)


def _how_many(count: int, verb: str) -> str:
    """Such as "none go", "1 goes" or "12 go"."""
    ending = ("es" if verb == "go" else "s") if count == 1 else ""
    return f"{f'{count:,}' if count else 'none'} {verb}{ending}"


def _notable(multiples: pd.Series, factor: float = NOTABLE) -> pd.Series:
    return (multiples >= factor) | (multiples <= 1 / factor)


class Findings:
    """The sentences and the rows of tables that the report is made of. Every verdict is `pair_table`'s."""

    def __init__(
        self, summary: Summary, intervals: xr.Dataset | None = None, test: xr.Dataset | None = None
    ) -> None:
        self.summary, self.intervals, self.test = summary, intervals, test
        self.analysis, self.model, self.refined = (
            summary.analysis,
            summary.analysis.fit.model,
            summary.refined,
        )
        self.relative = summary.shared_background  # whether the comparison with shuffled labels leads
        self.pairs = self._ranked(self.relative)
        if intervals is not None:
            limits = intervals["correlation"].sel(limit=["lower", "upper"]).values
            self.pairs["lower"], self.pairs["upper"] = limits[:, self.pairs["i"], self.pairs["j"]]
        self.longest = self.length(self.analysis.fit.lags[-1] + self.analysis.pcf.attrs["bandwidth"])
        self.close = self.length(summary.close_by[1])
        self.subject = "subject" if self.analysis.pattern.subjects else "image"

    def _ranked(self, relative: bool) -> pd.DataFrame:
        """The large and well attested first. `multiple` and `call` are those of the chosen comparison."""
        prefix, pairs = "relative_" * relative, self.summary.pairs
        pairs = pairs.assign(
            multiple=pairs["relative" if relative else "observed"], call=pairs[f"{prefix}verdict"]
        )
        return pairs.sort_values([f"{prefix}strength", f"{prefix}p_adjusted"], ascending=[False, True])

    def length(self, distance: float) -> str:
        """A distance with its unit; infinity stands for any beyond the last lag."""
        if np.isinf(distance):
            return f"over {self.longest}"
        return f"{rounded(distance)} {self.analysis.pattern.unit or 'units'}"

    def half(self, distance: float) -> str:
        """A distance of halving, which may be an understatement if the bound on the scales decides it."""
        capped = 0.95 * self.summary.halving * self.analysis.fit.scale_bounds[1] <= distance < np.inf
        return self.length(distance) + " or more" * bool(capped)

    def leading(self, call: str) -> pd.DataFrame:
        return self.pairs[self.pairs["call"] == call]

    @cached_property
    def headlines(self) -> list[Any]:
        """The leading pair each way, the stronger first. A slight effect leads only if all are slight."""
        called = self.pairs[self.pairs["call"] != "unclear"]
        notable = called[_notable(called["multiple"])]
        rows = notable if len(notable) or self.relative else called.head(1)
        return list(rows.drop_duplicates("call").itertuples())

    @cached_property
    def answer(self) -> list[str]:
        """The few sentences that open the report."""
        lines = [self._background()] * self.relative
        lines += [self._headline(row) + self._runners_up(row) for row in self.headlines]
        lines += [self._tally() if self.headlines else self._nothing(), self._disagreement()]
        return [line for line in (*lines, self.group_verdict, self.verdict) if line]

    @cached_property
    def details(self) -> list[str]:
        lines = self._clusters(), self._outsider(), self._two_views(), self._own_kind()
        return [line for line in lines if line]

    @cached_property
    def cautions(self) -> list[str]:
        """Doubts that arise from the findings themselves; the reading and the analysis have their own."""
        lines, pattern = [], self.analysis.pattern
        if len(pattern.images) > 1 and not has_enough_subjects(pattern):
            lines.append(
                f"There are too few {self.subject}s to judge by the variation between them, so a finding may "
                f"rest on one {self.subject} and need not hold in others."
            )
        if self.summary.comparison is not None and self.relative:
            lines.append(
                "The groups are compared against even scatter, so they will differ in all pairs if they "
                "differ in how much of an image the points fill."
            )
        variance = (self.model.alpha**2).sum(axis=1) + self.model.sigma2
        flat = [label for label, v in zip(self.model.types, variance, strict=True) if v < np.log(NOTABLE)]
        if flat and self.model.effective_q:
            lines.append(
                f"The density of {joined(flat)} hardly varies beyond the trend, so a correlation with "
                f"{'it' if len(flat) == 1 else 'these'} means little, however large."
            )
        return lines

    @property
    def group_verdict(self) -> str:
        if (table := self.summary.comparison) is None:
            return ""
        if table["p_value"].isna().all():
            return f"No pair of types occurs in enough {self.subject}s to compare the groups."
        overall, found = table["overall_p_value"].iloc[0], table[table["p_adjusted"] <= FALSE_DISCOVERY_RATE]
        verb = "differ" if overall <= FALSE_DISCOVERY_RATE else "were not found to differ"
        text = f"Over all pairs, the groups {verb} (p = {rounded(overall)})."
        if found.empty:
            return f"{text} No single pair differs beyond chance."
        row = found.sort_values("p_value", kind="stable").iloc[0]
        which = "namely" if len(found) == 1 else "such as"
        first, second = (
            f"{rounded(row[f'mean_{row[end]}'])} in group {row[end]}" for end in ("first", "second")
        )
        return (
            f"{text} Of the single pairs, {_how_many(len(found), 'differ')} beyond chance, {which} "
            f"{row.type_a} with {row.type_b}: as a multiple of chance, {first} and {second}."
        )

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
        """Each type, commonest first, with the attested partners that it meets most and least."""
        counts, shares = self.analysis.pattern.counts, self.model.proportion_of_variance().values
        partners: dict[str, dict[str, str]] = {"together": {}, "apart": {}}
        for call, first in partners.items():
            for a, b in self.leading(call)[["type_a", "type_b"]].to_numpy():
                first.setdefault(a, b)
                first.setdefault(b, a)
        numbers = {i: number for number, members in enumerate(self.summary.clusters, 1) for i in members}
        return [
            {
                "own": own,
                "count": counts[own.type],
                "share": shares[own.Index],
                "cluster": numbers.get(own.Index, "–"),
            }
            | {"most": partners["together"].get(own.type, "–"), "least": partners["apart"].get(own.type, "–")}
            | {"half": self.half(own.half) if min(own.observed, own.model) >= NOTABLE else "–"}
            for own in sorted(self.summary.own.itertuples(), key=lambda own: -counts[own.type])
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
                    "half": self.summary.halving * model.phi[l],
                    "more": joined(labels[order[loadings[order] > 0]], 7) or "–",
                    "fewer": joined(labels[order[loadings[order] < 0]], 7) or "–",
                }
            )
        return rows

    def _background(self) -> str:
        typical = rounded(self.pairs["observed"].median())
        if self.analysis.pcf.attrs.get("snapped"):
            lead = "The locations are rounded or snapped to addresses."
        elif self.summary.gaps >= MUCH_GAPS:
            lead = (
                f"The types share the same ground, and {self.summary.gaps:.0%} of the window has no points "
                "at all."
            )
        elif self.analysis.settings.get("relative"):
            lead = "The types are taken to share an unknown background."
        else:
            lead = "Nearly all types crowd into the same places."
        return (
            f"{lead} Against even scatter, a typical pair has {typical} times the neighbours of chance, but "
            "that depends on where any point can be (tissue, streets, habitable ground). So what follows is "
            "against shuffled labels, which keep every point in its place and deal out the types again."
        )

    def _headline(self, row: Any) -> str:
        verb = _VERBS[row.call] + " slightly" * (1 / NOTABLE < row.multiple < NOTABLE)
        text = (
            f"{row.type_a} and {row.type_b} {verb}: within {self.close} of one, there are "
            f"{multiple(row.multiple)} times as many of the other as "
            f"{'shuffled labels' if self.relative else 'chance'} would give."
        )
        if getattr(row, "subjects", 0):
            agreeing = row.relative_agreeing if self.relative else row.agreeing
            text += f" That holds in {agreeing:,} of {counted(row.subjects, self.subject)}."
        if self.relative:
            return text
        if row.note:
            return f"{text} Go by this count: {row.note}."
        interval = ""
        if self.intervals is not None:
            interval = f" ({self.intervals.attrs['level']:.0%} interval {row.lower:z.2f} to {row.upper:z.2f})"
        reach = f"fades out by about {self.length(row.reach)}"
        if np.isinf(row.reach):
            reach = f"is still there at {self.longest}, the longest distance examined"
        reach = f", and the effect {reach}" * bool(max(row.model, 1 / row.model) >= NOTABLE)
        return f"{text} In the model their correlation is {row.correlation:z.2f}{interval}{reach}."

    def _runners_up(self, first: Any) -> str:
        rows = self.leading(first.call).drop(first.Index)
        rows = rows[_notable(rows["multiple"])].head(2)
        texts = [f"{row.type_a} with {row.type_b} ({multiple(row.multiple)})" for row in rows.itertuples()]
        return f" Next: {'; '.join(texts)}." * bool(texts)

    def _tally(self) -> str:
        if self.model.p == 2:
            return ""
        together, apart = (len(self.leading(call)) for call in _VERBS)
        rest = " The rest could be chance." * (together + apart < len(self.pairs))
        return (
            f"Of the {len(self.pairs):,} pairs of types, {_how_many(together, 'go')} together and "
            f"{_how_many(apart, 'keep')} apart, at a false discovery rate of "
            f"{FALSE_DISCOVERY_RATE:.0%}.{rest}"
        )

    def _nothing(self) -> str:
        if self.relative:
            return "Against shuffled labels, no pair stands out by as much as a tenth."
        # A count that is plain to the eye deserves a word, though the test cannot vouch for it.
        plain = self.pairs[
            _notable(self.pairs["observed"], STRIKING) & (self.pairs["relative_verdict"] != "unclear")
        ]
        text = (
            "No pair of types goes together or keeps apart beyond what chance can explain. That does not "
            "prove them unrelated: a weak association, or one between rare types or a few broad patches, "
            "can go unseen."
        )
        for row in plain.nlargest(1, "relative_strength").itertuples():
            text += (
                f" {row.type_a} and {row.type_b} have {multiple(row.observed)} times the neighbours of even "
                "scatter, but unrelated types that are as patchy can fall that way too."
            )
        return text

    def _disagreement(self) -> str:
        rows = self._ranked(False)
        if self.relative or (rows := rows[(rows["note"] != "") & _notable(rows["observed"])]).empty:
            return ""
        others = rows.drop([headline.Index for headline in self.headlines], errors="ignore")
        if others.empty:
            return ""
        row, opposite = next(others.itertuples()), (rows["note"] == OPPOSITE).sum()
        what = (
            "misses" if not opposite else "contradicts" if opposite == len(rows) else "misses or contradicts"
        )
        return (
            f"The model {what} {len(rows):,} of the larger effects, such as {row.type_a} with {row.type_b} "
            f"({multiple(row.observed)} times chance as counted; in the model {multiple(row.model)}, with a "
            f"correlation of {row.correlation:z.2f}). There the finding is the count."
        )

    def _clusters(self) -> str:
        counts, most, found = (
            self.analysis.pattern.counts,
            10 if self.model.p <= 40 else 5,
            self.summary.clusters,
        )
        texts = [
            joined(counts.iloc[members].sort_values(ascending=False, kind="stable").index, most)
            for members in found[:_MOST_CLUSTERS]
        ]
        if len(texts) < 2:
            return "".join(f"One set of types tends to share the same places: {text}." for text in texts)
        which = f" (the first {len(texts)} of {len(found)})" * (len(found) > len(texts))
        numbered = "".join(f"\n  ({number}) {text}" for number, text in enumerate(texts, 1))
        return f"These sets of types each tend to share the same places{which}:{numbered}"

    def _outsider(self) -> str:
        tally = self.leading("apart")[["type_a", "type_b"]].melt()["value"].value_counts()
        if tally.empty or tally.iloc[0] < max(3, self.model.p / 2) or tally.iloc[0] == tally.iloc[1]:
            return ""
        how_many = "all" if tally.iloc[0] == self.model.p - 1 else f"{tally.iloc[0]} of the"
        return f"{tally.index[0]} keeps apart from {how_many} {self.model.p - 1} other types."

    def _two_views(self) -> str:
        """What the comparison that does not lead has to add."""
        pairs = self._ranked(False)
        together, apart = (pairs[pairs["verdict"] == call] for call in _VERBS)
        if self.relative:
            return (
                f"Against even scatter, {_how_many(len(together), 'go')} together and "
                f"{_how_many(len(apart), 'keep')} apart, of {counted(len(pairs), 'pair')}."
            )
        merely = together[(together["relative_verdict"] == "apart") & _notable(together["relative"])]
        return "".join(
            f"Of the pairs that go together, {len(merely):,} {'has' if len(merely) == 1 else 'have'} fewer "
            f"neighbours than shuffled labels would give, such as {row.type_a} with {row.type_b} "
            f"({multiple(row.relative)} times). Such types favour the same ground, but do not mix on it as "
            "freely as all points do."
            for row in merely.nlargest(1, "relative_strength").itertuples()
        )

    def _own_kind(self) -> str:
        if self.analysis.pcf.attrs.get("snapped"):  # the estimate of g leaves out each point's own address
            return ""
        own = self.summary.own
        top = own.loc[own["observed"].idxmax()]
        if top["observed"] < NOTABLE:
            return (
                f"No type has notably more neighbours of its own kind within {self.close} than chance would "
                "give."
            )
        return (
            f"Within {self.close}, a typical type has {multiple(own['observed'].median())} times as many "
            f"neighbours of its own kind as even scatter would give, and {top['type']} has most, "
            f"{multiple(top['observed'])} times."
        )
