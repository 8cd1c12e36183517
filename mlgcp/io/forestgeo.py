"""ForestGEO census tables, which list dead trees too, and often every stem."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..support.text import listed
from .columns import among
from .tables import Table

# AD and AR mark live trees that an earlier census had recorded as dead.
_ALIVE = ("a", "ad", "ar", "alive", "live")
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


def alive(table: Table, column: str) -> NDArray[np.bool_] | None:
    """Which rows are alive; None if the column does not hold ForestGEO's codes."""
    status = table.labels(column)
    words = pd.Index([label.casefold() for label in status.categories], dtype=object)
    is_known, is_alive = (
        np.append(words.isin(w), False)[status.codes] for w in (_ALIVE + _NOT_ALIVE, _ALIVE)
    )
    # Without a single "alive", a "D" or an "M" could mean anything.
    means_life = is_alive.any() or words.isin(["dead"]).any()
    return is_alive if means_life and 2 * is_known.sum() > (status.codes >= 0).sum() else None


def extra_stems(table: Table, census: dict[str, str], rows: pd.DataFrame) -> NDArray[np.bool_]:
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
        if seen[seen.visit >= 0].duplicated(["image", "tree", "stem"]).mean() > 0.1:
            raise ValueError(
                f"{table.name} lists the same trees in several censuses (column {census['census']!r}: "
                f"{listed(visits.categories)}). Keep the rows of one census."
            )
    stems = stems.assign(
        unusable=stems.x.isna() | stems.y.isna() | (stems.type < 0),
        thinness=-table.parse(census["dbh"])[0][stems.index] if "dbh" in census else 0.0,
    )
    ranked = stems.sort_values(["unusable", "thinness", "x", "y", "type"])
    return rows.index.isin(ranked.index[ranked.duplicated(["image", "tree"])])
