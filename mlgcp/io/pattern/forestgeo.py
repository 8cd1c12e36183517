"""ForestGEO census tables, which list dead trees too, and often every stem."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...support.constants import REPEATED_STEMS
from ...support.text import listed
from ..columns import among
from ..tables.table import Table
from .rows import Rows, where_advice

# The ctfs package counts A, AB and AS as alive. AD and AR had been recorded as dead in an earlier census.
_ALIVE = ("a", "ab", "as", "ad", "ar", "alive", "live")
_NOT_ALIVE = ("d", "g", "m", "p", "v", "dead", "stem dead", "gone", "missing", "prior", "broken below")
_NAMES = {
    "status": ("status", "dfstatus"),
    "tree": ("treeid",),
    "stem": ("stemid", "stemtag"),
    "dbh": ("dbh",),
    "census": ("censusid", "plotcensusnumber", "census"),
}


def census_columns(columns: Sequence[str]) -> dict[str, str]:
    """The columns that describe a census, by role; none if the table is not one."""
    names = _NAMES | {"tree": ("treeid", "tag")} if among(columns, ("stemtag",)) else _NAMES
    found = {
        role: [c for name in options for c in among(columns, (name,))] for role, options in names.items()
    }
    is_census = found["tree"] or found["dbh"] or among(columns, ("gx",))
    return {role: matches[0] for role, matches in found.items() if matches and is_census}


def keep_live_trees(rows: Rows, census: dict[str, str]) -> None:
    """Leave one row for each live tree. A status that is the type, or is filtered on, is the caller's."""
    if (column := census.get("status")) and column not in (rows.reading.columns["type"], *rows.filtered):
        _drop_dead(rows, column)
    if "tree" in census:
        stems = {"x": rows.x, "y": rows.y, "type": rows.types, "image": rows.images}
        extra = _extra_stems(rows.table, census, pd.DataFrame(stems, index=rows.positions))
        main = "its thickest stem" if "dbh" in census else "one stem"
        rows.drop("extra stem", extra, f"each {census['tree']!r} is placed at {main}")


def _drop_dead(rows: Rows, column: str) -> None:
    if not rows.table.has_labels(column):
        return
    status = pd.Series(rows.table.labels(column))
    counts = status.value_counts()
    alive, dead = ([code for code in counts.index if code.casefold() in own] for own in (_ALIVE, _NOT_ALIVE))
    # Without a single "alive", a "D" or an "M" could mean anything.
    means_life = alive or "dead" in map(str.casefold, dead)
    if not (means_life and 2 * counts[alive + dead].sum() > counts.sum()):
        if counts.size > 1:
            rows.reading.cautions.append(
                f"Column {column!r} holds {listed(status.cat.categories)}, which are not ForestGEO's codes: "
                "any dead trees were kept. Name the codes of live trees with where= (--where)."
            )
        return
    dropped = [f"{code} ({count:,})" for code, count in counts.drop(alive).items()]
    dropped += [f"blank ({status.isna().sum():,})"] * status.hasnans
    rows.drop("not alive", ~status.isin(alive).to_numpy(), f"by column {column!r}: {listed(dropped, 30)}")
    if unknown := list(counts.index.drop(alive + dead)):
        rows.reading.cautions.append(
            f"Column {column!r} also holds {listed(unknown, 30)}, which is no code that is known to mean "
            "alive or dead, so those rows were left out. To keep them, say "
            f"{where_advice(column, alive + unknown[:6])}."
        )


def _extra_stems(table: Table, census: dict[str, str], rows: pd.DataFrame) -> NDArray[np.bool_]:
    """Which of `rows` are not their tree's main stem: its thickest with a type and coordinates.

    `rows` has columns x, y, type and image, and the rows' positions in the table as its index.
    """
    stems = rows.assign(tree=table.codes(census["tree"])[rows.index])
    stems = stems[(stems.tree >= 0) & stems.duplicated(["image", "tree"], keep=False)]
    if stems.empty:
        return np.zeros(len(rows), dtype=bool)
    if "census" in census:
        visits = table.labels(census["census"])
        key = table.codes(census["stem"])[stems.index] if "stem" in census else 0
        seen = stems[["image", "tree"]].assign(stem=key, visit=visits.codes[stems.index]).drop_duplicates()
        if seen[seen.visit >= 0].duplicated(["image", "tree", "stem"]).mean() > REPEATED_STEMS:
            raise ValueError(
                f"{table.name} lists the same trees in several censuses (column {census['census']!r}: "
                f"{listed(visits.categories)}). Keep the rows of one, as with "
                f"{where_advice(census['census'], visits.categories[-1:])}."
            )
    stems = stems.assign(
        unusable=stems.x.isna() | stems.y.isna() | (stems.type < 0),
        thinness=-table.parse(census["dbh"])[0][stems.index] if "dbh" in census else 0.0,
    )
    ranked = stems.sort_values(["unusable", "thinness", "x", "y", "type"])
    return rows.index.isin(ranked.index[ranked.duplicated(["image", "tree"])])
